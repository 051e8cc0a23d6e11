package lab

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestCentreHoldsTenThousandMessages(t *testing.T) {
	s := newScript(t, Options{})
	for n := 1; n <= 10_001; n++ {
		problem, _ := errors.AsType[*sbi.Problem](s.Centre.Send("1", Draft{To: s.bob.Number, Text: "x"}))
		if (problem != nil) != (n > 10_000) || problem != nil && problem.Cause != "SERVICE_CENTRE_CONGESTION" {
			t.Fatalf("message %d got %v", n, problem)
		}
	}
}

func TestCentreKeepsAMessageForAnHour(t *testing.T) {
	for age, want := range map[time.Duration]State{time.Hour - 1: Held, time.Hour: Expired, time.Hour + 1: Expired} {
		s := newScript(t, Options{})
		if err := s.Centre.Send("1", Draft{To: s.bob.Number, Text: "x"}); err != nil {
			t.Fatal(err)
		}
		testenv.Eventually(t, "the retry is set", func() bool { return s.time.Pending() == 1 })
		s.Centre.mu.Lock() // keeps the retry from reading the clock before it has moved all the way
		s.time.Advance(age)
		s.Centre.mu.Unlock()
		testenv.Eventually(t, "the retry is over", func() bool { r := s.Centre.Ledger()[0]; return r.Attempts == 2 || r.State != Held })
		if got := s.Centre.Ledger()[0].State; got != want {
			t.Errorf("after %v it is %s", age, got)
		}
	}
}

func TestLedgerKeepsTheNewest(t *testing.T) {
	s := newScript(t, Options{})
	for n := 1; n <= 10_001; n++ {
		if err := s.Centre.Send("1", Draft{To: SinkNumber, Text: fmt.Sprint(n)}); err != nil {
			t.Fatal(err)
		} else if n < 9_999 {
			continue
		}
		if ledger := s.Centre.Ledger(); len(ledger) != min(n, 10_000) || ledger[0].Text != fmt.Sprint(max(1, n-9_999)) {
			t.Errorf("after %d messages it has %d, from %q", n, len(ledger), ledger[0].Text)
		}
	}
}

func TestInboxKeepsTheNewest(t *testing.T) {
	s := newScript(t, Options{})
	meter := s.StartNIDD(Port{}).AddMeter(1, nil)
	for n := 1; n <= 101; n++ {
		s.alice.file(Message{Text: fmt.Sprint(n)})
		meter.receive(fmt.Append(nil, n))
		inbox, commands, oldest := s.alice.Inbox(), meter.Commands(), fmt.Sprint(max(1, n-99))
		if len(inbox) != min(n, 100) || inbox[0].Text != oldest || len(commands) != len(inbox) || string(commands[0]) != oldest {
			t.Fatalf("after %d, the phone has %d from %q, and the meter %d from %q", n, len(inbox), inbox[0].Text, len(commands), commands[0])
		}
		if _, err := s.alice.Await(t.Context(), 1); (err != nil) != (n > 100) {
			t.Fatalf("the first of %d messages: %v", n, err)
		}
	}
}

func TestUDMKeepsASubscribersNewestSubscriptions(t *testing.T) {
	for count := 7; count <= 9; count++ {
		s := newScript(t, Options{})
		path := "/nudm-sdm/v2/" + s.alice.SUPI + "/sdm-subscriptions"
		for range count {
			s.request("POST", path, sbi.MediaJSON, subscriptionRequest)
		}
		if kept := s.UDM.Registration(s.alice).Subscriptions; kept != min(count, 8) || s.request("DELETE", path+"/1", "", "").Succeeded() != (count <= 8) {
			t.Errorf("of %d, it keeps %d, or not the newest", count, kept)
		}
	}
}

func TestATextOfTooManySegmentsIsRefused(t *testing.T) {
	s := newScript(t, Options{})
	for segments := 254; segments <= 256; segments++ {
		before := s.Centre.Totals().Submitted
		err := s.Centre.Send("1", Draft{To: SinkNumber, Text: strings.Repeat("a", 153*(segments-1)+1)})
		if sent := s.Centre.Totals().Submitted - before; (err != nil) != (segments > 255) || err == nil && sent != segments {
			t.Errorf("%d segments: %d were sent, %v", segments, sent, err)
		}
	}
}

// In a bubble, time moves only once every phone is idle, so no turn is lost.
func TestFloodKeepsToItsRateItsCrowdAndItsMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(Options{})
		defer l.Close()
		var waiting atomic.Int32
		release := make(chan struct{})
		l.Connect(sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message {
			waiting.Add(1)
			<-release
			return refuse(http.StatusServiceUnavailable, sbi.CauseNFCongestion, "full")
		}))
		start := time.Now()
		at := func(elapsed time.Duration) FloodStatus {
			time.Sleep(time.Until(start.Add(elapsed)))
			synctest.Wait()
			return l.Flood()
		}
		l.StartFlood(FloodOptions{})
		l.StartFlood(FloodOptions{}) // changes nothing
		for _, c := range [][2]int{{500, 150}, {660, 198}, {670, 200}, {59_000, 200}} {
			if got := at(time.Duration(c[0]) * time.Millisecond); got.Sent != c[1] || int(waiting.Load()) != c[1] {
				t.Errorf("after %d ms: %+v, want %d sent", c[0], got, c[1])
			}
		}
		close(release)
		if got := at(time.Minute - 1); got != (FloodStatus{On: true, Sent: 200 + 297, Refused: 200 + 297}) {
			t.Errorf("just before its end: %+v", got)
		}
		if ended := at(time.Minute); ended.On || at(time.Minute+time.Second) != ended {
			t.Errorf("at its end: %+v, and then %+v", ended, l.Flood())
		}
		l.StartFlood(FloodOptions{})
		if l.StopFlood(); l.Flood().On {
			t.Error("the flood is on after StopFlood")
		}
	})
}
