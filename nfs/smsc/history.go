package smsc

import (
	"errors"

	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// entryOf names a message and its parties.
func entryOf(m *message.Message, direction string) journal.Entry {
	e := journal.Entry{Direction: direction, ID: m.ID, Application: m.Application, From: m.From.String(), Parts: m.Parts}
	if m.Recipient != "" {
		e.To = addressOf(m.Recipient).String()
	} else {
		e.To = m.To.String()
	}
	return e
}

// noteSubmission puts a message or a command in the metrics and the history.
func (c *core) noteSubmission(source string, e journal.Entry, err error) {
	e.Outcome = "accepted"
	if err != nil {
		e.Outcome = "failed"
		for _, r := range refusals {
			if errors.Is(err, r.err) {
				e.Outcome = r.outcome
				break
			}
		}
	}
	c.metrics.submissions.WithLabelValues(source, e.Outcome).Inc()
	if e.Direction, e.Detail = journal.Submit, member.DetailOfError(err); source == sourceCommand {
		e.Operation = "SMS-COMMAND"
	}
	c.m.Record(e)
}

// noteAttempt records an attempt that no result stands for: one after which the message
// waits on, and any at a status report.
func (c *core) noteAttempt(h *held, a attempt) {
	e := entryOf(&h.Message, journal.MT)
	if h.report != nil {
		e.Direction = journal.Report
	}
	e.Stage, e.Outcome, e.Detail, e.Peer, e.SUPI = journal.Try, outcomeNames[a.outcome], a.reason, a.peer, a.supi
	c.m.Record(e)
}

// noteResult puts the end of a message in the metrics and the history. last is the attempt that ended it, or nil.
func (c *core) noteResult(m *message.Message, r message.Result, last *attempt) {
	c.metrics.noteResult(m, r, c.isMPS(m.Priority))
	e := entryOf(m, journal.MT)
	e.Stage, e.Outcome, e.Detail, e.Took = journal.Final, r.Status.String(), r.Reason, r.At.Sub(m.Submitted)
	if last != nil {
		e.SUPI = last.supi
		e.Attempts = []journal.Attempt{{Time: r.At, Outcome: outcomeNames[last.outcome], Peer: last.peer, Detail: last.reason}}
	}
	c.m.Record(e)
}
