package bench

import (
	"bufio"
	"encoding/binary"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testkannel"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testport"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
)

var smppProfile = flag.String("smpp-profile", "", "write a CPU profile of each run of BenchmarkSMPP to a file with this `prefix`")

const (
	smppBinds, smppWindow = 4, 10
	smppPhones            = 256
	smppText              = "meter 0042"
)

// smppPeer is one end of an SMPP connection. It answers every request with
// success, and counts the messages and receipts among them.
type smppPeer struct {
	conn     net.Conn
	messages *atomic.Int64
	// responses has the status of each.
	responses chan smpp.Status
	mu        sync.Mutex
	sequence  uint32
}

func newSMPPPeer(b *testing.B, conn net.Conn, messages *atomic.Int64) *smppPeer {
	p := &smppPeer{conn: conn, messages: messages, responses: make(chan smpp.Status, smppWindow)}
	b.Cleanup(func() { conn.Close() })
	go p.read()
	return p
}

func (p *smppPeer) read() {
	in := bufio.NewReaderSize(p.conn, 64<<10)
	var answers []byte
	for header, err := in.Peek(4); err == nil; header, err = in.Peek(4) {
		octets := make([]byte, binary.BigEndian.Uint32(header))
		_, _ = io.ReadFull(in, octets) // the next Peek fails too
		pdu, _ := smpp.Decode(octets)
		resp := pdu.Response(smpp.StatusOK)
		switch pdu.Command {
		case smpp.SubmitSM, smpp.DeliverSM:
			resp.Body = &smpp.MessageResult{MessageID: fmt.Sprint(p.messages.Add(1))}
		case smpp.BindTransceiver:
			resp.Body = &smpp.BindResult{SystemID: "sink"}
		}
		if pdu.Command.IsResponse() {
			p.responses <- pdu.Status
		} else {
			answers, _ = resp.Append(answers)
		}
		if in.Buffered() == 0 && len(answers) > 0 {
			_, _ = p.conn.Write(answers)
			answers = answers[:0]
		}
	}
}

// call returns with the next response, which may be that of another call.
func (p *smppPeer) call(command smpp.Command, body smpp.Body) error {
	p.mu.Lock()
	p.sequence++
	octets, err := smpp.PDU{Command: command, Sequence: p.sequence, Body: body}.Append(nil)
	p.mu.Unlock()
	if err == nil {
		_, err = p.conn.Write(octets)
	}
	if err != nil {
		return err
	}
	if status := <-p.responses; status != smpp.StatusOK {
		return fmt.Errorf("%v: %v", command, status)
	}
	return nil
}

func bindSMPP(b *testing.B, address, systemID string, messages *atomic.Int64) *smppPeer {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		b.Fatal(err)
	}
	p := newSMPPPeer(b, conn, messages)
	if err := p.call(smpp.BindTransceiver, &smpp.Bind{SystemID: systemID, Password: "secret", Version: smpp.Version34}); err != nil {
		b.Fatal(err)
	}
	return p
}

// startApplicationsNode has the applications "http" (7000) and "smpp" (8000).
func startApplicationsNode(b *testing.B, location, webhook, sets string) (n *testnode.Node, smppAddress string) {
	smppAddress = testnode.FreeAddress(b)
	return startNode(b, proxyCore, fmt.Sprintf(`
overload: {maxLag: 0s}
pprof: true
store: %q
embed: [SMSF, SMS_IWMSC]
smsc:
  smpp: %s
  applications:
    - {id: http, token: token, numbers: ["7000"], webhook: %q}
    - {id: smpp, password: secret, numbers: ["8000"]}
%s`, location, smppAddress, webhook, sets)), smppAddress
}

// acceptedBy makes an HTTP request, a POST if it has a body, that must get 202.
func acceptedBy(client *fasthttp.Client, url, body string) error {
	req, resp := fasthttp.AcquireRequest(), fasthttp.AcquireResponse()
	defer fasthttp.ReleaseRequest(req)
	defer fasthttp.ReleaseResponse(resp)
	if req.SetRequestURI(url); body != "" {
		req.Header.SetMethod(http.MethodPost)
		req.Header.Set("Authorization", "Bearer token")
		req.SetBodyString(body)
	}
	err := client.DoTimeout(req, resp, time.Minute)
	if err == nil && resp.StatusCode() != http.StatusAccepted {
		err = fmt.Errorf("%d: %s", resp.StatusCode(), resp.Body())
	}
	return err
}

// flow is one way for messages to go, and its figures in each round.
type flow struct {
	name         string
	pids         []int
	send         func(i int) error
	arrived      atomic.Int64
	rates, costs []float64
}

func (f *flow) cpu(b *testing.B) (sum time.Duration) {
	for _, pid := range f.pids {
		sum += cpuTime(b, pid)
	}
	return sum
}

// round keeps 40 submissions open, and lasts until all that they cause has arrived.
func (f *flow) round(b *testing.B, messages int) {
	cpu, start, want := f.cpu(b), time.Now(), f.arrived.Load()+int64(messages)
	inParallel(b, smppBinds*smppWindow, messages, f.send)
	testenv.Eventually(b, "all has arrived by "+f.name, func() bool { return f.arrived.Load() >= want })
	f.rates = append(f.rates, float64(messages)/time.Since(start).Seconds())
	time.Sleep(100 * time.Millisecond) // for the writes that follow the last answers
	f.costs = append(f.costs, float64((f.cpu(b)-cpu).Microseconds())/float64(messages))
	if got := f.arrived.Load(); got != want {
		b.Errorf("%d too many arrived by %s", got-want, f.name)
	}
}

// compareFlows runs them in turn, and reports each against the last.
func compareFlows(b *testing.B, messages int, flows ...*flow) {
	for range 5 {
		for _, f := range flows {
			f.round(b, messages)
		}
	}
	last := flows[len(flows)-1]
	for _, f := range flows {
		reportLine(b, f.name, map[string]float64{"messages/s": median(f.rates), "cpu-µs": median(f.costs), "x-cpu": median(f.costs) / median(last.costs)})
	}
}

// BenchmarkSMPP sends messages to the lab's phones, and takes the news of each
// delivery: as receipts on four binds with a window of 10, and at a webhook.
func BenchmarkSMPP(b *testing.B) {
	for _, location := range []string{"folder", "redis"} {
		b.Run(location, func(b *testing.B) {
			pinSelf(b)
			bySMPP, byHTTP := &flow{name: "SMPP"}, &flow{name: "HTTP"}
			webhook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				byHTTP.arrived.Add(1)
				w.WriteHeader(http.StatusNoContent)
			}))
			b.Cleanup(webhook.Close)
			l := lab.New(lab.Options{})
			b.Cleanup(l.Close)
			amf, err := l.Serve(l.AMF)
			if err != nil {
				b.Fatal(err)
			}
			if location == "redis" {
				location = testredis.Start(b, testredis.Durable...).URL()
			}
			n, address := startApplicationsNode(b, location, webhook.URL, "sets:\n"+lab.SetEntry(sbi.NFTypeAMF, lab.AMFID, "apiRoot: "+amf))
			l.Connect(sbihttp.Dial(b, n.APIRoot()))
			inParallel(b, 32, smppPhones, func(i int) error { return l.AddPhone(lab.Numbered(i + 1)).Activate(b.Context()) })

			slots, client := make(chan *smppPeer, smppBinds*smppWindow), new(fasthttp.Client)
			for range smppBinds {
				p := bindSMPP(b, address, "smpp", &bySMPP.arrived)
				for range smppWindow {
					slots <- p
				}
			}
			number := func(i int) string { return lab.Numbered(i%smppPhones + 1).Number }
			bySMPP.pids, bySMPP.send = []int{n.PID()}, func(i int) error {
				p := <-slots
				defer func() { slots <- p }()
				return p.call(smpp.SubmitSM, &smpp.Message{Destination: smpp.Address{Value: number(i)}, RegisteredDelivery: 1, ShortMessage: []byte(smppText)})
			}
			byHTTP.pids, byHTTP.send = bySMPP.pids, func(i int) error {
				return acceptedBy(client, "http://"+n.SMSC+"/v1/messages", `{"to":"`+number(i)+`","text":"`+smppText+`"}`)
			}
			compareFlows(b, 2500, bySMPP, byHTTP)
			bySMPP.profile(b, n)
			byHTTP.profile(b, n)
		})
	}
}

func (f *flow) profile(b *testing.B, n *testnode.Node) {
	if *smppProfile == "" {
		return
	}
	done := make(chan string, 1)
	go func() {
		_, profile := n.Call("GET", "/debug/pprof/profile?seconds=3", "")
		done <- profile
	}()
	for len(done) == 0 {
		f.round(b, 2000)
	}
	if err := os.WriteFile(*smppProfile+f.name, []byte(<-done), 0o600); err != nil {
		b.Fatal(err)
	}
}

// BenchmarkKannel takes messages by HTTP and passes them on over one SMPP connection
// with a window of 10. For sbiproxy the recipient is an application that has bound.
func BenchmarkKannel(b *testing.B) {
	pinSelf(b)
	client, ours := new(fasthttp.Client), &flow{name: "sbiproxy"}
	n, address := startApplicationsNode(b, "folder", "", "")
	bindSMPP(b, address, "smpp", &ours.arrived)
	ours.pids, ours.send = []int{n.PID()}, func(int) error {
		return acceptedBy(client, "http://"+n.SMSC+"/v1/messages", `{"to":"8000","text":"`+smppText+`","notify":false}`)
	}
	flows := []*flow{ours}
	for _, store := range []string{"spool", "file"} {
		f, sink := &flow{name: "Kannel-" + store}, testport.Listen(b)
		b.Cleanup(func() { sink.Close() })
		go func() {
			if conn, err := sink.Accept(); err == nil {
				newSMPPPeer(b, conn, &f.arrived)
			}
		}()
		o := testkannel.Options{SMPP: sink.Addr().String(), Application: sink.Addr().String(), Wrapper: proxyCore.wrapper()}
		if store == "spool" {
			o.Replace = []string{"store-type = file", "store-type = spool", "kannel.store", b.TempDir()}
		}
		kannel := testkannel.Start(b, o)
		f.pids, f.send = kannel.PIDs, func(int) error { return acceptedBy(client, kannel.SendURL+"&to=8000&text=meter+0042", "") }
		flows = append(flows, f)
	}
	compareFlows(b, 4000, flows...)
	ours.profile(b, n)
}
