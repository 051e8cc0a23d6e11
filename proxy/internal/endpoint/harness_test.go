package endpoint

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

func TestMain(m *testing.M) { testenv.RunWithoutLeaks(m) }

var defaults = Settings{
	Allow:  []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
	Limits: Limits{Dial: 2 * time.Second, Write: 10 * time.Second, Idle: 10 * time.Minute, Ping: time.Minute},
}

// network is a simulated DNS and simulated hosts, joined by net.Pipe on synctest's clock.
type network struct {
	*Endpoint
	t         *testing.T
	processor atomic.Int32 // that seems to run each Send

	mu        sync.Mutex
	hosts     map[netip.Addr]*host
	answer    []netip.Addr
	dnsErr    error
	dnsSilent bool
}

// simulate runs a test with an Endpoint for a name that has the given hosts.
func simulate(t *testing.T, hosts int, test func(t *testing.T, n *network, hosts []*host)) {
	synctest.Test(t, func(t *testing.T) {
		n := &network{t: t, hosts: map[netip.Addr]*host{}}
		transport := NewTransport(Options{Budget: h2.NewBudget(1 << 20), Lookup: n.lookup, Dial: n.dial, Processor: func() int { return int(n.processor.Load()) }})
		transport.Configure(defaults)
		defer transport.Close()
		n.Endpoint = transport.Endpoint(sbi.APIRoot{Scheme: "http", Authority: "producer.test"}, false)
		var all []*host
		for range hosts {
			all = append(all, n.addHost())
		}
		n.resolveTo(all...)
		test(t, n, all)
	})
}

func (n *network) addHost() *host {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := &host{addr: netip.AddrFrom4([4]byte{127, 0, 0, byte(len(n.hosts) + 1)})}
	n.hosts[h.addr] = h
	return h
}

func (n *network) resolveTo(hosts ...*host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.answer = nil
	for _, h := range hosts {
		n.answer = append(n.answer, h.addr)
	}
}

func (n *network) breakDNS(err error, silent bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.dnsErr, n.dnsSilent = err, silent
}

func (n *network) lookup(ctx context.Context, _ string) ([]netip.Addr, error) {
	n.mu.Lock()
	answer, err, silent := n.answer, n.dnsErr, n.dnsSilent
	n.mu.Unlock()
	if silent {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return answer, err
}

func (n *network) dial(ctx context.Context, _ *net.Dialer, address netip.AddrPort) (net.Conn, error) {
	n.mu.Lock()
	h := n.hosts[address.Addr()]
	n.mu.Unlock()
	h.dials.Add(1)
	switch h.behaviour() {
	case refusing:
		return nil, syscall.ECONNREFUSED
	case dropping:
		<-ctx.Done()
		return nil, ctx.Err()
	default:
	}
	near, far := net.Pipe()
	h.accept(far)
	return near, nil
}

type behaviour int32

const (
	serving  behaviour = iota
	refusing           // connections
	dropping           // SYNs
	frozen             // it accepts, and sends nothing until it serves again
)

// host answers each request with 204, unless react says that it has dealt with it.
type host struct {
	addr                 netip.Addr
	dials, served, pings atomic.Int32
	// hangUps is how many connections it closes before it greets one.
	hangUps atomic.Int32

	mu       sync.Mutex
	state    behaviour
	conns    map[*hostConn]bool
	react    func(c *hostConn, stream uint32) bool
	settings []http2.Setting
	noAcks   bool
	// mostSettings, if set, is how many SETTINGS it takes on a connection before it ends it.
	mostSettings int
}

type hostConn struct {
	*http2.Framer
	socket    net.Conn
	forgotten atomic.Bool
	requests  int
	settings  int
}

func (h *host) behaviour() behaviour {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.state
}

func (h *host) become(b behaviour) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.state = b
}

func (h *host) each(f func(*hostConn)) (open int) {
	synctest.Wait()
	h.mu.Lock()
	defer h.mu.Unlock()
	for c := range h.conns {
		f(c)
	}
	return len(h.conns)
}

func (h *host) open() int { return h.each(func(*hostConn) {}) }

// forget plays a middlebox that loses its table, and still acknowledges.
func (h *host) forget() { h.each(func(c *hostConn) { c.forgotten.Store(true) }) }

func (h *host) kill() {
	h.become(refusing)
	h.each(func(c *hostConn) { c.socket.Close() })
	synctest.Wait()
}

func (h *host) accept(socket net.Conn) {
	if h.hangUps.Add(-1) >= 0 {
		socket.Close()
		return
	}
	c := &hostConn{Framer: http2.NewFramer(socket, socket), socket: socket}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.conns == nil {
		h.conns = map[*hostConn]bool{}
	}
	h.conns[c] = true
	// The channel is the kernel's buffer, which goes on filling while the host is frozen.
	frames, closed := make(chan func(), 1<<16), make(chan struct{})
	frames <- func() { _ = c.WriteSettings(h.settings...) }
	go func() {
		h.read(c, frames)
		h.mu.Lock()
		delete(h.conns, c)
		h.mu.Unlock()
		close(closed)
	}()
	go func() {
		for {
			select {
			case handle := <-frames:
				for h.behaviour() == frozen {
					select {
					case <-time.After(10 * time.Millisecond):
					case <-closed:
						return
					}
				}
				handle()
			case <-closed:
				return
			}
		}
	}()
}

func (h *host) read(c *hostConn, frames chan<- func()) {
	_, _ = io.ReadFull(c.socket, make([]byte, len(http2.ClientPreface)))
	for frame, err := c.ReadFrame(); err == nil; frame, err = c.ReadFrame() {
		if c.forgotten.Load() {
			continue
		}
		switch f := frame.(type) {
		case *http2.SettingsFrame:
			if !f.IsAck() && !h.noAcks {
				frames <- func() {
					_ = c.WriteSettingsAck()
					if c.settings++; c.settings == h.mostSettings {
						_ = c.WriteGoAway(1<<31-1, http2.ErrCodeEnhanceYourCalm, nil)
						c.socket.Close()
					}
				}
			}
		case *http2.PingFrame:
			data := f.Data
			h.pings.Add(1)
			frames <- func() { _ = c.WritePing(true, data) }
		case *http2.HeadersFrame:
			id := f.StreamID
			frames <- func() {
				if c.requests++; h.react == nil || !h.react(c, id) {
					h.served.Add(1)
					c.answer(id)
				}
			}
		}
	}
}

func (c *hostConn) answer(stream uint32) {
	const status204 = 0x80 | 9
	_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: []byte{status204}, EndHeaders: true, EndStream: true})
}

func never(*hostConn, uint32) bool { return true }

// pending is a call to wait for.
type pending struct {
	Call
	t    *testing.T
	done chan Result
}

func (p *pending) Receive(r Result) { p.done <- r }

func (n *network) send() *pending { return n.sendAs(Ordinary) }

func (n *network) sendAs(class Class) *pending { return n.request(class, "POST") }

func (n *network) request(class Class, method string) *pending {
	n.t.Helper()
	p := &pending{t: n.t, done: make(chan Result, 1)}
	if err := n.Send(&p.Call, class, &sbi.Message{Method: method, Path: "/"}, p); err != nil {
		n.t.Fatal(err)
	}
	return p
}

// ends waits for at most limit, and returns the call's error.
func (p *pending) ends(want h2.Outcome, limit time.Duration) error {
	p.t.Helper()
	select {
	case r := <-p.done:
		if r.Outcome != want {
			p.t.Fatalf("outcome %d (%v), want %d", r.Outcome, r.Err, want)
		}
		return r.Err
	case <-time.After(limit + 1):
		p.t.Fatalf("no end within %v", limit)
		return nil
	}
}

func (p *pending) answeredWithin(limit time.Duration) {
	p.t.Helper()
	_ = p.ends(h2.Answered, limit)
}

// exchange has some requests answered with no time passing.
func (n *network) exchange(requests int) {
	n.t.Helper()
	for range requests {
		n.send().answeredWithin(0)
		synctest.Wait()
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: %v, want %v", what, got, want)
	}
}
