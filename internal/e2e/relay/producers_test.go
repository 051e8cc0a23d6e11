package relay

import (
	"context"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// producer is net/http's server. It keeps its address across restarts.
type producer struct {
	t             *testing.T
	name, address string
	ledger        *ledger
	server        *http.Server
	// recycling makes it end each connection gracefully after a few requests.
	recycling atomic.Bool
	// hangUps is how many POSTs with a body it is yet to process and leave unanswered.
	hangUps atomic.Int32
}

func startProducer(t *testing.T, name string, l *ledger) *producer {
	p := &producer{t: t, name: name, address: testnode.FreeAddress(t), ledger: l}
	p.start()
	t.Cleanup(p.kill)
	return p
}

func (p *producer) start() {
	listener, err := net.Listen("tcp", p.address)
	if err != nil {
		p.t.Fatal(err)
	}
	server := &http.Server{Handler: p, Protocols: new(http.Protocols), ReadHeaderTimeout: time.Minute}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	p.server = server
	go func() { _ = server.Serve(listener) }() // it ends with stop or kill
}

func (p *producer) stop() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := p.server.Shutdown(ctx); err != nil {
		p.t.Errorf("%s could not stop: %v", p.name, err)
	}
}

func (p *producer) kill() { _ = p.server.Close() }

func (p *producer) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	id, badID := strconv.ParseUint(req.URL.Query().Get("id"), 10, 64)
	body, err := readInPieces(req.Body)
	if err != nil || badID != nil {
		panic(http.ErrAbortHandler)
	}
	c := p.ledger.process(id, p.name, body)
	// Some requests are always between being processed and being answered.
	time.Sleep(time.Duration(id%4) * time.Millisecond)
	if req.Method == http.MethodPost && len(body) > 0 && p.hangUps.Add(-1) >= 0 {
		panic(http.ErrAbortHandler)
	}
	if p.recycling.Load() && id%5 == 0 {
		w.Header().Set("connection", "close") // GOAWAY
	}
	w.WriteHeader(c.wantStatus)
	_, _ = w.Write(payload(id, c.answerSize, true)) // the consumer notices what is missing
}

// middlebox passes TCP connections on, as a NAT or a firewall does.
type middlebox struct {
	address string
	mu      sync.Mutex
	flows   map[*flow]bool
}

type flow struct {
	near, far *net.TCPConn
	forgotten atomic.Bool
}

func startMiddlebox(t *testing.T, to string) *middlebox {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	m := &middlebox{address: listener.Addr().String(), flows: map[*flow]bool{}}
	t.Cleanup(func() { listener.Close(); m.reset() })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go m.pass(near.(*net.TCPConn), to)
		}
	}()
	return m
}

func (m *middlebox) pass(near *net.TCPConn, to string) {
	defer near.Close()
	far, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	defer far.Close()
	f := &flow{near: near, far: far.(*net.TCPConn)}
	m.locked(func() { m.flows[f] = true })
	defer m.locked(func() { delete(m.flows, f) })
	go f.copy(f.near, f.far)
	f.copy(f.far, f.near)
}

// copy drops the bytes of a forgotten flow, and the end of its stream too.
func (f *flow) copy(to *net.TCPConn, from io.Reader) {
	buffer := make([]byte, 16<<10)
	for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
		if !f.forgotten.Load() {
			_, _ = to.Write(buffer[:n]) // the other direction sees the failure
		}
	}
	if !f.forgotten.Load() {
		_ = to.CloseWrite()
	}
}

func (m *middlebox) locked(do func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	do()
}

// reset sends RST both ways on every flow.
func (m *middlebox) reset() {
	m.locked(func() {
		for f := range m.flows {
			f.forgotten.Store(true)
			for _, conn := range []*net.TCPConn{f.near, f.far} {
				_ = conn.SetLinger(0)
				conn.Close()
			}
		}
	})
}

// forget silences every flow. New ones work.
func (m *middlebox) forget() {
	m.locked(func() {
		for f := range m.flows {
			f.forgotten.Store(true)
		}
	})
}

// abandoned reports whether the node has closed every forgotten flow.
func (m *middlebox) abandoned() (all bool) {
	m.locked(func() {
		all = true
		for f := range m.flows {
			all = all && !f.forgotten.Load()
		}
	})
	return all
}
