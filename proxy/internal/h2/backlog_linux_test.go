package h2

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

type lagRecorder struct {
	serveFunc
	waits []time.Duration
}

func (r *lagRecorder) Lagging(wait time.Duration) { r.waits = append(r.waits, wait) }

func TestLagIsTheBacklogOverTheRateOfReading(t *testing.T) {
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
	step(60*time.Millisecond, 2)
	if len(recorder.waits) != 1 || recorder.waits[0] != 120*time.Millisecond {
		t.Errorf("the lag is %v", recorder.waits)
	}
}
