package bench

import (
	"bytes"
	"fmt"
	"math"
	"net"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// generator is a consumer for what h2load cannot do: an open loop, a million
// subscribers, and a machine with Go alone. Like nghttp2, it sends the path in
// Huffman code and the other fields from the compression table.
type generator struct {
	t           testing.TB
	workload    workload
	body        []byte
	subscribers int64
	conns       []*generatorConn
	// vary, if set, changes a copy of the body for each request, and any status will then do.
	vary func(body []byte, request int64)
	// targets, if set, are named in turn in Target-apiRoot.
	targets []string
	fields  [2]sbi.Header // before and after the path

	sent       atomic.Int64 // in all, which picks the subscriber
	unsent     atomic.Int64 // of a closed loop
	unanswered atomic.Int64
	done       chan struct{}
	failure    chan error
}

type generatorConn struct {
	*wire
	g                 *generator
	head              precoded
	encoder           *hpack.Encoder // in its place, where fields change
	encoded           bytes.Buffer
	nextID            uint32
	path, block, body []byte
	started           map[uint32]time.Time // in an open loop
	due               []time.Time          // those that wait for a stream
	latencies         []time.Duration
}

func newGenerator(t testing.TB, addr string, w workload, conns, subscribers int) *generator {
	return dialGenerator(t, net.Dial, addr, w, conns, subscribers)
}

type dialFunc func(network, addr string) (net.Conn, error)

func dialGenerator(t testing.TB, dial dialFunc, addr string, w workload, conns, subscribers int) *generator {
	g := &generator{t: t, workload: w, body: []byte(w.body), subscribers: int64(subscribers),
		done: make(chan struct{}, 1), failure: make(chan error, 1)}
	g.fields = [2]sbi.Header{
		{{Name: ":method", Value: "POST"}, {Name: ":scheme", Value: "http"}, {Name: ":authority", Value: addr}},
		append(w.header(), sbi.Field{Name: "content-length", Value: strconv.Itoa(len(w.body))}),
	}
	head := precode(g.fields[:]...)
	for range conns {
		socket, err := dial("tcp", addr)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { socket.Close() })
		c := &generatorConn{wire: newWire(socket, http2.ClientPreface), g: g, head: head, nextID: 1,
			path: []byte(w.path(0)), body: slices.Clone(g.body), started: map[uint32]time.Time{}}
		g.conns = append(g.conns, c)
		go c.receive()
	}
	return g
}

func (g *generator) fail(err error) {
	select {
	case g.failure <- err:
	default:
	}
}

// send needs the lock.
func (c *generatorConn) send() {
	request := c.g.sent.Add(1)
	if c.g.vary != nil {
		c.g.vary(c.body, request)
	}
	subscriber := request % c.g.subscribers
	digits := c.path[len(c.g.workload.prefix):][:10]
	for i := len(digits) - 1; i >= 0; i, subscriber = i-1, subscriber/10 {
		digits[i] = '0' + byte(subscriber%10)
	}
	if c.encoder != nil {
		c.writeMessage(c.nextID, c.stampedBlock(request), c.body)
	} else {
		c.writeMessage(c.nextID, c.steadyBlock(), c.body)
	}
	c.nextID += 2
}

func (c *generatorConn) steadyBlock() []byte {
	const literalPath, huffman = 0x04, 0x80 // RFC 7541 6.2.2, 5.2
	fields := c.head.next()
	c.block = append(append(c.block[:0], fields[0]...), literalPath, 0)
	start := len(c.block)
	c.block = hpack.AppendHuffmanString(c.block, string(c.path))
	c.block[start-1] = huffman | byte(len(c.block)-start)
	c.block = append(c.block, fields[1]...)
	return c.block
}

// nameTargets has the requests name these producers, as those of Open5GS do.
func (g *generator) nameTargets(addrs []string) {
	for _, addr := range addrs {
		g.targets = append(g.targets, "http://"+addr)
	}
	for _, c := range g.conns {
		c.encoder = hpack.NewEncoder(&c.encoded)
	}
}

// stampedBlock gives each request another Sender-Timestamp, as it has where requests
// are over a millisecond apart. Like nghttp2, it indexes all but the path and the length.
func (c *generatorConn) stampedBlock(request int64) []byte {
	g := c.g
	stamp := time.Now().Add(time.Duration(request%1000) * time.Millisecond).UTC()
	c.encoded.Reset()
	for _, list := range [...]sbi.Header{g.fields[0], {{Name: ":path", Value: string(c.path)}}, g.fields[1], {
		{Name: sbi.HeaderTargetAPIRoot, Value: g.targets[int(request)%len(g.targets)]},
		{Name: sbi.HeaderSenderTimestamp, Value: stamp.Format("Mon, 02 Jan 2006 15:04:05.000 GMT")},
	}} {
		for _, f := range list {
			_ = c.encoder.WriteField(hpack.HeaderField{Name: f.Name, Value: f.Value, Sensitive: f.Name == ":path" || f.Name == "content-length"})
		}
	}
	return c.encoded.Bytes()
}

// sendDue keeps within the streams that every contender allows.
func (c *generatorConn) sendDue() {
	n := min(len(c.due), 1000-len(c.started))
	for _, start := range c.due[:n] {
		c.started[c.nextID] = start
		c.send()
	}
	c.due = slices.Delete(c.due, 0, n)
}

func (c *generatorConn) receive() {
	want := strconv.Itoa(c.g.workload.status)
	decoder := hpack.NewDecoder(4096, func(f hpack.HeaderField) {
		if f.Name == ":status" && f.Value != want && c.g.vary == nil {
			c.g.fail(fmt.Errorf("status %s", f.Value))
		}
	})
	c.g.fail(c.read(func(h http2.FrameHeader, payload []byte) {
		switch h.Type {
		case http2.FrameHeaders:
			if _, err := decoder.Write(payload); err != nil || decoder.Close() != nil {
				c.g.fail(fmt.Errorf("bad header block %x", payload))
			}
		case http2.FrameRSTStream, http2.FrameGoAway:
			c.g.fail(fmt.Errorf("%v %q", h, payload))
		}
		if endsStream(h) {
			c.answered(h.StreamID)
		}
	}))
}

func (c *generatorConn) answered(id uint32) {
	if start, ok := c.started[id]; ok {
		delete(c.started, id)
		c.latencies = append(c.latencies, time.Since(start))
		c.sendDue()
	}
	if c.g.unsent.Add(-1) >= 0 {
		c.send()
	}
	if c.g.unanswered.Add(-1) == 0 {
		c.g.done <- struct{}{}
	}
}

// wait fails the benchmark if a single request has failed.
func (g *generator) wait() {
	g.t.Helper()
	select {
	case <-g.done:
		if len(g.failure) > 0 {
			g.t.Fatal(<-g.failure)
		}
	case err := <-g.failure:
		g.t.Fatal(err)
	case <-time.After(2 * time.Minute):
		g.t.Fatalf("%d requests got no answer", g.unanswered.Load())
	}
}

// closedLoop sends n requests, keeping streams of them open on each connection.
func (g *generator) closedLoop(n, streams int) {
	g.t.Helper()
	opening := min(n, streams*len(g.conns))
	g.unanswered.Store(int64(n))
	g.unsent.Store(int64(n - opening))
	for _, c := range g.conns {
		c.mu.Lock()
		for i := 0; i < streams && opening > 0; i, opening = i+1, opening-1 {
			c.send()
		}
		c.flush()
		c.mu.Unlock()
	}
	g.wait()
}

// closedLoopFor is closedLoop for a time.
func (g *generator) closedLoopFor(d time.Duration, streams int) {
	stop := time.AfterFunc(d, func() {
		if g.unanswered.Add(-g.unsent.Swap(0)) == 0 {
			g.done <- struct{}{}
		}
	})
	defer stop.Stop()
	g.closedLoop(math.MaxInt32, streams)
}

const longestBurst = 5 * time.Millisecond

// openLoop offers requests at a rate, whatever comes back, and returns their
// latencies. It wakes about once a millisecond and sends all that is due; a
// request's time runs from that waking.
func (g *generator) openLoop(perSecond float64, d time.Duration) (latencies []time.Duration) {
	g.t.Helper()
	runtime.GC()
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // its own pauses would count as the proxy's
	n := int(perSecond * d.Seconds())
	g.unanswered.Store(int64(n))
	g.unsent.Store(0)
	for begin, sent := time.Now(), 0; sent < n; time.Sleep(time.Millisecond) {
		now := time.Now()
		// If the generator itself was held up, it does not make up for all of it.
		due := min(n, int(perSecond*now.Sub(begin).Seconds()))
		if most := sent + int(perSecond*longestBurst.Seconds()); due > most {
			due, begin = most, now.Add(-time.Duration(float64(most)/perSecond*float64(time.Second)))
		}
		for i, c := range g.conns {
			c.mu.Lock()
			for range (due - sent + i) / len(g.conns) {
				c.due = append(c.due, now)
			}
			c.sendDue()
			c.flush()
			c.mu.Unlock()
		}
		sent = due
	}
	g.wait()
	for _, c := range g.conns {
		c.mu.Lock()
		latencies, c.latencies = append(latencies, c.latencies...), c.latencies[:0]
		c.mu.Unlock()
	}
	return latencies
}
