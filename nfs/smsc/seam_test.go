package smsc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// recordingApplications owns the number 7000, and notes what has been committed.
type recordingApplications struct {
	mu     sync.Mutex
	events []string
}

func (*recordingApplications) Owns(number string) bool { return number == "7000" }

func (*recordingApplications) HasRoom(context.Context, *message.Message) bool { return true }

func (a *recordingApplications) note(tx *member.Tx, event string) error {
	tx.OnCommit(func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.events = append(a.events, event)
	})
	return nil
}

func (a *recordingApplications) Receive(_ context.Context, tx *member.Tx, m *message.Message) error {
	return a.note(tx, fmt.Sprint(len(m.Parts), " from ", m.From))
}

func (a *recordingApplications) Finished(_ context.Context, tx *member.Tx, m *message.Message, r message.Result) error {
	return a.note(tx, m.ID+" "+r.Status.String())
}

func withApplication(t *testing.T, o Options, test func(r *rig, expectEvents func(...string))) {
	withCentre(t, o, func(r *rig) {
		synctest.Wait()
		a := new(recordingApplications)
		r.core.applications = a
		test(r, func(want ...string) {
			r.t.Helper()
			synctest.Wait()
			a.mu.Lock()
			defer a.mu.Unlock()
			if !slices.Equal(a.events, want) {
				r.t.Fatalf("the application was told %q, want %q", a.events, want)
			}
		})
	})
}

func packed(texts ...string) (parts []sms.Packed) {
	for _, text := range texts {
		p, _ := sms.UserData{Data: []byte(text)}.Pack()
		parts = append(parts, p)
	}
	return parts
}

func fromApplication(id string, texts ...string) *message.Message {
	return &message.Message{ID: id, Application: "app", From: address("7000"), To: address("+" + bobNumber), Parts: packed(texts...), Priority: sbi.DefaultPriority}
}

func (r *rig) submit(m *message.Message) error {
	defer synctest.Wait()
	return r.core.Submit(r.t.Context(), m, nil)
}

func TestLongMessageHasOneResultAndResumesAtItsPart(t *testing.T) {
	withApplication(t, Options{}, func(r *rig, expectEvents func(...string)) {
		answers := r.peers.Stall(toBob)
		r.must(r.submit(fromApplication("1", "a", "b", "c")))
		if err := r.submit(fromApplication("1", "again")); !errors.Is(err, message.ErrDuplicate) {
			r.t.Errorf("the same ID gave %v", err)
		}
		r.acked(r.sendMPS(alice, r.text("+"+bobNumber, "urgent")))
		for _, answer := range []*sbi.Message{phoneAck, phoneAck, phoneAway} {
			answers <- answer.Clone()
		}
		expectEvents()
		if err := r.core.Replace(r.t.Context(), bobNumber, "1", func(*message.Message) error { return nil }, nil); !errors.Is(err, message.ErrBeingSent) {
			r.t.Errorf("replacing half a message gave %v", err)
		}
		r.comeBack()
		r.expectTexts(toBob, "a", "urgent", "b", "b", "c")
		expectEvents("1 delivered")
	})
}

func TestWaitingMessageIsCancelledReplacedOrExpires(t *testing.T) {
	withApplication(t, Options{MaxPerApplication: 4}, func(r *rig, expectEvents func(...string)) {
		ctx := r.t.Context()
		scheduled := func(id, key string, validity time.Duration) *message.Message {
			m := fromApplication(id, id)
			m.NotBefore, m.ReplaceKey = time.Now().Add(time.Minute), key
			m.ValidUntil = m.NotBefore.Add(validity)
			return m
		}
		for _, m := range []*message.Message{scheduled("1", "", time.Hour), scheduled("2", "k", time.Hour), scheduled("3", "", time.Hour), scheduled("4", "", time.Second), scheduled("5", "k", time.Hour)} {
			r.must(r.submit(m))
		}
		if err := r.submit(fromApplication("6", "6")); !errors.Is(err, message.ErrSenderFull) {
			r.t.Errorf("one too many gave %v", err)
		}
		r.must(r.core.Cancel(ctx, bobNumber, "1"))
		if err := r.core.Cancel(ctx, bobNumber, "1"); !errors.Is(err, message.ErrNotHeld) {
			r.t.Errorf("a second cancel gave %v", err)
		}
		r.must(r.core.Replace(ctx, bobNumber, "3", func(m *message.Message) error {
			m.Parts, m.NotBefore = packed("now"), time.Time{}
			return nil
		}, nil))
		expectEvents("2 replaced", "1 cancelled", "3 delivered")
		r.peers.Answer(toBob, phoneAway)
		r.sleep(2 * time.Minute)
		r.comeBack()
		expectEvents("2 replaced", "1 cancelled", "3 delivered", "4 expired", "5 delivered")
	})
}

func TestBadSubmissionIsRefused(t *testing.T) {
	withApplication(t, Options{}, func(r *rig, _ func(...string)) {
		for i, spoil := range []func(*message.Message){
			func(m *message.Message) { m.Parts = nil },
			func(m *message.Message) { m.From = sms.Address{Value: "no number"} },
			func(m *message.Message) { m.ValidUntil = time.Now() },
			func(m *message.Message) { m.NotBefore = time.Now().Add(400 * day) },
		} {
			m := fromApplication("1", "hi")
			if spoil(m); !errors.Is(r.submit(m), message.ErrInvalid) {
				r.t.Errorf("case %d was not refused", i)
			}
		}
		r.expectWaiting(0)
	})
}

func TestApplicationsNumberTakesMessages(t *testing.T) {
	withApplication(t, Options{}, func(r *rig, expectEvents func(...string)) {
		s := r.tracked("hi")
		s.Destination, s.RejectDuplicates = address("7000"), true
		r.acked(r.send(alice, s))
		r.acked(r.send(alice, s))
		r.expectStatuses()
		r.sleep(2 * applicationReportDelay)
		r.expectStatuses(sms.StatusForwarded)
		m := fromApplication("1", "a", "b")
		m.To = address("7000")
		r.must(r.submit(m))
		expectEvents("1 from +"+aliceNumber, "2 from 7000", "1 delivered")
		nftest.Expect(r.t, r.send(alice, r.text("7001", "hi")), 403, "INVALID_SME_ADDRESS")
	})
}
