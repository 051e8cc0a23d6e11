package smsf

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// noteAttempt remembers a call that carried the message.
func (t *transfer) noteAttempt(peer string, resp *sbi.Message) {
	a := journal.Attempt{Time: t.s.m.Clock.Now(), Outcome: "sent", Peer: peer, Detail: member.DetailOf(resp)}
	if sbi.OutcomeUnknown(resp) {
		a.Outcome = string(outcomeUnknown)
	} else if !resp.Succeeded() {
		a.Outcome = string(outcomeFailed)
	}
	t.attempts = append(t.attempts, a)
}

// noteEnd puts a transfer in the metrics and the history.
func (t *transfer) noteEnd(kind string, o outcome, cause, detail string, rpdu []byte) {
	took := t.s.m.Clock.Now().Sub(t.started)
	t.s.metrics.transfers.WithLabelValues(kind, string(o), cmp.Or(cause, "none")).Inc()
	t.s.metrics.duration.WithLabelValues(kind).Observe(took.Seconds())
	t.s.m.Record(journal.Entry{
		Direction: kind, Outcome: string(o), Cause: cause, Detail: detail,
		SUPI: t.supi, GPSI: t.subscriber.gpsi(), Took: took, Attempts: t.attempts, RPDU: rpdu,
	})
}

func (t *moTransfer) noteVerdict(v verdict) {
	kind, detail := journal.MO, smsleg.DetailOfReport(v.report)
	if t.kind == sms.RPSMMA {
		kind = journal.SMMA
	}
	if n := len(t.attempts); n > 0 && t.attempts[n-1].Detail != "" {
		detail = t.attempts[n-1].Detail
	}
	t.noteEnd(kind, v.outcome, smsleg.CauseOfReport(v.report), detail, t.rpdu)
}

func (t *mtTransfer) noteReport(report sms.RP, failure *mtFailure, rpdu []byte) {
	o := outcomeFailed
	switch {
	case failure == nil:
		t.noteEnd(journal.MT, verdictOf(report).outcome, smsleg.CauseOfReport(report), smsleg.DetailOfReport(report), rpdu)
		return
	case failure == errBarred:
		o = outcomeBarred
	case t.exposed && !failure.certain:
		o = outcomeUnknown
	}
	t.noteEnd(journal.MT, o, failure.reason, failure.Detail, rpdu)
}

// noteRefusal is for a message for which no transfer began. A redirect is none, and a
// failure of the store is in the history alone.
func (s *smsf) noteRefusal(kind, supi string, rpdu []byte, err error) {
	e := journal.Entry{Direction: kind, Outcome: string(outcomeFailed), Cause: "too_many_transfers", SUPI: supi, RPDU: rpdu}
	if problem, ok := errors.AsType[*sbi.Problem](err); ok {
		if problem.Status == http.StatusNotFound {
			e.Cause = "no_context"
		}
		s.metrics.transfers.WithLabelValues(kind, e.Outcome, e.Cause).Inc()
	} else if member.IsStoreFailure(err) {
		e.Cause, e.Detail = errInterrupted.reason, err.Error()
	} else {
		return
	}
	s.m.Record(e)
}
