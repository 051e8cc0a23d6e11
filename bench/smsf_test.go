package bench

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

var smsContexts = flag.Int("sms-contexts", 100_000, "the larger store of BenchmarkSMSContexts, which is compared with a tenth of it")

const smsfID = "5a7c1f0e-0000-4000-8000-000000000001"

// smsfConfig has shedding off, since a closed loop keeps the node's core full.
func smsfConfig(location string) string {
	return fmt.Sprintf("inspect: enforce\npprof: true\noverload: {maxLag: 0s}\nstore: %q\nsets:\n", location) +
		lab.SetEntry(sbi.NFTypeSMSF, smsfID, "embedded: true")
}

// smsActivation is about 400 bytes, with what an AMF usually says.
func smsActivation(subscriber int) *sbi.Message {
	const plmn = `"plmnId":{"mcc":"001","mnc":"01"}`
	s := lab.Numbered(subscriber)
	return &sbi.Message{
		Method: "PUT", Path: sbi.OpActivate.Path(s.SUPI), Header: sbi.Header{{Name: sbi.HeaderContentType, Value: sbi.MediaJSON}},
		Body: fmt.Appendf(nil, `{"supi":%q,"gpsi":%q,"pei":"imei-490154203237518","amfId":%q,"accessType":"3GPP_ACCESS","ratType":"NR",`+
			`"guamis":[{%[4]s,"amfId":"cafe00"}],"ueLocation":{"nrLocation":{"tai":{%[4]s,"tac":"000001"},"ncgi":{%[4]s,"nrCellId":"000000010"}}}}`,
			s.SUPI, s.GPSI(), lab.AMFID, plmn),
	}
}

func activateOne(smsf sbi.Handler, subscriber int) error {
	if resp := smsf.ServeSBI(context.Background(), smsActivation(subscriber)); resp.Status != 201 {
		return sbi.ProblemOf(resp)
	}
	return nil
}

// smsUplink is the side-by-side workload with another CP message in it.
func smsUplink(name, pdu string) workload {
	w := smsWorkload
	head, _, _ := strings.Cut(w.body, "\x09\x01")
	w.name, w.body = name, head+pdu+"\r\n--"+workloadBoundary+"--\r\n"
	return w
}

// A CP-ERROR outside any transaction has the SMSF read the context, and call nobody.
var unexpectedUplink = smsUplink("unexpected", "\x09\x10\x6f")

// timeEach reports the rate of b.N operations, and the node's CPU time for each.
func timeEach(b *testing.B, n *testnode.Node, workers int, unit string, f func(i int) error) {
	cpu := cpuTime(b, n.PID())
	b.ResetTimer()
	inParallel(b, workers, b.N, f)
	b.StopTimer()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), unit)
	b.ReportMetric(float64(cpuTime(b, n.PID())-cpu)/float64(b.N), "cpu-ns/op")
}

// BenchmarkSMSTransfers runs whole transfers between the real binary and the
// lab, which has the other core. An MO transfer is five requests, and an MT one seven.
func BenchmarkSMSTransfers(b *testing.B) {
	const phones = 256
	for _, location := range []string{"folder", "memory"} {
		b.Run(location, func(b *testing.B) {
			pinSelf(b)
			l := lab.New(lab.Options{})
			b.Cleanup(l.Close)
			peers, err := l.Listen()
			if err != nil {
				b.Fatal(err)
			}
			n := startNode(b, proxyCore, smsfConfig(location)+peers)
			l.Connect(sbihttp.Dial(b, n.APIRoot()))
			free := make(chan *lab.Phone, phones)
			inParallel(b, phones, phones, func(i int) error {
				phone := l.AddPhone(lab.Numbered(i + 1))
				free <- phone
				return phone.Activate(b.Context())
			})
			run := func(name string, transfer func(*lab.Phone) error) {
				b.Run(name, func(b *testing.B) {
					timeEach(b, n, phones, "transfers/s", func(int) error {
						phone := <-free
						defer func() { free <- phone }()
						return transfer(phone)
					})
				})
			}
			run("MO", func(p *lab.Phone) error { return p.SendText(b.Context(), lab.SinkNumber, "meter 0042") })
			run("MT", func(p *lab.Phone) error {
				return l.Centre.Deliver(b.Context(), "Bank", lab.Draft{To: p.Number, Text: "1234"})
			})
		})
	}
}

// BenchmarkSMSActivations creates contexts in the default store, with no UDM.
// Each is on the disk before it is answered.
func BenchmarkSMSActivations(b *testing.B) {
	for _, workers := range []int{1, 256} {
		b.Run(fmt.Sprint(workers, "-at-once"), func(b *testing.B) {
			pinSelf(b)
			n := startNode(b, proxyCore, smsfConfig("folder"))
			client := sbihttp.Dial(b, n.APIRoot())
			timeEach(b, n, workers, "activations/s", func(i int) error { return activateOne(client, scattered(i)) })
		})
	}
}

// scattered spreads numbers over the store, as the SUPIs of real activations are.
func scattered(i int) int { return i * 2654435761 % 9_999_999_967 }

// filledFolder returns a store with contexts for the subscribers from 0 on.
func filledFolder(b *testing.B, contexts int) string {
	folder := b.TempDir()
	s, err := store.Open(folder, store.Options{})
	if err != nil {
		b.Fatal(err)
	}
	defer s.Close()
	nf := smsf.New(smsf.Options{Options: nfs.Options{Store: s}, NoUDM: func() bool { return true }})
	defer nf.Close()
	inParallel(b, 2048, contexts, func(i int) error { return activateOne(nf, i) })
	return folder
}

// sizedSMSF is a node with a number of contexts.
type sizedSMSF struct {
	*testnode.Node
	contexts  int
	load      *generator
	figures   map[string]float64
	latencies []time.Duration
}

func startSizedSMSF(b *testing.B, contexts int, folder string) *sizedSMSF {
	s := &sizedSMSF{Node: startNode(b, proxyCore, smsfConfig(folder)), contexts: contexts}
	s.Kill()
	killed := time.Now()
	s.Start()
	restart := time.Since(killed)
	empty := residentBytes(b, s.PID())
	s.load = newGenerator(b, s.SBI, unexpectedUplink, baseConns, contexts)
	s.load.closedLoop(contexts, baseStreams) // every context is read, and so in memory
	files, _ := filepath.Glob(filepath.Join(folder, "*"))
	var size int64
	for _, file := range files {
		if info, err := os.Stat(file); err == nil {
			size += info.Size()
		}
	}
	s.figures = map[string]float64{
		"restart-ms":         restart.Seconds() * 1000,
		"resident-B/context": float64(residentBytes(b, s.PID())-empty) / float64(contexts),
		"file-B/context":     float64(size) / float64(contexts),
	}
	return s
}

// sample times single requests for contexts picked at random.
func (s *sizedSMSF) sample(requests int) {
	for range requests {
		s.load.sent.Store(rand.Int64N(int64(s.contexts)))
		begin := time.Now()
		s.load.closedLoop(1, 1)
		s.latencies = append(s.latencies, time.Since(begin))
	}
}

// BenchmarkSMSContexts shows what the number of contexts costs. The restart
// follows kill -9, and lasts until /readyz answers.
func BenchmarkSMSContexts(b *testing.B) {
	few, many := *smsContexts/10, *smsContexts
	small, large := filledFolder(b, few), filledFolder(b, many)
	pinSelf(b)
	sizes := []*sizedSMSF{startSizedSMSF(b, few, small), startSizedSMSF(b, many, large)}
	for range 10 {
		for _, s := range sizes {
			s.sample(1000)
		}
	}
	for _, s := range sizes {
		s.figures["p50-ns"], s.figures["p99-ns"] = float64(median(s.latencies)), float64(quantile(s.latencies, 0.99))
		s.figures["x-p50"] = s.figures["p50-ns"] / float64(median(sizes[0].latencies))
		reportLine(b, fmt.Sprint(s.contexts), s.figures)
	}
}
