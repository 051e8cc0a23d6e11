package endpoint

import (
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestBoundsOfAddressesAndConnectionsAreExact(t *testing.T) {
	// with runs a try in a simulation with n hosts, or one.
	with := func(many bool, try func(n *network, hosts []*host, count int) bool) func(*testing.T, int) bool {
		return func(t *testing.T, count int) (taken bool) {
			simulate(t, map[bool]int{true: count, false: 1}[many], func(_ *testing.T, n *network, hosts []*host) { taken = try(n, hosts, count) })
			return taken
		}
	}
	testenv.TryBounds(t, testenv.NoRig, []testenv.Bound[*testing.T]{
		{What: "addresses of a name", Most: 16, Takes: with(true, func(n *network, hosts []*host, count int) bool {
			for _, h := range hosts[:count-1] {
				h.become(refusing)
			}
			return n.Probe(n.t.Context()) == nil
		})},
		{What: "addresses with a connection", Most: 8, Takes: with(true, func(n *network, hosts []*host, count int) bool {
			n.exchange(100)
			for _, h := range hosts {
				count -= h.open()
			}
			return count == 0
		})},
		{What: "connections that have only kept streams", Most: 8, Takes: with(false, func(n *network, hosts []*host, count int) bool {
			hosts[0].react = never
			for range count {
				call := n.send()
				pass(time.Millisecond)
				call.Cancel(true)
				want(n.t, "the probe", n.Probe(n.t.Context()), nil) // which retires the connection
			}
			pass(tickPeriod)
			return hosts[0].open() == count+1
		})},
	})
}
