package isc

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// startEndpoint answers every request with 200, and counts them.
func startEndpoint(t *testing.T, o Options) (e *Endpoint, handled *atomic.Int32) {
	handled, ready := new(atomic.Int32), make(chan struct{})
	close(ready)
	o.Packets, o.Listener, o.Logger = must(net.ListenPacket("udp", "127.0.0.1:0")), must(net.Listen("tcp", "127.0.0.1:0")), zap.NewNop()
	o.Handle = func(r *Request) { handled.Add(1); r.Respond(200) }
	if o.NextHop == "" {
		o.NextHop = o.Listener.Addr().String()
	}
	e = New(o)
	e.Start(ready)
	t.Cleanup(e.Close)
	return e, handled
}

func dial(t *testing.T, to net.Addr) net.Conn {
	conn := must(net.Dial(to.Network(), to.String()))
	t.Cleanup(func() { conn.Close() })
	return conn
}

// ask sends OPTIONS, and returns the status, or "" if the connection closes.
func ask(conn net.Conn, branch int, callID string, size int) string {
	text := fmt.Sprintf("OPTIONS sip:smsc SIP/2.0\r\nVia: SIP/2.0/%s %s;branch=z9hG4bK%d\r\nFrom: <tel:1>;tag=a\r\nTo: <tel:2>\r\nCall-ID: %s\r\nCSeq: 1 OPTIONS\r\nl: 0\r\nSubject: ",
		strings.ToUpper(conn.LocalAddr().Network()), conn.LocalAddr(), branch, callID)
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	fmt.Fprint(conn, text+strings.Repeat("x", max(size-len(text)-4, 1))+"\r\n\r\n")
	answer := make([]byte, 2048)
	if n, _ := conn.Read(answer); n > 11 {
		return string(answer[8:11])
	}
	return ""
}

func TestSizesAtTheirBounds(t *testing.T) {
	e, _ := startEndpoint(t, Options{})
	status := func(callID, size int) string {
		return ask(dial(t, e.options.Listener.Addr()), callID+size, strings.Repeat("c", callID), size)
	}
	multipart := func(n int) *sip.Request {
		body := strings.Repeat("--b\r\nContent-Type: text/plain\r\n\r\nx\r\n", n-1) + "--b\r\nContent-Type: " + MediaSMS + "\r\n\r\nx\r\n--b--"
		return parse(t, request("MESSAGE", "c: multipart/mixed;boundary=b", []byte(body)))
	}
	contacts := func(n int) []string {
		active := map[int]bool{}
		for id := range n {
			active[id] = true
		}
		return must(ParseRegInfo(document("full", active))).Apply(nil)
	}
	for name, c := range map[string]struct {
		bound int
		takes func(n int) bool
	}{
		"a message":       {32 << 10, func(n int) bool { return status(1, n) == "200" }},
		"a Call-ID":       {256, func(n int) bool { return status(n, 0) == "200" }},
		"a URI":           {256, func(n int) bool { return len(Addresses("sip:"+strings.Repeat("a", n-4))) == 1 }},
		"a tag":           {256, func(n int) bool { return Tag("<tel:1>;tag="+strings.Repeat("a", n)) != "" }},
		"URIs of a field": {8, func(n int) bool { return len(Addresses(strings.Repeat("tel:1,", n))) == n }},
		"digits":          {15, func(n int) bool { return UserOf([]string{"tel:" + strings.Repeat("1", n)}, plmn).Number != "" }},
		"parts":           {8, func(n int) bool { return len(Bodies(multipart(n), MediaSMS)) == 1 }},
		"contacts":        {16, func(n int) bool { return len(contacts(n)) == n }},
	} {
		for n := c.bound - 1; n <= c.bound+1; n++ {
			if got := c.takes(n); got != (n <= c.bound) {
				t.Errorf("%s: %d is taken: %v", name, n, got)
			}
		}
	}
}

func TestOnlyTheLatestTransactionsAbsorbRetransmissions(t *testing.T) {
	e, handled := startEndpoint(t, Options{})
	conn, began := dial(t, e.options.Packets.LocalAddr()), time.Now()
	for n := 1; n <= 2048; n++ {
		if ask(conn, n, "c", 0); n < 2047 {
			continue
		}
		if ask(conn, 1, "c", 0); int(handled.Load()) != n && time.Since(began) < sip.Timer_J {
			t.Fatalf("the first of %d requests was handled again", n)
		}
	}
	ask(conn, 2049, "c", 0)
	for limit := time.Now().Add(sip.Timer_J / 2); handled.Load() == 2049; ask(conn, 1, "c", 0) {
		if time.Now().After(limit) {
			t.Fatal("the oldest transaction is still kept")
		}
	}
}

func TestSourcesOfDatagramsAreForgotten(t *testing.T) {
	e, _ := startEndpoint(t, Options{})
	lasting, pool := dial(t, e.options.Packets.LocalAddr()), e.transports.Pool("udp")
	for seen := map[string]bool{}; len(seen) < 4096+10; {
		conn := must(net.Dial("udp", e.options.Packets.LocalAddr().String()))
		if seen[conn.LocalAddr().String()] = true; ask(conn, len(seen), "c", 0) != "200" {
			t.Fatalf("source %d is not served", len(seen))
		}
		conn.Close()
		if len(seen) < 4096 && pool.Size() != 1+len(seen) {
			t.Fatalf("of %d sources, %d are known", len(seen), pool.Size()-1)
		}
	}
	testenv.Eventually(t, "only the latest sources are known", func() bool { return pool.Size() < 100 })
	if status := ask(lasting, 0, "c", 0); status != "200" {
		t.Errorf("the request got %q", status)
	}
	if pool.Get(e.options.Packets.LocalAddr().String()) == nil {
		t.Error("requests can no longer be sent from the port")
	}
}

// Each S-CSCF, and the next hop, is an Endpoint too.
func TestDialledConnectionsAreBoundedAndTheNextHopTakesTheRest(t *testing.T) {
	nextHop, atNextHop := startEndpoint(t, Options{})
	e, _ := startEndpoint(t, Options{NextHop: nextHop.options.Listener.Addr().String(), TCP: true, AllowTarget: netip.Addr.IsLoopback})
	reaches := func() (*Endpoint, bool) {
		scscf, handled := startEndpoint(t, Options{})
		route := []string{"sip:" + scscf.options.Listener.Addr().String()}
		if _, err := e.Do(t.Context(), Outgoing{Method: sip.OPTIONS, From: "sip:a", To: "tel:1", CallID: "c", Route: route}); err != nil {
			t.Fatal(err)
		}
		return scscf, handled.Load() == 1
	}
	var last *Endpoint
	for n := 1; n <= 257; n++ {
		scscf, reached := reaches()
		if reached != (n <= 256) || reached != (atNextHop.Load() == 0) || e.hops.Len() != min(n, 256) {
			t.Fatalf("S-CSCF %d is reached: %v, with %d in the cache", n, reached, e.hops.Len())
		} else if reached {
			last = scscf
		}
	}
	last.Close()
	testenv.Eventually(t, "a closed connection leaves room", func() bool { _, reached := reaches(); return reached })
}

func TestFewUntrustedConnectionsAreHeard(t *testing.T) {
	e, _ := startEndpoint(t, Options{Trusted: []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")}})
	for n := 15; n <= 17; n++ {
		began := time.Now()
		var conns []net.Conn
		for range n {
			conns = append(conns, dial(t, e.options.Listener.Addr()))
		}
		// After a second the idle ones are closed, and there is room again.
		if got := ask(conns[n-1], n, "c", 0); (got == "403") != (n <= 16) && time.Since(began) < time.Second {
			t.Errorf("connection %d got %q", n, got)
		}
		for _, conn := range conns {
			_ = conn.(*net.TCPConn).CloseWrite()
			_, _ = io.ReadAll(conn)
		}
	}
}
