package h2

import (
	"bytes"
	"fmt"
	"maps"
	"net"
	"os/exec"
	"regexp"
	"sync"
	"testing"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// These tests meet the transport where users do: on the port of the real binary.

func TestSBIPortPassesH2spec(t *testing.T) {
	h2spec := testenv.Program(t, "h2spec")
	host, port, _ := net.SplitHostPort(testnode.Start(t, "store: memory\noverload: {maxLag: 0s}\n").SBI)
	report, err := exec.Command(h2spec, "--host", host, "--port", port, "--timeout", "10").CombinedOutput()
	if err != nil || !regexp.MustCompile(`(?m)^145 tests, 145 passed`).Match(report) {
		t.Errorf("%v\n%s", err, report[max(0, len(report)-6000):])
	}
}

// keepSending has ordinary and MPS requests relayed until the test ends.
func keepSending(t *testing.T, addr, target string) {
	client := startClient(t, plain, addr, ClientOptions{})
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	for _, priority := range []string{"1", "24"} {
		wg.Go(func() {
			for t.Context().Err() == nil && !t.Failed() {
				req := post(pattern(500))
				req.Header = sbi.Header{{Name: sbi.HeaderTargetAPIRoot, Value: target}, {Name: sbi.HeaderMessagePriority, Value: priority}}
				call := send(t, client, req)
				if await(t, call.done); call.resp == nil || !bytes.Equal(call.resp.Body, req.Body) {
					t.Errorf("a bystander of priority %s got %+v, %v", priority, call.resp, call.err)
				}
			}
		})
	}
}

func TestNodeOutlastsMisbehavingConsumersUnderAMemoryCap(t *testing.T) {
	const megabyte = 1 << 20
	target := "http://" + startServer(t, plain, ServerOptions{}, func(s *Stream) {
		switch size := s.Request.Header.Get("x-size"); size {
		case "":
			echo(s)
		case "never":
			s.OnCancel(releaser{s}, 0)
		default:
			sized(s)
		}
	}).addr
	n := testnode.New(t)
	// Each of the two hogs below asks it to hold more than this.
	n.Wrapper = []string{"/bin/sh", "-c", `ulimit -d 393216; exec "$@"`, "sh"}
	// No time limit may free what they hold, however slow the machine.
	n.Configure("store: memory\nlimits: {buffers: 32MiB}\noverload: {maxLag: 0s}\ntimeouts: {read: 10m, write: 10m, request: 10m, dial: 1m}\n")
	n.Start()
	keepSending(t, n.SBI, target)

	floods := maps.Clone(floodsOfEitherSide)
	maps.Copy(floods, floodsOfConsumers)
	floods["rapid reset of relayed requests"] = func(p *peer, n uint32) error {
		_ = opening(true, sbi.HeaderTargetAPIRoot, target, "x-size", "never")(p, n)
		return p.WriteRSTStream(2*n+5, http2.ErrCodeCancel)
	}
	for name, f := range floods {
		t.Run(name, func(t *testing.T) {
			p := dialPeer(t, n.SBI)
			p.request(1, true)
			p.request(3, false)
			f.refused(p)
		})
	}
	t.Run("uploads that never end", func(t *testing.T) {
		p, body := dialPeer(t, n.SBI), pattern(megabyte)
		for id := uint32(1); id < 800; id += 2 {
			p.request(id, false)
			p.body(id, false, body)
		}
		p.skipTo("HEADERS 799 503")
	})
	t.Run("a window that never opens", func(t *testing.T) {
		p := dialPeer(t, n.SBI)
		p.settle(windowOf(0))
		for id := uint32(1); id < 800; id += 2 {
			p.request(id, true, sbi.HeaderTargetAPIRoot, target, "x-size", fmt.Sprint(megabyte))
			p.skipTo(fmt.Sprintf("HEADERS %d ", id))
		}
	})
}
