package endpoint

import (
	"context"
	"errors"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

func withShards(t *testing.T, shards int) {
	before := percpu.Shards
	percpu.Shards = shards
	t.Cleanup(func() { percpu.Shards = before })
}

// runAt lets one tick pass as if requests had come at a rate, and returns the number of shards.
func (n *network) runAt(rate int) (shards int) {
	n.started.Store(int64(rate) / int64(time.Second/tickPeriod))
	pass(tickPeriod)
	for range n.eachShard {
		shards++
	}
	return shards + 1
}

// sharded runs a test whose requests go to a second shard, which has its connection.
func sharded(t *testing.T, test func(t *testing.T, n *network, h *host)) {
	withShards(t, 2)
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(1)
		n.runAt(shardRate)
		n.processor.Store(1)
		n.exchange(1)
		want(t, "connections", hosts[0].open(), leastConns+1)
		test(t, n, hosts[0])
	})
}

func TestShardsFollowTheRate(t *testing.T) {
	withShards(t, 3)
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(1)
		for _, c := range [][2]int{{shardRate - 2, 1}, {shardRate, 2}, {shardRate / 2, 2}, {shardRate/2 - 2, 1}, {100 * shardRate, 3}} {
			want(t, "shards", n.runAt(c[0]), c[1])
		}
		for processor := range int32(3) {
			n.processor.Store(processor)
			n.exchange(2)
		}
		want(t, "connections", hosts[0].open(), leastConns+2)
		want(t, "shards", n.runAt(0), 1)
		want(t, "connections", hosts[0].open(), leastConns)
	})
}

func TestShardStartsARequestWithoutTheParentsLock(t *testing.T) {
	sharded(t, func(t *testing.T, n *network, _ *host) {
		n.Endpoint.mu.Lock()
		defer n.Endpoint.mu.Unlock()
		n.exchange(3)
	})
}

func TestShardThatCannotConnectCostsNoRequest(t *testing.T) {
	withShards(t, 2)
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(1)
		n.runAt(shardRate)
		hosts[0].become(refusing)
		n.processor.Store(1)
		n.exchange(20)
		want(t, "dials", hosts[0].dials.Load(), leastConns+1)
	})
}

func TestParentResendsWhatAShardsPeerRefuses(t *testing.T) {
	sharded(t, func(t *testing.T, n *network, h *host) {
		served, refused := h.served.Load(), false
		h.become(refusing)
		h.react = func(c *hostConn, stream uint32) bool {
			if refused {
				return false
			}
			refused = true
			return c.WriteGoAway(max(stream, 2)-2, http2.ErrCodeNo, nil) == nil
		}
		p := n.send()
		p.answeredWithin(0)
		want(t, "resends", p.Resends(), 1)
		want(t, "served", h.served.Load(), served+1)
	})
}

func TestCallOnAShardCanBeCancelledBeforeAndAfterItMoves(t *testing.T) {
	sharded(t, func(t *testing.T, n *network, h *host) {
		for _, refusals := range []int{0, 1} {
			h.react = func(c *hostConn, stream uint32) bool {
				if refusals--; refusals >= 0 {
					_ = c.WriteRSTStream(stream, http2.ErrCodeRefusedStream)
				}
				return true
			}
			p := n.send()
			pass(time.Millisecond)
			if detached, sent := p.Cancel(false); !detached || !sent {
				t.Errorf("detached %v, sent %v", detached, sent)
			}
		}
	})
}

func TestRequestThatAShardHasLostIsNotSentAgain(t *testing.T) {
	sharded(t, func(t *testing.T, n *network, h *host) {
		served := h.served.Load()
		h.react = func(c *hostConn, _ uint32) bool { return c.socket.Close() == nil }
		_ = n.send().ends(h2.Unknown, 0)
		want(t, "served", h.served.Load(), served)
		h.kill()
		if err := n.send().ends(h2.NotSent, 0); !errors.Is(err, ErrUnreachable) {
			t.Error(err)
		}
	})
}

func TestProbeAndRetireReachTheShards(t *testing.T) {
	sharded(t, func(t *testing.T, n *network, h *host) {
		want(t, "probe", n.Probe(context.Background()), nil)
		want(t, "connections after the probe", h.open(), 1)
		n.exchange(2)
		n.Retire()
		want(t, "connections after Retire", h.open(), 0)
	})
}
