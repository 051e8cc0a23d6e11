package proxy

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/routing"
)

// These tests have peers that behave as real ones were seen to.

var withOpen5GS = Options{Routing: routing.Options{Departures: compat.For(compat.Open5GS)}}

// heldUntil answers each request once release is closed, and counts those that were reset before.
func heldUntil(p *producer, release <-chan struct{}) (resets *atomic.Int32) {
	resets = new(atomic.Int32)
	p.handle(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		if req.Header.Get("x-at-once") == "" {
			select {
			case <-release:
			case <-ctx.Done():
				resets.Add(1)
			}
		}
		return response(204)
	})
	return resets
}

func TestDELETEIsCarriedOutThoughItsConsumerResetsItAndExits(t *testing.T) {
	p, release := newProducer(t, 1), make(chan struct{})
	p.spec.MaxInFlight = 1
	resets := heldUntil(p, release)
	r := newRig(t, nil, p)
	for range 3 { // the first waits for a dial, and the others in the queue
		conn := r.dial()
		c := newRawConsumer(t, conn)
		c.openWith(http.MethodDelete, 1, true, "/nsmsf-sms/v2/x")
		_ = c.WriteRSTStream(1, http2.ErrCodeCancel)
		conn.Close()
	}
	testenv.Eventually(t, "the consumers have gone", func() bool { return r.count("queue_depth") == 2 && r.count("connections") == 0 })
	stopped := make(chan error)
	go func() { stopped <- r.Shutdown(t.Context()) }()
	testenv.Eventually(t, "the port is closed", r.port.closing.Load)
	close(release)
	if err := <-stopped; err != nil || r.count("requests_total", "204") != 3 || resets.Load() > 0 {
		t.Errorf("%v; %d were carried out, and %d reset", err, r.count("requests_total", "204"), resets.Load())
	}
}

func TestOpen5GSProducerSeesNoReset(t *testing.T) {
	for options, wantReset := range map[*Options]bool{{}: true, &withOpen5GS: false} {
		frames := make(chan http2.FrameType, 16)
		listener := listen(t)
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go func() {
					defer conn.Close()
					f := http2.NewFramer(conn, conn)
					_, _ = io.ReadFull(conn, make([]byte, len(http2.ClientPreface)))
					_ = f.WriteSettings()
					for frame, err := f.ReadFrame(); err == nil; frame, err = f.ReadFrame() {
						if kind := frame.Header().Type; kind == http2.FrameHeaders || kind == http2.FrameRSTStream || kind == http2.FrameGoAway {
							frames <- kind
						}
					}
					frames <- http2.FrameData // stands for the end
				}()
			}
		}()
		r := newRigWith(t, *options, nil, &producer{spec: specOf(1, sbi.APIRoot{Scheme: "http", Authority: listener.Addr().String()})})
		ctx, cancel := context.WithCancel(t.Context())
		r.startWith(ctx, sendSMS(supi(1)))
		late := r.start(sendSMS(supi(2)))
		_, _ = <-frames, <-frames
		cancel()
		testenv.Eventually(t, "one is cancelled", func() bool { return r.count("requests_total", "499") == 1 })
		r.clock.Advance(10 * time.Second)
		wantOwnProblem(t, <-late, 504, sbi.CauseTimedOutRequest, "may have processed")
		if wantReset {
			if first, second := <-frames, <-frames; first != http2.FrameRSTStream || second != first {
				t.Errorf("by default the producer got %v and %v", first, second)
			}
			continue
		}
		r.start(sendSMS(supi(3)))
		if next := <-frames; next != http2.FrameHeaders || r.count("instance_in_flight") != 1 {
			t.Errorf("the producer got %v, and %d slots are taken", next, r.count("instance_in_flight"))
		}
	}
}

func TestOpen5GSIsToldTheBareInstanceID(t *testing.T) {
	p := newProducer(t, 1)
	r := newRigWith(t, withOpen5GS, nil, p)
	wantHeader(t, r.send(sendSMS(supi(1))), sbi.HeaderProducerID, instanceID(1))
	p.always(response(204, sbi.HeaderProducerID, "nfinst="+instanceID(7)+"; nfset="+testSet))
	wantHeader(t, r.send(sendSMS(supi(1))), sbi.HeaderProducerID, instanceID(7))
}

func answerWith(f *http2.Framer, stream uint32, body string, pairs ...string) {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for _, field := range header(pairs...) {
		_ = encoder.WriteField(hpack.HeaderField{Name: field.Name, Value: field.Value, Sensitive: true})
	}
	_ = f.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: body == ""})
	if body != "" {
		_ = f.WriteData(stream, true, []byte(body))
	}
}

func TestProducerThatRecyclesConnectionsAsNginxDoesFailsNoPOST(t *testing.T) {
	const each, last = 10, 2*10 - 1
	var processed atomic.Int32
	p, _ := scripted(t, func(_ net.Conn, f *http2.Framer, id uint32) {
		if id == last {
			_ = f.WriteGoAway(last, http2.ErrCodeNo, nil)
		}
		if id <= last {
			processed.Add(1)
			answerWith(f, id, "", ":status", "204")
		}
	})
	r := newRig(t, nil, p)
	var all sync.WaitGroup
	for range 20 * each {
		all.Go(func() {
			if resp := r.send(sendSMS(supi(1))); resp.Status != 204 {
				t.Errorf("%d %s", resp.Status, resp.Body)
			}
		})
	}
	if all.Wait(); processed.Load() != 20*each {
		t.Errorf("%d were processed", processed.Load())
	}
}

func TestNghttp2TakesWhatASloppyProducerAnswers(t *testing.T) {
	nghttp := testenv.Program(t, "nghttp")
	for name, c := range map[string]struct {
		fields []string
		body   string
	}{
		"a length on 204":   {[]string{":status", "204", "content-length", "5"}, ""},
		"content on 204":    {[]string{":status", "204"}, "{}"},
		"a repeated length": {[]string{":status", "200", "content-length", "2", "content-length", "2"}, "{}"},
		"HTTP/1.1's habits": {[]string{":status", "200", "Content-Type", "application/json ", "connection", "keep-alive"}, "{}"},
	} {
		p, _ := scripted(t, func(_ net.Conn, f *http2.Framer, id uint32) { answerWith(f, id, c.body, c.fields...) })
		out, err := exec.Command(nghttp, "--verbose", newRig(t, nil, p).root.String()+"/nsmsf-sms/v2/x").CombinedOutput()
		if err != nil || !bytes.Contains(out, []byte(":status: "+c.fields[1])) || bytes.Contains(out, []byte("RST_STREAM")) {
			t.Errorf("%s: %v\n%s", name, err, out)
		}
	}
}

func TestNetHTTPThatReadsInSmallPiecesIsNotCutOff(t *testing.T) {
	const size = 120_000
	drain := func(r io.Reader) (total int) {
		for piece := make([]byte, 4096); ; {
			n, err := r.Read(piece)
			if total += n; err != nil {
				return total
			}
		}
	}
	listener, protocols := listen(t), new(http.Protocols)
	protocols.SetUnencryptedHTTP2(true)
	server := http.Server{Protocols: protocols, ReadHeaderTimeout: never, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write(make([]byte, drain(r.Body)))
	})}
	go func() { _ = server.Serve(listener) }()
	defer server.Close()
	r := newRig(t, nil, &producer{spec: specOf(1, sbi.APIRoot{Scheme: "http", Authority: listener.Addr().String()})})
	client := http.Client{Transport: &http.Transport{Protocols: protocols}}
	defer client.CloseIdleConnections()
	for n := range 400 {
		resp, err := client.Post(r.root.String()+"/nsmsf-sms/v2/x", "", bytes.NewReader(make([]byte, size)))
		if err != nil {
			t.Fatal(err)
		}
		got := drain(resp.Body)
		if resp.Body.Close(); got != size {
			t.Fatalf("request %d: %s", n, resp.Status)
		}
	}
}

func TestIdleCheckEjectsADeadInstanceBeforeARequestMeetsIt(t *testing.T) {
	first, second := newProducer(t, 1), standby(t, 2)
	r := newRigWith(t, Options{CheckInstances: true, Routing: routing.Options{ProbeInterval: never}}, nil, first, second)
	up := func(want int) {
		testenv.Eventually(t, fmt.Sprint("instance_up is ", want), func() bool {
			r.clock.Advance(100 * time.Millisecond)
			return r.count("instance_up", instanceID(1)) == want
		})
	}
	wantHeader(t, r.send(sendSMS(supi(1))), sbi.HeaderProducerID, first.spec.ID.String())
	first.Close()
	up(0)
	wantStatus(t, r.send(sendSMS(supi(1))), 204)
	if r.count("retries_total") != 0 {
		t.Error("a request was offered to the dead instance")
	}
	back, err := sbihttp.Listen(first.spec.Root.Authority, first)
	if err != nil {
		t.Fatal(err)
	}
	defer back.Close()
	up(1)
}

func TestLastAnswerOfARemovedInstanceBringsNoSeriesBack(t *testing.T) {
	p := newProducer(t, 1)
	r := newRig(t, nil, p)
	r.send(sendSMS(supi(1)))
	release := p.hold()
	last := r.start(sendSMS(supi(1)))
	r.settings.Routing.Instances = nil
	r.Configure(r.settings)
	close(release)
	wantStatus(t, <-last, 204)
	if r.count("requests_total", instanceID(1)) != 0 || r.count("requests_total", unlistedLabel, "204") != 1 {
		t.Error("it was not counted as unlisted")
	}
}
