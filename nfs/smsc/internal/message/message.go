// Package message holds the service centre's one message type, and the seam
// between its core and the applications' side.
package message

import (
	"context"
	"errors"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// Message is a short message, whichever way it came in and goes out.
type Message struct {
	// ID is unique in the set for an application's message, whose side chooses it.
	// That of a phone's message is the same for a repeat of its SMS-SUBMIT.
	ID string
	// Application is the ID of the sender, or "" if a phone sent it.
	Application string
	// From is what the recipient sees. To is as it was dialled.
	From, To sms.Address
	// Recipient is the digits of the number that To stands for. Submit sets it,
	// unless it is set already from Resolve.
	Recipient string

	// Parts are 1 to 255 segments, which are delivered in order. A phone's message has one.
	Parts     []sms.Packed
	PID       uint8
	ReplyPath bool
	// Priority must be set: its zero value is the highest.
	Priority sbi.Priority

	// Submitted is set by Submit. A zero ValidUntil takes the centre's default, and
	// Submit lowers one beyond its limit. Both are counted from NotBefore, if that is set.
	Submitted, NotBefore, ValidUntil time.Time
	// SingleShot allows one attempt only.
	SingleShot bool
	// ReplaceKey, unless empty, makes the message take the place of a waiting one
	// with the same key, Application, From and Recipient. So does a replace type in PID.
	ReplaceKey string
	// KeepEarlier lets ReplaceKey only mark the message for later ones. It is not stored.
	KeepEarlier bool

	// Reference is the TP-MR of a phone's message.
	Reference uint8
	// StatusReport is set where the sender has asked for one. An application's
	// message goes to Finished in any case.
	StatusReport bool
	// Tag is a few bytes that are kept for the applications' side.
	Tag []byte
}

// Status is how far a message has come.
type Status uint8

// Every status but Queued is final. The numbers are stored.
const (
	Queued Status = iota
	Delivered
	Expired
	Failed
	Cancelled
	Replaced
)

func (s Status) String() string {
	return [...]string{"queued", "delivered", "expired", "failed", "cancelled", "replaced"}[s]
}

// Result is how a message ended.
type Result struct {
	Status Status
	// Code is the TP-ST that a status report gives (TS 23.040 9.2.3.15).
	Code sms.Status
	// Reason is for people, and holds no text from a peer. It is empty for Delivered.
	Reason string
	At     time.Time
}

// The refusals of a Centre. After any of them nothing has changed. Other errors
// are the store's or the member's.
var (
	ErrUnknownNumber = errors.New("no subscriber or application has this number")
	ErrBarred        = errors.New("the recipient may not receive SMS")
	ErrNoLookup      = errors.New("the UDM could not say whether the number exists")
	ErrInvalid       = errors.New("the message cannot be sent")
	ErrRecipientFull = errors.New("too many messages wait for this recipient")
	ErrSenderFull    = errors.New("too many messages of this sender wait")
	ErrCentreFull    = errors.New("the service centre is full")
	ErrDuplicate     = errors.New("a message with this ID waits")
	ErrNotHeld       = errors.New("the service centre no longer holds this message")
	ErrBeingSent     = errors.New("the message is on its way to the recipient")
)

// Centre is the core, as the applications' side sees it.
type Centre interface {
	// Resolve returns the Recipient that a dialled number stands for.
	Resolve(ctx context.Context, to sms.Address, priority sbi.Priority) (recipient string, err error)
	// Submit returns once m is durable, and fills in its Recipient and times. Also, unless
	// nil, adds the first writes of the commit. Finished may be called before Submit returns.
	Submit(ctx context.Context, m *Message, also func(*member.Tx) error) error
	// Waiting returns the messages for a recipient, in their order.
	Waiting(ctx context.Context, recipient string) ([]*Message, error)
	// Cancel ends a waiting message, which goes to Finished as Cancelled.
	Cancel(ctx context.Context, recipient, id string) error
	// Replace lets change alter Parts, NotBefore, ValidUntil and Tag of a message of
	// which no part has been delivered, or refuse with an error. Also is as for Submit,
	// and sees the result.
	Replace(ctx context.Context, recipient, id string, change func(*Message) error, also func(*member.Tx, *Message) error) error
}

// Applications is the applications' side, as the core sees it. What Receive and
// Finished add to tx commits with the core's own writes. They call no peer, and are
// called again after a conflict.
type Applications interface {
	// Owns reports whether an application receives for a number, given as digits with no "+".
	Owns(number string) bool
	// HasRoom reports whether the queue that Receive would add m to is below its bound.
	HasRoom(ctx context.Context, m *Message) bool
	// Receive takes a message for such a number. ErrRecipientFull, or a full queue,
	// refuses it for now.
	Receive(ctx context.Context, tx *member.Tx, m *Message) error
	// Finished takes the end of an application's message, in an unbounded transaction.
	Finished(ctx context.Context, tx *member.Tx, m *Message, r Result) error
}

// IsHandedOver reports whether Submit gives m to Receive and Finished in its own
// commit: m is for another application, and need not wait.
func IsHandedOver(m *Message, a Applications) bool {
	return m.NotBefore.IsZero() && a.Owns(m.Recipient)
}
