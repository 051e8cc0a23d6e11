package smsc

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

func (r *rig) Errorf(format string, args ...any) { r.t.Errorf(format, args...) }

func tryBounds(t *testing.T, o Options, bounds ...testenv.Bound[*rig]) {
	testenv.TryBounds(t, func(t *testing.T, try func(*rig)) { withCentre(t, o, try) }, bounds)
}

func TestMPSHasItsRoomAboveEachBoundAndNoMore(t *testing.T) {
	fill := func(what string, most int, away string, send func(r *rig, i int) bool) testenv.Bound[*rig] {
		return testenv.Bound[*rig]{What: what, Most: most, Takes: func(r *rig, n int) (taken bool) {
			r.peers.Answer(away, phoneAway)
			for i := range n {
				taken = send(r, i)
			}
			return taken
		}}
	}
	fromPhone := func(r *rig, _ int) bool { return r.sendMPS(alice, r.text("+"+bobNumber, "hi")).Succeeded() }
	fromApp := func(priority sbi.Priority) func(*rig, int) bool {
		return func(r *rig, i int) bool {
			m := fromApplication(strconv.Itoa(i), "hi")
			m.Priority = priority
			return r.submit(m) == nil
		}
	}
	tryBounds(t, Options{}, fill("for a phone, ordinary", 100, toBob, fromApp(24)), fill("for a phone", 200, toBob, fromPhone))
	tryBounds(t, Options{MaxPerSender: 3}, fill("from a phone", 6, toBob, fromPhone))
	tryBounds(t, Options{MaxPerApplication: 3}, fill("from an application, ordinary", 3, toBob, fromApp(24)), fill("from an application", 6, toBob, fromApp(1)))
	tryBounds(t, Options{MaxMessages: 20}, fill("in all", 22, toBob, fromPhone))
	tryBounds(t, Options{MaxPerRecipient: 2, MaxPerSender: 3},
		fill("reports", 10, toAlice, func(r *rig, _ int) bool { return r.sendMPS(alice, r.tracked("hi")).Succeeded() }))
}

func TestAttemptsAtOneTimeAreBounded(t *testing.T) {
	attempts := func(priority sbi.Priority) func(*rig, int) bool {
		return func(r *rig, n int) bool {
			r.peers.Stall("/mt-sm-infos/")
			for i := range n {
				m := fromApplication(strconv.Itoa(i), "hi")
				m.To, m.Priority = address(fmt.Sprint("+1555", i)), priority
				r.must(r.submit(m))
			}
			return len(r.peers.Calls("/mt-sm-infos/")) == n
		}
	}
	tryBounds(t, Options{MaxDeliveries: 4, GatewayFallback: true, NoUDM: func() bool { return true }},
		testenv.Bound[*rig]{What: "ordinary", Most: 4, Takes: attempts(24)}, testenv.Bound[*rig]{What: "MPS", Most: 8, Takes: attempts(1)})
}

func TestBoundsOfTimesAndLookups(t *testing.T) {
	ms := func(n int) time.Duration { return time.Duration(n) * time.Millisecond }
	after := func(d time.Duration, resp *sbi.Message) sbi.HandlerFunc {
		return func(ctx context.Context, _ *sbi.Message) *sbi.Message {
			select {
			case <-time.After(d):
				return resp.Clone()
			case <-ctx.Done():
				return nftest.Unanswered()
			}
		}
	}
	tryBounds(t, Options{NumberLifetime: time.Minute}, []testenv.Bound[*rig]{
		{What: "ms of a number whose phone has left", Most: 59_999, Takes: func(r *rig, n int) bool {
			r.must(r.Deactivated(r.t.Context(), bob))
			r.sleep(ms(n))
			return r.send(alice, r.text("+"+bobNumber, "hi")).Succeeded()
		}},
		{What: "ms of a phone's last message", Most: 3_599_999, Takes: func(r *rig, n int) bool {
			s := r.text("+"+bobNumber, "once")
			r.send(alice, s)
			r.Close() // so that its pollers need not run for an hour
			r.sleep(ms(n))
			r.start()
			s.RejectDuplicates = true
			r.send(alice, s)
			return len(r.peers.Calls(toBob)) == 1
		}},
		{What: "seconds for the UDM", Most: 4, Takes: func(r *rig, n int) bool {
			r.peers.On(routingQuery, after(ms(1000*n+999), nftest.Refusal(404, "ABSENT_SUBSCRIBER_SM")))
			m := fromApplication("1", "hi")
			m.To = address("+" + daveNumber)
			return !errors.Is(r.submit(m), message.ErrNoLookup)
		}},
		{What: "seconds that a cancellation waits", Most: 1, Takes: func(r *rig, n int) bool {
			r.peers.On(toBob, after(ms(1000*n+999), phoneAway))
			r.must(r.submit(fromApplication("1", "hi")))
			return !errors.Is(r.core.Cancel(r.t.Context(), bobNumber, "1"), message.ErrBeingSent)
		}},
		{What: "alerts that wait for the UDM", Most: 64, Takes: func(r *rig, n int) bool {
			r.peers.Stall("id-translation-result")
			for i := range n {
				r.alert(fmt.Sprintf("imsi-00102%010d", i))
			}
			return len(r.peers.Calls("id-translation-result")) == n
		}},
		{What: "bytes of a traceparent", Most: 128, Takes: func(r *rig, n int) bool {
			r.serve(nftest.With(r.request(alice, r.text("+"+bobNumber, "hi")), sbi.HeaderTraceparent, strings.Repeat("0", n)))
			return r.peers.Calls(toBob)[0].Header.Get(sbi.HeaderTraceparent) != ""
		}},
		{What: "seconds of a time stamp's shift", Most: 3599, Takes: func(r *rig, n int) bool {
			r.core.recipients.reserveTimestamps(bobNumber, time.Now(), n)
			return r.core.recipients.reserveTimestamps(bobNumber, time.Now(), 1).After(time.Now())
		}},
		{What: "recipients", Most: 65_536, Takes: func(r *rig, n int) bool {
			for i := range n {
				r.core.recipients.reserveTimestamps(strconv.Itoa(i), time.Now(), 1)
			}
			return r.core.recipients.reserveTimestamps("0", time.Now(), 1).After(time.Now())
		}},
		{What: "senders' numbers", Most: 65_536, Takes: func(r *rig, n int) bool {
			for i := range n {
				r.core.udm.translations.Add(strconv.Itoa(i), translation{"1", time.Now().Add(time.Minute)})
			}
			number, _ := r.core.udm.numberOf(r.t.Context(), "0", nil)
			return number != ""
		}},
	}...)
}
