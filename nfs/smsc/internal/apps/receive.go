package apps

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

const (
	// joinWait is how long after its first segment a message is handed over incomplete.
	joinWait             = 10 * time.Minute
	maxPartialsPerSender = 16
	maxPartials          = 100_000
)

// partial is a long message of which some segments have come. Its record has the
// ID "key/id" of its timer, whose queue bounds the number of them.
type partial struct {
	Event Event                `json:"event"`
	Parts map[uint8]sms.Packed `json:"parts"`
}

// HasRoom implements message.Applications.
func (s *Service) HasRoom(ctx context.Context, m *message.Message) bool {
	a := s.byNumber[m.Recipient]
	if a == nil {
		return false
	}
	r := s.routeOf(a, Messages, m.From)
	length, err := r.queue.Len(ctx, r.key)
	return err == nil && length < r.limit
}

// Receive queues a message for the application that has its number. A segment
// waits for the rest of its message.
func (s *Service) Receive(ctx context.Context, tx *member.Tx, m *message.Message) error {
	a := s.byNumber[m.Recipient]
	if a == nil {
		return message.ErrUnknownNumber
	}
	event := &Event{Kind: Messages, ID: m.ID, From: m.From, To: m.To, Time: m.Submitted, PID: m.PID, ReplyPath: m.ReplyPath}
	if m.Application == "" {
		event.ID = rand.Text() // a phone's references come round again
	}
	// A number that was dialled in national form is shown as it is configured.
	if event.To.Type != sms.NumberInternational || event.To.Value != m.Recipient {
		event.To, _ = a.Sender(sms.Address{Value: m.Recipient})
	}
	first, err := m.Parts[0].Unpack()
	reference, total, number, _ := first.Segment()
	if err != nil || len(m.Parts) > 1 || total < 2 {
		event.Parts = m.Parts
		s.enqueue(tx, s.routeOf(a, Messages, event.From), event)
		return nil
	}

	timer := queue.Item[struct{}]{Key: a.ID + "/" + digest([]byte(m.From.String())), ID: fmt.Sprint(m.Recipient, "-", reference, "-", total),
		Value: &struct{}{}, Expires: s.m.Clock.Now().Add(joinWait)}
	read, err := s.partials.Get(ctx, timer.Key+"/"+timer.ID)
	if err != nil {
		return err
	}
	p := read.Value
	if p != nil {
		if old, repeat := p.Parts[number]; repeat && bytes.Equal(old.Octets, m.Parts[0].Octets) {
			return nil
		} else if repeat { // the sender has begun another message with the same reference
			s.handOver(tx, a, p, true)
			p = nil
		}
	}
	if p == nil {
		s.partials.SwapTx(tx, read, &partial{*event, map[uint8]sms.Packed{number: m.Parts[0]}})
		return s.joinTimers.PutTx(ctx, tx, timer)
	}
	if p.Parts[number] = m.Parts[0]; len(p.Parts) < int(total) {
		s.partials.SwapTx(tx, read, p)
		return nil
	}
	s.partials.SwapTx(tx, read, nil)
	s.handOver(tx, a, p, false)
	_, err = s.joinTimers.CancelTx(ctx, tx, timer.Key, timer.ID)
	return err
}

func (s *Service) handOver(tx *member.Tx, a *Application, p *partial, incomplete bool) {
	event := p.Event
	event.Incomplete = incomplete
	for _, number := range slices.Sorted(maps.Keys(p.Parts)) {
		event.Parts = append(event.Parts, p.Parts[number])
	}
	s.enqueue(tx, s.routeOf(a, Messages, event.From), &event)
}

// giveUpJoining hands over what has come of a message, all of which was acknowledged.
func (s *Service) giveUpJoining(ctx context.Context, tx *member.Tx, timer queue.Item[struct{}]) error {
	read, err := s.partials.Get(ctx, timer.Key+"/"+timer.ID)
	if err != nil || read.Value == nil {
		return err
	}
	s.partials.SwapTx(tx, read, nil)
	if a := s.byID[applicationOf(timer.Key)]; a != nil {
		tx.Unbounded()
		s.handOver(tx, a, read.Value, true)
	}
	return nil
}

// applicationOf returns the ID that starts the key of a queue.
func applicationOf(key string) string {
	id, _, _ := strings.Cut(key, "/")
	return id
}
