package bench

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

var (
	centrePhones  = flag.Int("centre-phones", 16, "how many phones of BenchmarkCentre send at one time")
	centreWaiting = flag.Int("centre-waiting", 100_000, "how many messages wait in BenchmarkCentreBacklog")
	centreFolder  = flag.String("centre-folder", "", "a `folder` in which BenchmarkCentreBacklog keeps its filled store for the next run")
	centreProfile = flag.String("centre-profile", "", "write a CPU profile of the node to this `file`, in place of measuring")
)

const centreMessages = 1500

// texting is a node among the lab's phones, each of which has one message under way.
type texting struct {
	*testnode.Node
	lab   *lab.Lab
	redis *testredis.Server
	free  chan *lab.Phone
}

// startTexting embeds the SMSF and, unless a binary is named, the service centre.
func startTexting(b *testing.B, binary, location, settings string, withUDM bool) *texting {
	x := &texting{Node: testnode.New(b), lab: lab.New(lab.Options{NoCentre: binary == ""}), free: make(chan *lab.Phone, *centrePhones)}
	b.Cleanup(x.lab.Close)
	if location == "redis" {
		x.redis = testredis.Start(b, testredis.Durable...)
		location = x.redis.URL()
	}
	peers, err := x.lab.Listen()
	if !withUDM {
		var amf string
		amf, err = x.lab.Serve(x.lab.AMF)
		peers = lab.SetEntry(sbi.NFTypeAMF, lab.AMFID, "apiRoot: "+amf)
	}
	if err != nil {
		b.Fatal(err)
	}
	if binary == "" {
		settings += "\nembed: [SMS_IWMSC]"
	}
	x.Binary, x.Wrapper = cmp.Or(binary, x.Binary), proxyCore.wrapper()
	x.Configure(fmt.Sprintf("%s\ninspect: enforce\npprof: true\nstore: %q\nsets:\n%s%s", settings, location, lab.SetEntry(sbi.NFTypeSMSF, smsfID, "embedded: true"), peers))
	x.Start()
	x.lab.Connect(sbihttp.Dial(b, x.APIRoot()))
	inParallel(b, *centrePhones, 2**centrePhones, func(i int) error {
		phone := x.lab.AddPhone(lab.Numbered(i + 1))
		if i < *centrePhones {
			x.free <- phone
		}
		return phone.Activate(b.Context())
	})
	return x
}

// partner returns the phone that a sender writes to.
func (x *texting) partner(sender *lab.Phone) *lab.Phone {
	var n int
	_, _ = fmt.Sscanf(sender.Number, "+1555%d", &n)
	return x.lab.Phone(lab.Numbered(n + *centrePhones).Number)
}

// arrives sends a message, and waits until it is on a phone.
func arrives(ctx context.Context, to *lab.Phone, send func() error) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	before := to.Received()
	if err := send(); err != nil {
		return err
	}
	_, err := to.Await(ctx, before+1)
	return err
}

func (x *texting) phoneToPhone(b *testing.B, d lab.Draft) func(*lab.Phone) error {
	return func(p *lab.Phone) error {
		to, d := x.partner(p), d
		d.To = to.Number
		return arrives(b.Context(), to, func() error { return p.Send(b.Context(), d) })
	}
}

func (x *texting) applicationToPhone(b *testing.B) func(*lab.Phone) error {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: *centrePhones}}
	b.Cleanup(client.CloseIdleConnections)
	return func(p *lab.Phone) error {
		return arrives(b.Context(), p, func() error {
			resp, err := client.Post("http://"+x.SMSC+"/v1/messages", sbi.MediaJSON, strings.NewReader(`{"from":"7000","to":"`+p.Number+`","text":"meter 0042"}`))
			if err != nil {
				return err
			}
			defer resp.Body.Close()
			if body, _ := io.ReadAll(resp.Body); resp.StatusCode != http.StatusAccepted {
				return fmt.Errorf("%s: %s", resp.Status, body)
			}
			return nil
		})
	}
}

// run gathers the figures of several rounds of one kind of message.
type run struct {
	name      string
	x         *texting
	one       func(*lab.Phone) error
	latencies []time.Duration
	// These have one figure for each round.
	rates, costs, redisCosts []float64
}

func (r *run) redisCPU() float64 {
	if r.x.redis == nil {
		return 0
	}
	return 1e6 * (r.x.redis.Info("used_cpu_sys") + r.x.redis.Info("used_cpu_user"))
}

func (r *run) round(b *testing.B, messages int) {
	latencies := make([]time.Duration, messages)
	cpu, redisCPU, start := cpuTime(b, r.x.PID()), r.redisCPU(), time.Now()
	inParallel(b, *centrePhones, messages, func(i int) error {
		phone := <-r.x.free
		defer func(sent time.Time) { latencies[i] = time.Since(sent); r.x.free <- phone }(time.Now())
		return r.one(phone)
	})
	r.rates = append(r.rates, float64(messages)/time.Since(start).Seconds())
	time.Sleep(50 * time.Millisecond) // for the last reports, and the writes that follow them
	r.costs = append(r.costs, float64((cpuTime(b, r.x.PID())-cpu).Microseconds())/float64(messages))
	r.redisCosts = append(r.redisCosts, (r.redisCPU()-redisCPU)/float64(messages))
	r.latencies = append(r.latencies, latencies...)
}

// alternate gives the runs five turns each, and reports their cost against the sum of some of them.
func alternate(b *testing.B, runs []*run, unit string, against ...*run) {
	for range 5 {
		for _, r := range runs {
			r.round(b, centreMessages)
		}
	}
	for _, r := range runs {
		var ratios []float64
		for round, cost := range r.costs {
			sum := 0.0
			for _, other := range against {
				sum += other.costs[round]
			}
			ratios = append(ratios, cost/sum)
		}
		reportLine(b, r.name, map[string]float64{
			"messages/s": median(r.rates), "cpu-µs": median(r.costs), "redis-cpu-µs": median(r.redisCosts), unit: median(ratios),
			"p50-ms": milliseconds(median(r.latencies)), "p99-ms": milliseconds(quantile(r.latencies, 0.99)),
		})
	}
}

// BenchmarkCentre times whole messages through the embedded service centre, in
// turn with the two transfers of a node whose centre is the lab's, which runs the
// binary of -baseline if that is given. A message's time
// runs from the start of its submission until the recipient has it.
func BenchmarkCentre(b *testing.B) {
	for _, location := range []string{"folder", "redis"} {
		b.Run(location, func(b *testing.B) {
			const noShedding = "overload: {maxLag: 0s}" // a closed loop keeps the cores full
			pinSelf(b)
			base := startTexting(b, cmp.Or(*baseline, testnode.Binary(b)), location, noShedding, true)
			alone, withUDM := startTexting(b, "", location, noShedding, false), startTexting(b, "", location, noShedding, true)
			text := lab.Draft{Text: "meter 0042"}
			runs := []*run{
				{name: "MO-without-centre", x: base, one: func(p *lab.Phone) error { return p.SendText(b.Context(), lab.SinkNumber, text.Text) }},
				{name: "MT-without-centre", x: base, one: func(p *lab.Phone) error {
					return base.lab.Centre.Deliver(b.Context(), "Bank", lab.Draft{To: p.Number, Text: text.Text})
				}},
				{name: "phone-to-phone", x: alone, one: alone.phoneToPhone(b, text)},
				{name: "phone-to-phone-with-UDM", x: withUDM, one: withUDM.phoneToPhone(b, text)},
				{name: "application-to-phone", x: alone, one: alone.applicationToPhone(b)},
			}
			if *centreProfile != "" {
				alone.profile(b, func() { runs[2].round(b, centreMessages/3) })
				return
			}
			alternate(b, runs, "x-MO+MT", runs[:2]...)
		})
	}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// profile repeats a load while the node profiles itself.
func (x *texting) profile(b *testing.B, load func()) {
	done := make(chan string)
	go func() {
		_, profile := x.Call("GET", "/debug/pprof/profile?seconds=4", "")
		done <- profile
	}()
	for {
		select {
		case profile := <-done:
			if err := os.WriteFile(*centreProfile, []byte(profile), 0o600); err != nil {
				b.Fatal(err)
			}
			return
		default:
			load()
		}
	}
}

// submission is an SMS-SUBMIT at Niwmsc, from a sender that is named by its number.
var submission = workload{
	name: "submission", nfType: sbi.NFTypeSMSIWMSC, consumer: "SMSF", status: 200,
	prefix: "/niwmsc-smservice/v1/mo-sm-infos/msisdn-2", suffix: "/sendsms",
	body: workloadBody(`{"smsPayload":{"contentId":"payload"}}`, sbi.MediaSMS,
		"\x00\x01\x00\x03\x91\x21\x43\x17"+"\x01\x01\x0c\x91"+absentPrefix+"\x00\x00\x00\x00\x00\x04\x0ameter 0042"),
}

// absentPrefix is how the numbers of the absent phones start, in BCD. Eight digits follow.
const absentPrefix = "\x99\x99"

// addressTo writes the number of the nth absent phone into the body of a submission.
func addressTo(body []byte, n int64) {
	digits := body[strings.Index(submission.body, absentPrefix)+len(absentPrefix):][:4]
	for i := len(digits) - 1; i >= 0; i, n = i-1, n/100 {
		digits[i] = byte(n%10<<4 | n/10%10)
	}
}

// absentPhones returns how many there are, at ten waiting messages each, and the file that lists them.
func absentPhones(b *testing.B) (n int64, file string) {
	var list strings.Builder
	list.WriteString("supi,number\n")
	for n = 0; n < int64(*centreWaiting/10); n++ {
		fmt.Fprintf(&list, "imsi-9999900%08d,9999%08d\n", n, n)
	}
	return n, writeFile(b, "subscribers.csv", list.String())
}

// fillCentre stores the waiting messages that a folder lacks, each phone's first after one failed attempt.
func fillCentre(b *testing.B, folder string, phones int64) {
	s, err := store.Open(folder, store.Options{})
	if err != nil {
		b.Fatal(err)
	}
	defer s.Close()
	absent := sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message {
		return sbi.Problemf(http.StatusNotFound, sbi.CauseContextNotFound, "the phone is off").Response()
	})
	centre, err := smsc.New(smsc.Options{
		Options: nfs.Options{Store: s, Outgoing: absent}, NoUDM: func() bool { return true }, GatewayFallback: true, Retry: 24 * time.Hour,
	})
	if err != nil {
		b.Fatal(err)
	}
	defer centre.Close()
	stored := 0
	tables, _ := s.Tables(b.Context())
	for table, records := range tables {
		if strings.HasSuffix(table, ".messages.items") {
			stored = records
		}
	}
	inParallel(b, 2048, *centreWaiting-stored, func(i int) error {
		i += stored
		req := &sbi.Message{Method: "POST", Path: submission.path(i % int(phones)), Header: submission.header(), Body: []byte(submission.body)}
		addressTo(req.Body, int64(i/10))
		if resp := centre.ServeSBI(b.Context(), req); !resp.Succeeded() {
			return sbi.ProblemOf(resp)
		}
		return nil
	})
	testenv.Eventually(b, "no attempt is due", func() bool {
		tables, _ := s.Tables(b.Context())
		for table := range tables {
			if due, _ := s.Due(b.Context(), table, time.Now(), 1); len(due) > 0 {
				return false
			}
		}
		return true
	})
}

// backlogFolder returns a copy of the filled store, or the store itself if it is not kept.
func backlogFolder(b *testing.B, phones int64) string {
	folder := b.TempDir()
	if *centreFolder == "" {
		fillCentre(b, folder, phones)
		return folder
	}
	kept := filepath.Join(*centreFolder, fmt.Sprint(*centreWaiting))
	fillCentre(b, kept, phones)
	if err := os.CopyFS(folder, os.DirFS(kept)); err != nil {
		b.Fatal(err)
	}
	syscall.Sync() // or the first commits would wait for the copy
	return folder
}

// BenchmarkCentreBacklog times MPS messages from phone to phone: through an empty
// centre, through one where messages wait for absent phones, and while ten times
// what that one can take is offered at Niwmsc.
func BenchmarkCentreBacklog(b *testing.B) {
	const length, rate = 6 * time.Second, 20
	phones, file := absentPhones(b)
	folder := backlogFolder(b, phones)
	pinSelf(b)
	settings := "smsc: {subscribersFile: " + file + "}"
	empty, full := startTexting(b, "", "folder", settings, false), startTexting(b, "", folder, settings, false)
	urgent := func(x *texting) openLoop {
		one := x.phoneToPhone(b, lab.Draft{Text: "help", MPS: true})
		return offer(rate, length-settling, func(int) bool {
			phone := <-x.free
			defer func() { x.free <- phone }()
			return one(phone) == nil
		})
	}
	flood := newGenerator(b, full.SBI, submission, baseConns, int(phones))
	flood.vary = func(body []byte, request int64) { addressTo(body, int64(scattered(int(request)))%phones) }
	accepted := func() float64 {
		return metric(b, full.Node, `sbiproxy_smsc_submissions_total{outcome="accepted",source="phone"}`)
	}
	before, start := accepted(), time.Now()
	flood.closedLoop(10_000, baseStreams)
	capacity := (accepted() - before) / time.Since(start).Seconds()

	idle := urgent(empty)
	report := func(name string, mps openLoop, figures map[string]float64) {
		if figures["mps-failed"] = float64(mps.failed); len(mps.latencies) > 0 {
			figures["mps-p50-ms"], figures["mps-p99-ms"] = milliseconds(median(mps.latencies)), p99Milliseconds(mps)
			figures["x-idle-p50"] = float64(median(mps.latencies)) / float64(median(idle.latencies))
		}
		reportLine(b, name, figures)
	}
	report("empty", idle, map[string]float64{})
	report("waiting", urgent(full), map[string]float64{"waiting": metric(b, full.Node, "sbiproxy_smsc_waiting")})

	var mps openLoop
	var sending sync.WaitGroup
	before, start = accepted(), time.Now()
	sending.Go(func() {
		time.Sleep(settling)
		mps = urgent(full)
	})
	offered := len(flood.openLoop(10*capacity, settling+length))
	sending.Wait()
	seconds := time.Since(start).Seconds()
	report("flooded", mps, map[string]float64{
		"capacity/s": capacity, "offered/s": float64(offered) / seconds, "accepted/s": (accepted() - before) / seconds,
	})
}
