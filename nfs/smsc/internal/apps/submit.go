package apps

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// The refusals of a Service, besides those of package message.
var (
	ErrSender    = errors.New("the application may not send from this address")
	ErrNotFound  = errors.New("the application has no message with this ID")
	ErrKeyReused = errors.New("the idempotency key was used for another message")
	ErrBacklog   = errors.New("too many status events wait for the application")
)

// RateError refuses a message because its application is over its rate.
type RateError struct{ Wait time.Duration }

func (*RateError) Error() string { return "the application is over its rate" }

// Notify says which ends of a message its application is told of.
type Notify uint8

// The numbers are stored, and are those of SMPP's registered_delivery.
const (
	NotifyNever Notify = iota
	NotifyAlways
	NotifyFailure
	NotifySuccess
)

func (n Notify) wants(status message.Status) bool {
	return n == NotifyAlways || n == NotifyFailure && status != message.Delivered || n == NotifySuccess && status == message.Delivered
}

// Tag is what the centre keeps with a message for this side.
type Tag struct {
	Notify Notify `json:"n,omitempty"`
	// Ticket is set for a message that came by SMPP, which gets a receipt in
	// place of a status event.
	Ticket Ticket `json:"t,omitzero"`
	// DataCoding, Header (UDHI) and ServiceType are as in its submit_sm.
	Header      bool   `json:"h,omitempty"`
	DataCoding  uint8  `json:"c,omitempty"`
	ServiceType string `json:"s,omitempty"`
	// Aliases are the other IDs of a message that was joined from segments.
	Aliases []Alias `json:"a,omitempty"`
}

// Ticket names an SMPP response, which must be sent before the receipt is.
type Ticket struct {
	// Node is the instance that sends the response.
	Node string `json:"n"`
	// Issued is that node's time, in Unix nanoseconds. No two of its tickets have the same.
	Issued int64 `json:"i"`
}

// TagOf returns the tag of an application's message.
func TagOf(m *message.Message) (t Tag) {
	_ = json.Unmarshal(m.Tag, &t) // SetTag wrote it
	return t
}

// SetTag replaces the tag of a message.
func SetTag(m *message.Message, t Tag) { m.Tag, _ = json.Marshal(t) }

// Submission is what a protocol knows of a message besides the message itself.
type Submission struct {
	Tag Tag
	// ShortID asks for an ID of at most eight digits.
	ShortID bool
	// IdempotencyKey, unless empty, makes a repeat return the first message. A
	// repeat has the same Fingerprint.
	IdempotencyKey string
	Fingerprint    []byte
}

type idempotencyKey struct {
	ID          string    `json:"id"`
	Fingerprint string    `json:"fingerprint"`
	Expires     time.Time `json:"expires"`
}

func digest(b []byte) string {
	sum := sha256.Sum256(b)
	return base64.RawURLEncoding.EncodeToString(sum[:16])
}

var errRepeat = errors.New("another request has taken the idempotency key")

// Submit sends a message of a's, and returns once it is durable.
func (s *Service) Submit(ctx context.Context, a *Application, m *message.Message, sub Submission) (record *Record, err error) {
	var key, fingerprint string
	if sub.IdempotencyKey != "" {
		key, fingerprint = a.ID+"/"+digest([]byte(sub.IdempotencyKey)), digest(sub.Fingerprint)
		if record, err := s.repeated(ctx, a, key, fingerprint); record != nil || err != nil {
			return record, err
		}
	}
	if err := s.accept(ctx, a, m, sub); err != nil {
		return nil, err
	}
	SetTag(m, sub.Tag)
	err = s.centre.Submit(ctx, m, func(tx *member.Tx) error {
		if key != "" { // first, since on Redis Cluster the first record decides
			read, err := s.keys.Get(ctx, key)
			if err != nil {
				return err
			} else if read.Value != nil {
				return errRepeat
			}
			s.keys.SwapTx(tx, read, &idempotencyKey{m.ID, fingerprint, s.m.Clock.Now().Add(s.options.KeepStatus)})
		}
		record = recordOf(m)
		s.putQueued(tx, m, record)
		return nil
	})
	if errors.Is(err, errRepeat) {
		if record, err = s.repeated(ctx, a, key, fingerprint); record == nil && err == nil {
			err = member.ErrBusy // the key has expired this moment
		}
	}
	return record, err
}

// repeated returns the message that has an idempotency key, or nil.
func (s *Service) repeated(ctx context.Context, a *Application, key, fingerprint string) (*Record, error) {
	item, err := s.keys.Get(ctx, key)
	switch {
	case err != nil || item.Value == nil:
		return nil, err
	case item.Value.Fingerprint != fingerprint:
		return nil, ErrKeyReused
	}
	record, err := s.Lookup(ctx, a, item.Value.ID)
	if errors.Is(err, ErrNotFound) { // on Redis Cluster the record can be a moment behind its key
		err = member.ErrBusy
	}
	return record, err
}

// accept checks the sender and the rate, caps the priority and chooses the ID. It
// refuses a message whose status event would have no room, since one that was
// promised is never dropped. An application that might only poll was promised none.
func (s *Service) accept(ctx context.Context, a *Application, m *message.Message, sub Submission) (err error) {
	if m.From, err = a.Sender(m.From); err != nil {
		return err
	}
	if wait := a.limiter.Take(s.m.Clock.Now()); wait > 0 {
		return &RateError{wait}
	}
	m.Application, m.Priority = a.ID, max(m.Priority, a.HighestPriority)
	kind := kindOf(sub.Tag.Ticket)
	promised := sub.Tag.Notify != NotifyNever && (kind == Receipts || a.Webhook != "")
	if promised && m.Priority > s.options.MPS && s.backlogged(ctx, s.routeOf(a, kind, m.To)) {
		return ErrBacklog
	}
	m.ID, err = s.newID(ctx, a, sub.ShortID)
	return err
}

// Pack splits user data into as many segments as it needs.
func (s *Service) Pack(whole sms.UserData) ([]sms.Packed, error) {
	return Pack(whole, uint16(uint8(s.reference.Add(1))))
}

// Pack is Service.Pack with a given reference.
func Pack(whole sms.UserData, reference uint16) ([]sms.Packed, error) {
	segments, err := sms.Split(whole, reference)
	parts := make([]sms.Packed, len(segments))
	for i := 0; i < len(segments) && err == nil; i++ {
		if i > 0 {
			segments[i].Header = slices.DeleteFunc(segments[i].Header, isSecurityHeader)
		}
		parts[i], err = segments[i].Pack()
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", message.ErrInvalid, err)
	}
	return parts, nil
}

// isSecurityHeader reports whether e marks the start of a secured packet for the
// SIM (TS 23.040 9.2.3.24), which only the first segment holds.
func isSecurityHeader(e sms.Element) bool { return e.ID >= 0x70 && e.ID <= 0x7f }
