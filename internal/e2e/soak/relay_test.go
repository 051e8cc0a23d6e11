package soak

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// warm is counted once the pools and caches have been used.
const warm = "warm-up ended"

var remoteTypes = []string{sbi.NFTypeSMSF, sbi.NFTypeNEF, sbi.NFTypeSMF}

func remoteSet(nfType string) string {
	return "setremote." + strings.ToLower(nfType) + "set.5gc.mnc001.mcc001"
}

// relayTraffic goes through the proxy to three remote producers, each a member
// of every remote set. The first stays up, and the others restart in turn.
type relayTraffic struct {
	*soak
	addresses [3]string
	servers   [3]*sbihttp.Server
	restarts  int
	jobs      atomic.Uint64
	// processed has the latest jobs that a producer has acted on, by number.
	processed [1 << 16]atomic.Uint64
}

func newRelayTraffic(s *soak) *relayTraffic {
	r := &relayTraffic{soak: s}
	for i := range r.addresses {
		r.addresses[i] = testnode.FreeAddress(s)
		r.listen(i)
		s.Cleanup(func() { r.servers[i].Close() })
	}
	return r
}

func (r *relayTraffic) listen(i int) {
	server, err := sbihttp.Listen(r.addresses[i], sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		return r.produce(ctx, i, req)
	}))
	if err != nil {
		r.Error(err)
		return
	}
	r.servers[i] = server
}

// sets rank below the embedded NFs, which so take what names no set. Their
// windows are small enough for a queue to form behind stalled requests.
func (r *relayTraffic) sets() (yaml string) {
	for set, nfType := range remoteTypes {
		yaml += fmt.Sprintf("  - id: %s\n    nfType: %s\n    instances:\n", remoteSet(nfType), nfType)
		for i, address := range r.addresses {
			yaml += fmt.Sprintf("      - {id: 50a40000-0000-4000-8000-0000000001%d%d, apiRoot: 'http://%s', priority: 9, maxInFlight: 2}\n", set, i, address)
		}
	}
	return yaml
}

func (r *relayTraffic) activities() []activity {
	root := r.node.APIRoot()
	lasting, http1 := sbihttp.Dial(r, root), sbihttp.NewHTTP1Client(root)
	r.Cleanup(http1.Close)
	all := []activity{
		{700 * time.Millisecond, r.restart},
		{20 * time.Millisecond, func() { r.consume(http1) }},
		{20 * time.Millisecond, func() { r.consume(http1) }},
		{50 * time.Millisecond, func() {
			once := sbihttp.NewClient(root)
			defer once.Close()
			r.consume(once)
		}},
	}
	for range 10 {
		all = append(all, activity{20 * time.Millisecond, func() { r.consume(lasting) }})
	}
	return all
}

func (r *relayTraffic) expected() []string {
	return []string{
		"relay, no fault: 200", "relay, producer answers 307: 200", "relay, producer answers 308: 200", "relay, producer answers 503: 200",
		"relay, producer stalls: 504", "relay, producer resets: 504", "relay, consumer cancels: cancelled",
		"producer killed", "producer stopped with GOAWAY", warm,
	}
}

// audit keeps a proxy that fails everything honestly from passing. It first
// restarts both producers, so that each round ends with the same connections.
func (r *relayTraffic) audit() {
	r.restart()
	r.restart()
	r.mu.Lock()
	defer r.mu.Unlock()
	served, failed := r.counts["relay, no fault: 200"], r.counts["relay, no fault: 503"]+r.counts["relay, no fault: 504"]
	if failed > 50+served/4 {
		r.Errorf("of the requests with no fault, %d were served and %d failed", served, failed)
	}
}

func (r *relayTraffic) restart() {
	r.restarts++
	i := 1 + r.restarts%2
	if r.restarts%3 == 0 {
		ctx, cancel := context.WithTimeout(r.Context(), 100*time.Millisecond)
		defer cancel()
		_ = r.servers[i].Shutdown(ctx) // what is still open then is cut off
		r.count("producer stopped with GOAWAY")
	} else {
		r.servers[i].Close()
		r.count("producer killed")
	}
	time.Sleep(50 * time.Millisecond)
	r.listen(i)
}

func (r *relayTraffic) produce(ctx context.Context, producer int, req *sbi.Message) *sbi.Message {
	number, err := strconv.ParseUint(req.Header.Get(headerJob), 10, 64)
	if err != nil { // the proxy may look here for a context of the embedded traffic
		return sbi.Problemf(http.StatusNotFound, sbi.CauseContextNotFound, "not here").Response()
	}
	j := jobOf(number)
	want := j.request()
	if req.Path != want.Path || !bytes.Equal(req.Body, want.Body) || !hasFields(req, want, headerMark, sbi.HeaderMessagePriority, sbi.HeaderContentType) {
		r.Errorf("job %d arrived changed: %s %v, %d bytes", number, req.Path, req.Header, len(req.Body))
	}
	// Whatever a restartable producer turns away, the first one takes.
	if status, turnsAway := refusals[j.fault]; turnsAway && producer > 0 {
		resp := sbi.Problemf(status, "", "try another").Response()
		resp.Header.Add(sbi.HeaderLocation, "http://"+r.addresses[0]+req.Path)
		return resp
	}
	if r.slot(number).Swap(number) == number {
		r.Errorf("job %d (%s) was processed twice", number, j.fault)
	}
	switch j.fault {
	case reset:
		panic(http.ErrAbortHandler)
	case stall, cancel:
		<-ctx.Done()
	}
	return j.answer()
}

var refusals = map[fault]int{refuse: http.StatusServiceUnavailable, temporary: http.StatusTemporaryRedirect, permanent: http.StatusPermanentRedirect}

func (r *relayTraffic) slot(number uint64) *atomic.Uint64 {
	return &r.processed[number%uint64(len(r.processed))]
}

func hasFields(got, want *sbi.Message, names ...string) bool {
	for _, name := range names {
		if got.Header.Get(name) != want.Header.Get(name) {
			return false
		}
	}
	return true
}

func (r *relayTraffic) consume(client sbi.Handler) {
	j, patience := jobOf(r.jobs.Add(1)), time.Minute
	if j.number == keys {
		r.count(warm)
	}
	req := j.request()
	if j.fault == cancel {
		patience = time.Duration(j.number%5000) * time.Microsecond
		// Over HTTP/1.1 the proxy does not learn that a consumer has gone.
		req.Header.Add(sbi.HeaderMaxRspTime, "200")
	}
	ctx, stop := context.WithTimeout(r.Context(), patience)
	defer stop()
	resp := client.ServeSBI(ctx, req)
	if j.fault == cancel && ctx.Err() != nil {
		r.count("relay, %s: cancelled", j.fault)
		return
	}
	if j.fault == refuse && j.acknowledges() { // no other member is offered one
		r.count("relay, %s to an acknowledgement: %d", j.fault, resp.Status)
	} else {
		r.count("relay, %s: %d", j.fault, resp.Status)
	}
	if complaint := r.judge(j, resp); complaint != "" {
		r.Errorf("job %d (%s %s, %s): %s: %d %v %.200q", j.number, j.op.API.Name, j.op.Name, j.fault, complaint, resp.Status, resp.Header, resp.Body)
	}
}

// judge allows any job to fail, as a restart may hit it, but only honestly.
func (r *relayTraffic) judge(j job, resp *sbi.Message) (complaint string) {
	processed, problem := r.slot(j.number).Load() == j.number, sbi.ProblemOf(resp)
	fromProxy := strings.HasPrefix(resp.Header.Get(sbi.HeaderServer), "SCP-")
	switch want := j.answer(); {
	case resp.Status == want.Status && (!bytes.Equal(resp.Body, want.Body) || !hasFields(resp, want, headerMark)):
		return "the answer is not its own"
	case resp.Status == want.Status:
		return ""
	case resp.Status != http.StatusServiceUnavailable && resp.Status != http.StatusGatewayTimeout, problem.Detail == "":
		return "no fault explains the answer"
	case !fromProxy && (j.fault != refuse || problem.Detail != "try another"):
		return "the proxy gave no answer"
	case processed && !sbi.OutcomeUnknown(resp):
		return "it was processed, and the answer says that it was not"
	}
	return ""
}
