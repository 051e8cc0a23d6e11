package endpoint

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

func TestEveryAddressOfANameIsUsed(t *testing.T) {
	simulate(t, 3, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(30)
		for _, h := range hosts {
			if h.open() != 1 || h.served.Load() < 5 {
				t.Errorf("%v has %d connections, and served %d", h.addr, h.open(), h.served.Load())
			}
		}
	})
}

func TestAddressThatFailsCostsNoRequest(t *testing.T) {
	for _, fault := range []behaviour{dropping, refusing, frozen} {
		for bad := range 2 {
			simulate(t, 2, func(t *testing.T, n *network, hosts []*host) {
				hosts[bad].become(fault)
				n.send().answeredWithin(attemptDelay)
				pass(10 * time.Second)
				// Once it is known, new connections do not wait for it.
				hosts[1-bad].each(func(c *hostConn) { c.socket.Close() })
				pass(0)
				n.exchange(4)
				want(t, "dials of the bad address", hosts[bad].dials.Load(), 1)
			})
		}
	}
}

func TestLastOfManyAddressesIsReachedWithinTheDialTimeout(t *testing.T) {
	simulate(t, mostAddresses, func(_ *testing.T, n *network, hosts []*host) {
		for _, h := range hosts[1:] {
			h.become(dropping)
		}
		n.send().answeredWithin(defaults.Dial / 2)
	})
}

func TestNameThatMovesIsFollowedThoughItsConnectionsAreBusy(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(1)
		moved := n.addHost()
		n.resolveTo(moved)
		for range 16 {
			n.exchange(1)
			pass(time.Second)
		}
		n.exchange(1)
		if hosts[0].open() > 0 || moved.served.Load() == 0 {
			t.Error("it was not followed")
		}

		n.resolveTo(hosts[0])
		want(t, "the probe", n.Probe(t.Context()), nil)
		want(t, "connections to the old address after a probe", moved.open(), 0)
	})
}

func TestOutageOfDNSKeepsTheAddressesButANameThatIsGoneDoesNot(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		redial := func() *pending {
			hosts[0].each(func(c *hostConn) { c.socket.Close() })
			pass(time.Minute)
			return n.send()
		}
		n.exchange(1)
		n.breakDNS(errors.New("SERVFAIL"), false)
		redial().answeredWithin(0)
		n.breakDNS(nil, true)
		redial().answeredWithin(staleWait)
		n.breakDNS(&net.DNSError{IsNotFound: true}, false)
		if err := redial().ends(h2.NotSent, 0); !errors.Is(err, ErrUnreachable) {
			t.Error(err)
		}
	})
}

func TestGuardedNameIsDialledOnlyAtItsAllowedAddresses(t *testing.T) {
	simulate(t, 2, func(t *testing.T, n *network, hosts []*host) {
		n.Endpoint = n.transport.Endpoint(sbi.APIRoot{Scheme: "http", Authority: "producer.test"}, true)
		narrowed := defaults
		narrowed.Allow = []netip.Prefix{netip.PrefixFrom(hosts[1].addr, 32)}
		n.transport.Configure(narrowed)
		n.exchange(4)
		n.resolveTo(hosts[0])
		pass(resolveInterval + time.Second)
		if err := n.send().ends(h2.NotSent, 0); !errors.Is(err, ErrNotAllowed) || errors.Is(err, ErrUnreachable) {
			t.Error(err)
		}
		want(t, "dials outside the list", hosts[0].dials.Load(), 0)
	})
}
