package dropin

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testport"
)

func TestARequestWithNoUserAgentIsForwarded(t *testing.T) {
	udm := startPeer(t, nil)
	// net/http leaves the header out where it is empty.
	expect(t, start(t, ""), request(amData, sbi.HeaderTargetAPIRoot, udm.APIRoot(), "user-agent", ""), "204")
	expectHeader(t, udm.last(t), "user-agent", "")
}

// leavingProducer holds the requests on its connections until it has read a number
// of them. Each connection then sends a GOAWAY that covers its first half, and
// answers only those. Later connections answer everything.
type leavingProducer struct {
	mu        sync.Mutex
	awaited   int
	held      map[*http2.Framer][]heldRequest
	processed []string
	refused   int
}

type heldRequest struct {
	stream uint32
	body   string
}

func (p *leavingProducer) serve(conn net.Conn) {
	defer conn.Close()
	framer := http2.NewFramer(conn, conn)
	if _, err := io.ReadFull(conn, make([]byte, len(http2.ClientPreface))); err != nil || framer.WriteSettings() != nil {
		return
	}
	for {
		frame, err := framer.ReadFrame()
		if err != nil {
			return
		}
		p.take(framer, frame)
	}
}

// take ignores errors of writing, which show as a request that fails.
func (p *leavingProducer) take(framer *http2.Framer, frame http2.Frame) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch f := frame.(type) {
	case *http2.SettingsFrame:
		if !f.IsAck() {
			_ = framer.WriteSettingsAck()
		}
	case *http2.PingFrame:
		_ = framer.WritePing(true, f.Data)
	case *http2.DataFrame:
		got := heldRequest{f.StreamID, string(f.Data())}
		if p.awaited == 0 {
			if _, gone := p.held[framer]; !gone {
				p.process(framer, got)
			}
			return
		}
		p.held[framer] = append(p.held[framer], got)
		if p.awaited--; p.awaited > 0 {
			return
		}
		for framer, held := range p.held {
			covered := held[:(len(held)+1)/2]
			_ = framer.WriteGoAway(covered[len(covered)-1].stream, http2.ErrCodeNo, nil)
			p.refused += len(held) - len(covered)
			for _, r := range covered {
				p.process(framer, r)
			}
		}
	}
}

func (p *leavingProducer) process(framer *http2.Framer, r heldRequest) {
	p.processed = append(p.processed, r.body)
	var block bytes.Buffer
	_ = hpack.NewEncoder(&block).WriteField(hpack.HeaderField{Name: ":status", Value: "204"})
	_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: r.stream, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: true})
}

func TestAfterAGoAwayOnlyTheStreamsAboveItAreSentAgain(t *testing.T) {
	bodies := []string{"0", "1", "2", "3", "4", "5", "6", "7"}
	producer, listener := &leavingProducer{awaited: len(bodies), held: map[*http2.Framer][]heldRequest{}}, testport.Listen(t)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go producer.serve(conn)
		}
	}()
	node := start(t, "")
	var consumers sync.WaitGroup
	for _, body := range bodies {
		consumers.Go(func() {
			req := withJSON(request("POST /nsmf-pdusession/v1/sm-contexts", sbi.HeaderTargetAPIRoot, "http://"+listener.Addr().String()), body)
			if resp := node.ServeSBI(t.Context(), req); resp.Status != http.StatusNoContent {
				t.Errorf("request %s got %d %s", body, resp.Status, resp.Body)
			}
		})
	}
	consumers.Wait()
	producer.mu.Lock()
	defer producer.mu.Unlock()
	if slices.Sort(producer.processed); producer.refused == 0 || !slices.Equal(producer.processed, bodies) {
		t.Errorf("the producer refused %d, and processed %q", producer.refused, producer.processed)
	}
}
