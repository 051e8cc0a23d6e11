package bench

import (
	"context"
	"log"
	"net"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/gcpace"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
	"github.com/sbiproxy/sbiproxy/nfs/store"
	"github.com/sbiproxy/sbiproxy/proxy"
	"github.com/sbiproxy/sbiproxy/routing"
)

// To leave its outgoing calls out, the SMSF runs behind the proxy in a copy of
// this test program, where they are answered on the spot. The variable holds
// the address and the store.
const isolatedSMSFVariable = "SBIPROXY_BENCH_SMSF"

// submissionsPath is where that process says how many messages the SMSF has submitted.
const submissionsPath = "/smsf-callback/v1/submissions"

func init() {
	if addr, location, ok := strings.Cut(os.Getenv(isolatedSMSFVariable), " "); ok {
		log.Fatal(serveIsolatedSMSF(addr, location))
	}
}

func serveIsolatedSMSF(addr, location string) error {
	gcpace.Start() // as the program does where it embeds an NF
	registry, root := prometheus.NewRegistry(), sbi.APIRoot{Scheme: "http", Authority: addr}
	state, err := store.Open(location, store.Options{Registerer: registry})
	if err != nil {
		return err
	}
	var submissions atomic.Int64
	initiated := &sbi.Message{Status: 200, Body: []byte(`{"cause":"N1_N2_TRANSFER_INITIATED"}`)}
	report := &sbi.Message{Status: 200, Header: smsWorkload.header(), Body: []byte(workloadBody(`{"smsPayload":{"contentId":"payload"}}`, sbi.MediaSMS, "\x03\x01"))}
	peers := sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		if strings.HasPrefix(req.Path, "/namf-comm/") {
			return initiated
		}
		submissions.Add(1)
		return report
	})
	nf := smsf.New(smsf.Options{
		Options: nfs.Options{InstanceID: smsfID, APIRoot: root, Store: state, Outgoing: peers, Registerer: registry},
		NoUDM:   func() bool { return true },
	})

	settings := proxy.DefaultSettings()
	settings.Inspect, settings.Overload.MaxLag = proxy.InspectEnforce, 0
	settings.Routing = routing.Config{Self: []sbi.APIRoot{root}, Instances: []routing.Spec{
		{ID: sbi.ProducerID{Instance: smsfID}, NFType: sbi.NFTypeSMSF, Root: root, Embedded: true, Capacity: 1},
	}}
	p := proxy.New(proxy.Options{Registerer: registry}, settings)
	p.Connect(proxy.Peers{Embedded: map[string]sbi.Handler{sbi.NFTypeSMSF: sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		if req.Path == submissionsPath {
			return &sbi.Message{Status: 200, Body: strconv.AppendInt(nil, submissions.Load(), 10)}
		}
		return nf.ServeSBI(ctx, req)
	})}})
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	return p.Serve(listener)
}

func startIsolatedSMSF(b *testing.B, name, location string, subscribers int) contender {
	self, err := os.Executable()
	if err != nil {
		b.Fatal(err)
	}
	addr, cmd := testnode.FreeAddress(b), command(b, proxyCore, self)
	cmd.Env = append(os.Environ(), isolatedSMSFVariable+"="+addr+" "+location)
	c := contender{name, addr, startServer(b, cmd, addr)}
	client := sbihttp.Dial(b, "http://"+addr)
	inParallel(b, 256, subscribers, func(i int) error { return activateOne(client, i) })
	return c
}

// moEntrant sends every phone's CP-DATA, then every phone's final CP-ACK. Its
// cost is that of a whole MO transfer, divided by those two requests.
func moEntrant(b *testing.B, c contender) *entrant {
	messages := newGenerator(b, c.addr, smsWorkload, baseConns, baseSubscribers)
	acks := newGenerator(b, c.addr, smsUplink("CP-ACK", "\x09\x04"), baseConns, baseSubscribers)
	client := sbihttp.Dial(b, "http://"+c.addr)
	submitted := func() int64 {
		n, _ := strconv.ParseInt(string(client.ServeSBI(b.Context(), &sbi.Message{Method: "GET", Path: submissionsPath}).Body), 10, 64)
		return n
	}
	return &entrant{contender: c, load: func(requests int) {
		for left := requests / 2; left > 0; left -= baseSubscribers {
			messages.closedLoop(min(left, baseSubscribers), baseStreams)
			// A phone acknowledges only after the report, and a message that was
			// taken for a repeat would make the figure too good.
			for polls := 0; submitted() < messages.sent.Load(); polls++ {
				if polls > 10_000 {
					b.Fatalf("%d of %d messages were submitted", submitted(), messages.sent.Load())
				}
				time.Sleep(time.Millisecond)
			}
			acks.closedLoop(min(left, baseSubscribers), baseStreams)
		}
	}}
}

// uncachedSubscribers is about ten times what a folder's read cache holds, whereas
// all of baseSubscribers fit it.
const uncachedSubscribers = 40_000

// BenchmarkSMSUplink compares the CPU time of a sendsms to the embedded SMSF
// with that of one relayed.
func BenchmarkSMSUplink(b *testing.B) {
	pinSelf(b)
	plain := func(c contender, w workload, subscribers int) *entrant {
		g := newGenerator(b, c.addr, w, baseConns, subscribers)
		return &entrant{contender: c, load: func(requests int) { g.closedLoop(requests, baseStreams) }}
	}
	relay := contendSbiproxy(b, upstream{nfType: sbi.NFTypeSMSF, addrs: startProducers(b, smsWorkload, 2)})
	relay.name = "relay"
	entrants := []*entrant{
		plain(relay, smsWorkload, baseSubscribers),
		plain(startIsolatedSMSF(b, "no-transfer", b.TempDir(), baseSubscribers), unexpectedUplink, baseSubscribers),
		plain(startIsolatedSMSF(b, "no-transfer-40000", b.TempDir(), uncachedSubscribers), unexpectedUplink, uncachedSubscribers),
		moEntrant(b, startIsolatedSMSF(b, "MO-memory", "memory", baseSubscribers)),
		moEntrant(b, startIsolatedSMSF(b, "MO-folder", b.TempDir(), baseSubscribers)),
	}
	contest(b, entrants)
	for _, e := range entrants {
		e.report(b, map[string]*entrant{"x-relay": entrants[0]})
	}
}
