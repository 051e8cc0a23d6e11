package apps

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// Record is the status of an application's message. It holds none of the content.
type Record struct {
	ID string `json:"id"`
	// PartOf is the ID under which the centre holds it, where that is another.
	PartOf    string       `json:"partOf,omitempty"`
	From      string       `json:"from"`
	To        string       `json:"to"`
	Recipient string       `json:"recipient"`
	Segments  int          `json:"segments"`
	Priority  sbi.Priority `json:"priority"`

	Submitted  time.Time `json:"submitted"`
	NotBefore  time.Time `json:"notBefore,omitzero"`
	ValidUntil time.Time `json:"validUntil"`

	Status message.Status `json:"status,omitempty"`
	// The rest is set once the status is final.
	Code      sms.Status `json:"code,omitempty"`
	Reason    string     `json:"reason,omitempty"`
	Finished  time.Time  `json:"finished,omitzero"`
	KeepUntil time.Time  `json:"keepUntil,omitzero"`
}

func recordOf(m *message.Message) *Record {
	return &Record{ID: m.ID, From: m.From.String(), To: m.To.String(), Recipient: m.Recipient, Segments: len(m.Parts), Priority: m.Priority,
		Submitted: m.Submitted, NotBefore: m.NotBefore, ValidUntil: m.ValidUntil}
}

// putQueued writes the first record of a message, unless its last is in the same commit.
func (s *Service) putQueued(tx *member.Tx, m *message.Message, record *Record) {
	if !message.IsHandedOver(m, s) {
		s.records.PutTx(tx, recordKey(m.Application, record.ID), record)
	}
}

// Finished records the end of an application's message, and queues the event that tells of it.
func (s *Service) Finished(ctx context.Context, tx *member.Tx, m *message.Message, result message.Result) error {
	record, tag := recordOf(m), TagOf(m)
	for _, alias := range append(tag.Aliases, Alias{m.ID, tag.Notify, tag.Ticket}) {
		s.finish(ctx, tx, m.Application, record, m.From, m.To, alias, result)
	}
	return nil
}

// finish does that for one ID of a message.
func (s *Service) finish(ctx context.Context, tx *member.Tx, application string, queued *Record, from, to sms.Address, alias Alias, result message.Result) {
	record := *queued
	record.ID, record.Status, record.Code, record.Reason = alias.ID, result.Status, result.Code, result.Reason
	record.Finished, record.KeepUntil = result.At, result.At.Add(s.options.KeepStatus)
	s.records.PutTx(tx, recordKey(application, record.ID), &record)

	a := s.byID[application]
	if a == nil || !alias.Notify.wants(result.Status) {
		return
	}
	event := &Event{Kind: kindOf(alias.Ticket), ID: record.ID, From: from, To: to, Time: result.At,
		Status: result.Status, Code: result.Code, Reason: result.Reason, Submitted: record.Submitted, Ticket: alias.Ticket}
	route := s.routeOf(a, event.Kind, to)
	// An application that only sends never polls, and must not be stopped by that.
	if event.Kind == Statuses && a.Webhook == "" && s.backlogged(ctx, route) {
		tx.OnCommit(func() { s.count(a.ID, event.Kind, outcomeDropped) })
		return
	}
	s.enqueue(tx.Unbounded(), route, event)
}

// Lookup returns the record of a message of a's.
func (s *Service) Lookup(ctx context.Context, a *Application, id string) (*Record, error) {
	if !isID(id) {
		return nil, ErrNotFound
	}
	item, err := s.records.Get(ctx, recordKey(a.ID, id))
	if err == nil && item.Value == nil {
		err = ErrNotFound
	}
	return item.Value, err
}

// maxScan bounds the records that one call of List reads.
const maxScan = 10_000

// List returns up to limit of a's records that match, by ID, highest first. It
// starts below the ID given as cursor, or at the top for "". A page may be short;
// next is "" after the last.
func (s *Service) List(ctx context.Context, a *Application, cursor string, limit int, match func(*Record) bool) (records []*Record, next string, err error) {
	if cursor != "" {
		if !isID(cursor) {
			return nil, "", ErrNotFound
		}
		cursor = recordKey(a.ID, cursor)
	}
	for scanned := 0; ; {
		items, more, err := s.records.List(ctx, a.ID+"/", cursor, max(limit+1, 100))
		if err != nil {
			return nil, "", err
		}
		for _, item := range items {
			if len(records) == limit || scanned == maxScan {
				return records, next, nil
			}
			if scanned, next = scanned+1, item.Value.ID; match(item.Value) {
				records = append(records, item.Value)
			}
		}
		if cursor = more; more == "" {
			return records, "", nil
		}
	}
}

// Cancel withdraws a message, and returns its record as it is afterwards. To
// cancel it again is no error; any other final status gives message.ErrNotHeld.
func (s *Service) Cancel(ctx context.Context, a *Application, record *Record) (*Record, error) {
	var err error
	if record.Status == message.Queued {
		if err := s.centre.Cancel(ctx, record.Recipient, cmp.Or(record.PartOf, record.ID)); err != nil && !errors.Is(err, message.ErrNotHeld) {
			return record, err
		}
		if record, err = s.Lookup(ctx, a, record.ID); err != nil {
			return nil, err
		}
	}
	if record.Status != message.Cancelled {
		err = message.ErrNotHeld
	}
	return record, err
}

// CancelAll withdraws a's messages for a number that match, and counts them.
func (s *Service) CancelAll(ctx context.Context, a *Application, to sms.Address, match func(*message.Message) bool) (cancelled int, err error) {
	recipient, err := s.centre.Resolve(ctx, to, max(sbi.DefaultPriority, a.HighestPriority))
	if err != nil {
		return 0, err
	}
	waiting, err := s.centre.Waiting(ctx, recipient)
	for _, m := range waiting {
		if m.Application != a.ID || !match(m) {
			continue
		}
		switch err := s.centre.Cancel(ctx, recipient, m.ID); {
		case err == nil:
			cancelled++
		case !errors.Is(err, message.ErrNotHeld) && !errors.Is(err, message.ErrBeingSent):
			return cancelled, err
		}
	}
	return cancelled, err
}

// Replace changes the content, times or tag of a waiting message. An error of change
// leaves the message as it was.
func (s *Service) Replace(ctx context.Context, a *Application, record *Record, change func(*message.Message) error) error {
	return s.centre.Replace(ctx, record.Recipient, record.ID, change, func(tx *member.Tx, m *message.Message) error {
		s.records.PutTx(tx, recordKey(a.ID, m.ID), recordOf(m))
		return nil
	})
}
