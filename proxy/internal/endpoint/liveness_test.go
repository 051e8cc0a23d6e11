package endpoint

import (
	"errors"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

func TestForgottenConnectionsAreLeftWithinThreeSeconds(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(4)
		n.sendAs(MPS).answeredWithin(0)
		hosts[0].forget()
		lost, lostPOST := n.request(Ordinary, "GET"), n.send()
		pass(3 * time.Second)
		n.exchange(4)
		n.sendAs(MPS).answeredWithin(0)
		// The peer is alive, so the old connection is dead, and its request can be told in time for a retry.
		if err := lost.ends(h2.Unknown, 3*time.Second); !errors.Is(err, errSilent) {
			t.Error(err)
		}
		want(t, "results of the POST", len(lostPOST.done), 0)
		_ = lostPOST.ends(h2.Unknown, closeTime-replayTime+tickPeriod)
		want(t, "connections", hosts[0].open(), 4)
	})
}

func TestPOSTKeepsItsAnswerWhileItsHandlerBlocksOneConnection(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		hosts[0].react = func(*hostConn, uint32) bool {
			time.Sleep(9 * time.Second)
			return false
		}
		n.send().answeredWithin(9 * time.Second)
	})
}

func TestPeerThatTakesChecksForAFloodGetsNoMore(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		hosts[0].react, hosts[0].mostSettings = never, 11
		n.Watch(func(err error) { t.Errorf("it was told %v", err) })
		pass(5 * time.Minute)
		want(t, "dials", hosts[0].dials.Load(), 2)
		call := n.send()
		pass(2 * time.Minute)
		want(t, "results", len(call.done), 0)
	})
}

func TestPeerThatPausesLosesNoAnswer(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(1)
		hosts[0].become(frozen)
		call := n.send()
		pass(time.Minute)
		hosts[0].become(serving)
		call.answeredWithin(time.Second)
	})
}

func TestPeerThatIsSilentOnAllConnectionsIsGivenUpAfterPingAndWrite(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(1)
		hosts[0].become(frozen)
		call := n.send()
		pass(70*time.Second - 1)
		want(t, "results", len(call.done), 0)
		_ = call.ends(h2.Unknown, time.Second)
	})
}

func TestSlowAnswerKeepsItsConnection(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		hosts[0].react = never
		call := n.send()
		pass(2 * time.Minute)
		want(t, "results", len(call.done), 0)
		want(t, "dials", hosts[0].dials.Load(), 2)
		want(t, "PINGs, on the idle connection alone", hosts[0].pings.Load(), 1)
	})
}

func TestPeerThatAcknowledgesNoSettingsIsJudgedByPingAlone(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		hosts[0].react, hosts[0].noAcks = never, true
		n.Watch(func(err error) { t.Errorf("it was told %v", err) })
		call := n.send()
		pass(5 * time.Minute)
		want(t, "results", len(call.done), 0)
		want(t, "dials", hosts[0].dials.Load(), 2)
	})
}

func TestIdleEndpointPingsEachMinuteAndThenHoldsNothing(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.transport.Configure(Settings{Limits: Limits{Dial: time.Second, Write: time.Second, Idle: 150 * time.Second, Ping: time.Minute}})
		n.exchange(2)
		pass(150 * time.Second)
		want(t, "connections at the limit", hosts[0].open(), 2)
		want(t, "PINGs", hosts[0].pings.Load(), 2*2)
		pass(2 * tickPeriod)
		want(t, "connections", hosts[0].open(), 0)
		want(t, "endpoints with a timer", len(n.transport.active), 0)
		n.exchange(1)
	})
}

func TestOldConnectionsAreReplacedWithoutAGap(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		busy := func(d time.Duration) {
			for range d / time.Second {
				n.exchange(2)
				pass(time.Second)
			}
		}
		busy(maxAge - time.Second)
		want(t, "dials", hosts[0].dials.Load(), 2)
		busy(5 * time.Second)
		want(t, "dials after the age", hosts[0].dials.Load(), 4)
		hosts[0].become(refusing)
		busy(maxAge + time.Minute) // on the last connection, which stays
	})
}

func TestWatchedPeerShowsAsDownWithinFiveSecondsAndAsBack(t *testing.T) {
	for name, die := range map[string]func(*host){
		"killed":    (*host).kill,
		"frozen":    func(h *host) { h.become(frozen) },
		"unplugged": func(h *host) { h.become(dropping); h.forget() },
	} {
		for phase := time.Duration(0); phase < 2*time.Second; phase += 250 * time.Millisecond {
			simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
				changes := make(chan error, 8)
				n.Watch(func(err error) { changes <- err })
				pass(time.Minute + phase)
				want(t, "connections", hosts[0].open(), 1)
				die(hosts[0])
				if pass(5 * time.Second); len(changes) != 1 || <-changes == nil {
					t.Fatalf("%s at %v: not down", name, phase)
				}
				pass(time.Minute)
				hosts[0].become(serving)
				if pass(4 * time.Second); len(changes) != 1 || <-changes != nil {
					t.Fatalf("%s at %v: not back", name, phase)
				}
			})
		}
	}
}

func TestWatchedPeerBehindAForgetfulMiddleboxStaysUpAndLosesNoRequest(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.Watch(func(err error) { t.Errorf("it was told %v", err) })
		n.exchange(2)
		pass(time.Hour)
		hosts[0].forget()
		pass(3 * time.Second)
		n.exchange(4)

		first := true // of the two connections, the other lives on
		hosts[0].each(func(c *hostConn) {
			c.forgotten.Store(first)
			first = false
		})
		pass(3 * time.Second)
		n.exchange(4)
	})
}

func TestProbeUsesANewConnectionAndRetiresTheOld(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(2)
		hosts[0].become(refusing)
		if n.Probe(t.Context()) == nil {
			t.Error("an old connection passed the probe")
		}
		n.exchange(1)
		hosts[0].become(serving)
		hosts[0].forget()
		want(t, "the probe", n.Probe(t.Context()), nil)
		n.exchange(4)
	})
}

func TestNewSettingsAndRetirementLetRequestsFinish(t *testing.T) {
	for name, change := range map[string]func(*network){
		"settings": func(n *network) {
			changed := defaults
			changed.DSCP++
			n.transport.Configure(changed)
		},
		"retirement": func(n *network) { n.Retire() },
	} {
		simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
			hosts[0].react = func(*hostConn, uint32) bool {
				time.Sleep(900 * time.Millisecond)
				return false
			}
			call := n.send()
			pass(time.Millisecond)
			change(n)
			call.answeredWithin(time.Second)
			want(t, name+": connections", hosts[0].open(), 0)
			n.send().answeredWithin(time.Second)
		})
	}
}

func TestConnectionsWithOnlyKeptStreamsAreBounded(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		hosts[0].react = never
		for range 12 {
			call := n.send()
			pass(time.Millisecond)
			call.Cancel(true)
			want(t, "the probe", n.Probe(t.Context()), nil) // which retires the connection
		}
		pass(tickPeriod)
		want(t, "connections, with the one in use", hosts[0].open(), 8+1)
	})
}
