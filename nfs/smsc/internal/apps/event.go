package apps

import (
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// Kind is a kind of event. Each waits apart, so none holds up another.
type Kind string

// The values are stored, and are the "type" of the API and of the metrics.
const (
	// Messages were sent to one of the application's numbers.
	Messages Kind = "message"
	// Statuses tell the end of what it sent by HTTP, and Receipts of what it sent by SMPP.
	Statuses Kind = "status"
	Receipts Kind = "receipt"
)

func kindOf(ticket Ticket) Kind {
	if ticket != (Ticket{}) {
		return Receipts
	}
	return Statuses
}

// Event is something that an application has yet to be told.
type Event struct {
	Kind Kind `json:"kind"`
	// ID, From and To are those of the message.
	ID   string      `json:"id"`
	From sms.Address `json:"from"`
	To   sms.Address `json:"to"`
	// Time is when the message came, or when it ended.
	Time time.Time `json:"time"`

	// These are for Messages. Incomplete says that some segments never came.
	Parts      []sms.Packed `json:"parts,omitempty"`
	PID        uint8        `json:"pid,omitempty"`
	ReplyPath  bool         `json:"replyPath,omitempty"`
	Incomplete bool         `json:"incomplete,omitempty"`

	// These are for Statuses and Receipts.
	Status    message.Status `json:"status,omitempty"`
	Code      sms.Status     `json:"code,omitempty"`
	Reason    string         `json:"reason,omitempty"`
	Submitted time.Time      `json:"submitted,omitzero"`
	Ticket    Ticket         `json:"ticket,omitzero"`
}

// EventBody is an event as a webhook or a poll shows it.
type EventBody struct {
	Type Kind      `json:"type"`
	ID   string    `json:"id"`
	From string    `json:"from"`
	To   string    `json:"to"`
	Time time.Time `json:"time"`

	Text            *string `json:"text,omitempty"`
	Data            []byte  `json:"data,omitzero"`
	SourcePort      *uint16 `json:"sourcePort,omitempty"`
	DestinationPort *uint16 `json:"destinationPort,omitempty"`
	Incomplete      bool    `json:"incomplete,omitempty"`

	Status string `json:"status,omitempty"`
	Reason string `json:"reason,omitempty"`

	// Ack is set by a poll.
	Ack string `json:"ack,omitempty"`
}

// Body joins the segments of a message.
func (e *Event) Body() EventBody {
	b := EventBody{Type: e.Kind, ID: e.ID, From: e.From.String(), To: e.To.String(), Time: APITime(e.Time), Incomplete: e.Incomplete}
	if e.Kind != Messages {
		b.Status, b.Reason = StatusName(e.Status), e.Reason
		return b
	}
	var texts []sms.UserData
	for _, packed := range e.Parts {
		part, _ := packed.Unpack() // the centre has checked its lengths
		if destination, source, ok := part.Ports(); ok {
			b.DestinationPort, b.SourcePort = &destination, &source
		}
		if part.Coding.Alphabet() != sms.CodingEightBit {
			texts = append(texts, part)
		} else if b.Data = append(b.Data, part.Data...); b.Data == nil {
			b.Data = []byte{}
		}
	}
	if texts != nil {
		b.Text = new(sms.JoinText(texts))
	}
	return b
}

// StatusName returns the API's word for a status.
func StatusName(status message.Status) string {
	if status == message.Replaced {
		status = message.Cancelled
	}
	return status.String()
}

// APITime returns a time as the API shows it.
func APITime(t time.Time) time.Time { return t.UTC().Truncate(time.Millisecond) }
