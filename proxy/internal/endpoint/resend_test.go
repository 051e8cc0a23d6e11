package endpoint

import (
	"errors"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

func TestRecycledConnectionsCostNoRequestAndRepeatNone(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		const each = 3
		hosts[0].react = func(c *hostConn, stream uint32) bool {
			if c.requests == each {
				_ = c.WriteGoAway(stream, http2.ErrCodeNo, nil)
			}
			return c.requests > each
		}
		var calls []*pending
		for range 200 {
			calls = append(calls, n.send())
		}
		for _, call := range calls {
			call.answeredWithin(0)
		}
		want(t, "requests processed", hosts[0].served.Load(), 200)
	})
}

func TestRefusedRequestIsResentWithBackoffSevenTimes(t *testing.T) {
	for name, refuse := range map[string]func(*hostConn, uint32){
		"REFUSED_STREAM": func(c *hostConn, id uint32) { _ = c.WriteRSTStream(id, http2.ErrCodeRefusedStream) },
		"GOAWAY of all":  func(c *hostConn, _ uint32) { _ = c.WriteGoAway(0, http2.ErrCodeNo, nil) },
	} {
		for refusals, outcome := range map[int32]h2.Outcome{7: h2.Answered, 8: h2.Refused} {
			simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
				left := refusals
				hosts[0].react = func(c *hostConn, id uint32) bool {
					hosts[0].mu.Lock()
					left--
					refused := left >= 0
					hosts[0].mu.Unlock()
					if refused {
						refuse(c, id)
					}
					return refused
				}
				start, call := time.Now(), n.send()
				if err := call.ends(outcome, time.Second); errors.Is(err, ErrUnreachable) {
					t.Errorf("%s: %v", name, err)
				}
				want(t, name+": time", time.Since(start), 315*time.Millisecond)
				want(t, name+": resends", call.Resends(), 7)
			})
		}
	}
}

func TestRequestThatMayHaveBeenProcessedIsNotResent(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		hosts[0].react = func(c *hostConn, _ uint32) bool { return c.socket.Close() == nil }
		call := n.send()
		if err := call.ends(h2.Unknown, 0); errors.Is(err, ErrUnreachable) || call.Resends() > 0 {
			t.Errorf("%v after %d resends", err, call.Resends())
		}
	})
}

func TestCancelSaysWhetherThePeerMayHaveTheRequest(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		cancel := func(where string, call *pending, wantSent bool) {
			synctest.Wait()
			if detached, sent := call.Cancel(false); !detached || sent != wantSent {
				t.Errorf("%s: detached %t, sent %t", where, detached, sent)
			}
			pass(time.Minute)
			want(t, where+": results", len(call.done), 0)
		}
		hosts[0].become(dropping)
		cancel("waiting for a dial", n.send(), false)
		hosts[0].become(serving)
		refusing := true
		hosts[0].react = func(c *hostConn, id uint32) bool {
			return !refusing || c.WriteRSTStream(id, http2.ErrCodeRefusedStream) == nil
		}
		cancel("in a backoff", n.send(), false)
		refusing = false
		cancel("sent", n.send(), true)
	})
}

func TestPeerThatHangsUpAtOnceIsDialledThriceBeforeItIsUnreachable(t *testing.T) {
	for hangUps, outcome := range map[int32]h2.Outcome{2*3 - 1: h2.Answered, 2 * 3: h2.NotSent} {
		simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
			hosts[0].hangUps.Store(hangUps)
			if err := n.send().ends(outcome, 0); errors.Is(err, ErrUnreachable) != (outcome == h2.NotSent) {
				t.Error(err)
			}
		})
	}
}

func TestRefusedConnectionIsUnreachableAtOnce(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(1)
		hosts[0].kill()
		for range 3 {
			if err := n.send().ends(h2.NotSent, 0); !errors.Is(err, ErrUnreachable) || !errors.Is(err, syscall.ECONNREFUSED) {
				t.Fatal(err)
			}
		}
		hosts[0].become(serving)
		n.exchange(1)
	})
}

func TestRequestsUseTwoConnections(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(10)
		open := hosts[0].each(func(c *hostConn) {
			if c.requests < 4 {
				t.Errorf("a connection has carried %d of 10 requests", c.requests)
			}
		})
		want(t, "connections", open, 2)
	})
}

func TestOneConnectionServesWhileTheSecondCannotBeDialled(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		n.exchange(1)
		hosts[0].become(refusing)
		closed := false
		hosts[0].each(func(c *hostConn) { closed = closed || c.socket.Close() == nil })
		synctest.Wait()
		n.exchange(10)
		want(t, "dials", hosts[0].dials.Load(), 3)
		pass(redialPause)
		n.exchange(10)
		want(t, "dials after the pause", hosts[0].dials.Load(), 4)
	})
}

func TestLimitsOfConnectionsAndOfWaitingRequestsAreExact(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network, hosts []*host) {
		hosts[0].react, hosts[0].settings = never, []http2.Setting{{ID: http2.SettingMaxConcurrentStreams, Val: 1}}
		for range 32 {
			n.send()
		}
		synctest.Wait()
		for range 65536 {
			n.send()
		}
		want(t, "connections", hosts[0].open(), 32)
		want(t, "one more", n.Send(new(Call), Ordinary, nil, nil), ErrBusy)
		n.sendAs(MPS)
		want(t, "with those of MPS", hosts[0].open(), 34)
	})
}
