package h2

import (
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

type lagRecorder struct {
	serveFunc
	waits []time.Duration
}

func (r *lagRecorder) Lagging(wait time.Duration) { r.waits = append(r.waits, wait) }

func TestLagIsTheTimeThatInputHasWaited(t *testing.T) {
	listener := plain.listen(t)
	defer listener.Close()
	peer, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer peer.Close()
	socket, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	_ = socket.(*net.TCPConn).SetReadBuffer(1 << 20)
	recorder := new(lagRecorder)
	c := &serverConn{handler: recorder}
	c.socket, c.arrived = socket, time.Now()
	// step reads one backlogStep after a time, with some more of them left in the socket.
	step := func(after time.Duration, left int) {
		_, _ = peer.Write(make([]byte, (left+1)*backlogStep-unread(socket)))
		_, _ = io.ReadFull(socket, make([]byte, backlogStep))
		testenv.Eventually(t, "the rest has arrived", func() bool { return unread(socket) == left*backlogStep })
		c.arrived = c.arrived.Add(after)
		c.read(backlogStep)
	}
	// Bursts after a pause say nothing about the reader's speed.
	step(time.Hour, 1)
	step(time.Hour, 0)
	step(time.Hour, 2)
	if len(recorder.waits) > 0 {
		t.Fatalf("a reader that has been idle lags by %v", recorder.waits)
	}
	// One pause counts once, whatever waits behind it, and is forgotten after the next byte that is timed.
	const ms = time.Millisecond
	for _, after := range []time.Duration{60 * ms, ms, ms, ms, ms, ms} {
		step(after, 2)
	}
	if want := []time.Duration{60 * ms, 61 * ms, 61 * ms, 61 * ms, 2 * ms, 2 * ms}; !slices.Equal(recorder.waits, want) {
		t.Errorf("the lags are %v, want %v", recorder.waits, want)
	}
}
