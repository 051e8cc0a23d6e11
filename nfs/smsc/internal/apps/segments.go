package apps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// Segment is a piece of a long message that its application has split in a way
// that phones cannot take.
type Segment struct {
	Reference     uint16
	Total, Number uint8
	// Header is its user data header, less any concatenation element.
	Header []sms.Element
	Data   []byte
	// Pack makes the message's parts of the first segment's Header and the Data of all.
	Pack func(header []sms.Element, joined []byte) ([]sms.Packed, error)
}

// maxJoined bounds the octets of such a message: 255 parts of text in UTF-8.
const maxJoined = 128 << 10

// draft is the segments that have come of such a message. Its record has the ID
// "key/id" of its timer, whose queue bounds the number of them.
type draft struct {
	// Record is that of the first to come.
	Record   *Record                `json:"record"`
	From     sms.Address            `json:"from"`
	To       sms.Address            `json:"to"`
	Segments map[uint8]draftSegment `json:"segments"`
}

type draftSegment struct {
	Alias
	Header []sms.Element `json:"header,omitempty"`
	Data   []byte        `json:"data"`
}

// Alias is the ID that a segment was given before its message was whole. It gets
// the message's status, and a receipt of its own.
type Alias struct {
	ID     string `json:"id"`
	Notify Notify `json:"n,omitempty"`
	Ticket Ticket `json:"t"`
}

var errDraftChanged = errors.New("another segment has come meanwhile")

// SubmitSegment is Submit for a segment. It is stored until the rest have come,
// and the last one's m then stands for the whole.
func (s *Service) SubmitSegment(ctx context.Context, a *Application, m *message.Message, sub Submission, segment Segment) (record *Record, err error) {
	if err := s.accept(ctx, a, m, sub); err != nil {
		return nil, err
	}
	if m.Recipient, err = s.centre.Resolve(ctx, m.To, m.Priority); err != nil {
		return nil, err
	}
	timer := queue.Item[struct{}]{Key: a.ID + "/" + m.Recipient, ID: fmt.Sprint(digest([]byte(m.From.String())), "-", segment.Reference, "-", segment.Total),
		Value: &struct{}{}, Expires: s.m.Clock.Now().Add(joinWait)}
	for err = errDraftChanged; errors.Is(err, errDraftChanged) && ctx.Err() == nil; {
		record, err = s.addSegment(ctx, m, sub.Tag, segment, timer)
	}
	if errors.Is(err, queue.ErrKeyFull) || errors.Is(err, queue.ErrFull) {
		err = message.ErrRecipientFull
	}
	return record, err
}

func (s *Service) addSegment(ctx context.Context, m *message.Message, tag Tag, segment Segment, timer queue.Item[struct{}]) (record *Record, err error) {
	read, err := s.drafts.Get(ctx, timer.Key+"/"+timer.ID)
	if err != nil {
		return nil, err
	}
	m.Submitted = s.m.Clock.Now()
	waiting := recordOf(m)
	waiting.Segments, waiting.ValidUntil = 1, timer.Expires
	// swap fails, where Transact would only try again, if the draft is not as it was read.
	swap := func(tx *member.Tx, d *draft) error {
		if now, err := s.drafts.Get(ctx, read.ID); err != nil || now.Version != read.Version {
			return cmp.Or(err, errDraftChanged)
		}
		s.drafts.SwapTx(tx, read, d)
		if record = recordOf(m); d != nil {
			record = waiting
			s.records.PutTx(tx, recordKey(m.Application, m.ID), record)
		}
		return nil
	}
	d := cmp.Or(read.Value, &draft{waiting, m.From, m.To, map[uint8]draftSegment{}})
	// A client repeats a segment whose response it has missed, and so the first ID is of no use.
	superseded, repeat := d.Segments[segment.Number]
	d.Segments[segment.Number] = draftSegment{Alias{m.ID, tag.Notify, tag.Ticket}, segment.Header, segment.Data}
	var joined []byte
	for _, number := range slices.Sorted(maps.Keys(d.Segments)) {
		if joined = append(joined, d.Segments[number].Data...); number != segment.Number {
			tag.Aliases = append(tag.Aliases, d.Segments[number].Alias)
		}
	}
	if len(joined) > maxJoined {
		return nil, fmt.Errorf("%w: its segments have more than %d octets", message.ErrInvalid, maxJoined)
	}
	if len(d.Segments) < int(segment.Total) {
		err = s.m.Transact(ctx, func(tx *member.Tx) error {
			if err := swap(tx, d); err != nil || read.Value != nil && !repeat {
				return err
			} else if repeat {
				s.finish(ctx, tx, m.Application, d.Record, d.From, d.To, superseded.Alias,
					message.Result{Status: message.Replaced, Code: sms.StatusReplaced, Reason: "the segment was sent again", At: m.Submitted})
				return nil
			}
			return s.draftTimers.PutTx(ctx, tx, timer)
		})
		return record, err
	}
	if m.Parts, err = segment.Pack(d.Segments[1].Header, joined); err != nil {
		return nil, err
	}
	SetTag(m, tag)
	err = s.centre.Submit(ctx, m, func(tx *member.Tx) error {
		if err := swap(tx, nil); err != nil {
			return err
		}
		for _, alias := range tag.Aliases {
			r := *record
			r.ID, r.PartOf = alias.ID, m.ID
			s.putQueued(tx, m, &r)
		}
		s.putQueued(tx, m, record)
		_, err := s.draftTimers.CancelTx(ctx, tx, timer.Key, timer.ID)
		return err
	})
	return record, err
}

// giveUpDraft fails the segments of a message whose rest has not come.
func (s *Service) giveUpDraft(ctx context.Context, tx *member.Tx, timer queue.Item[struct{}]) error {
	read, err := s.drafts.Get(ctx, timer.Key+"/"+timer.ID)
	if err != nil || read.Value == nil {
		return err
	}
	s.drafts.SwapTx(tx, read, nil)
	d := read.Value
	for _, segment := range d.Segments {
		s.finish(ctx, tx, applicationOf(timer.Key), d.Record, d.From, d.To, segment.Alias,
			message.Result{Status: message.Failed, Code: sms.StatusRemoteError, Reason: "the other segments never came", At: s.m.Clock.Now()})
	}
	return nil
}
