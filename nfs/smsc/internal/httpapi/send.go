package httpapi

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/phonenumber"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// newMessage is the body of POST /v1/messages.
type newMessage struct {
	From            string  `json:"from,omitempty"`
	To              string  `json:"to"`
	Text            *string `json:"text,omitempty"`
	Data            *string `json:"data,omitempty"`
	Flash           bool    `json:"flash,omitempty"`
	SourcePort      *uint16 `json:"sourcePort,omitempty"`
	DestinationPort *uint16 `json:"destinationPort,omitempty"`
	Validity        *uint32 `json:"validity,omitempty"`
	SendAt          string  `json:"sendAt,omitempty"`
	Priority        *int    `json:"priority,omitempty"`
	Notify          *bool   `json:"notify,omitempty"`
}

// codingFlash gives a coding the message class 0 (TS 23.038 clause 4).
const codingFlash = 0x10

func (a *API) send(ctx context.Context, c *call) (*sbi.Message, error) {
	var body newMessage
	if err := c.readJSON(&body); err != nil {
		return nil, err
	}
	m, err := body.envelope(c.Header.Priority(), a.m.Clock.Now())
	if err != nil {
		return nil, err
	}
	whole, attribute, err := body.userData()
	if err != nil {
		return nil, err
	}
	if m.Parts, err = a.service.Pack(whole); err != nil {
		return nil, invalid(attribute, "needs more than 255 segments")
	}
	// The key may be a quoted string, as the IETF's draft has it, or bare, as most clients send it.
	sub := apps.Submission{IdempotencyKey: strings.Trim(c.Header.Get("idempotency-key"), `"`)}
	if sub.IdempotencyKey != "" {
		sub.Fingerprint, _ = json.Marshal(body) // it was read from JSON
	}
	if body.Notify == nil || *body.Notify {
		sub.Tag.Notify = apps.NotifyAlways
	}
	record, err := a.service.Submit(ctx, c.application, m, sub)
	if err != nil {
		return nil, err
	}
	resp, err := jsonResponse(http.StatusAccepted, viewOf(record))
	resp.Header.Add(sbi.HeaderLocation, messagesPath+"/"+record.ID)
	return resp, err
}

// envelope returns the message without its content.
func (n *newMessage) envelope(priority sbi.Priority, now time.Time) (m *message.Message, err error) {
	m = &message.Message{Priority: priority}
	if n.To == "" {
		return nil, missing("to")
	}
	var ok bool
	if m.To, ok = phonenumber.Parse(n.To); !ok {
		return nil, invalid("to", "must be a number of up to 20 digits, such as +15550100001")
	}
	if m.From, ok = phonenumber.Parse(n.From); !ok && n.From != "" {
		if m.From, err = sms.ParseAddress(n.From); err != nil {
			return nil, apps.ErrSender // no application has an address that a phone could not show
		}
	}
	if n.Priority != nil {
		if *n.Priority < 0 || *n.Priority > int(sbi.LowestPriority) {
			return nil, invalid("priority", "must be from 0, the highest, to %d", sbi.LowestPriority)
		}
		m.Priority = sbi.Priority(*n.Priority)
	}
	start := now
	if n.SendAt != "" {
		sendAt, err := time.Parse(time.RFC3339, n.SendAt)
		if err != nil {
			return nil, invalid("sendAt", "must be a time with its zone, such as 2030-01-31T08:00:00Z")
		} else if sendAt.After(now) {
			m.NotBefore, start = sendAt, sendAt
		}
	}
	if n.Validity != nil {
		if *n.Validity == 0 {
			return nil, invalid("validity", "must be 1 second or more")
		}
		m.ValidUntil = start.Add(time.Duration(*n.Validity) * time.Second)
	}
	return m, nil
}

// userData returns the content, and the attribute that it came from.
func (n *newMessage) userData() (u sms.UserData, attribute string, err error) {
	switch {
	case n.Text == nil && n.Data == nil:
		return u, "", missing("text")
	case n.Text != nil && n.Data != nil:
		return u, "", invalid("data", "cannot go with text")
	case n.Text != nil:
		u, attribute = sms.EncodeText(*n.Text), "text"
	default:
		u.Coding, attribute = sms.CodingEightBit, "data"
		if u.Data, err = base64.StdEncoding.DecodeString(*n.Data); err != nil {
			return u, "", invalid("data", "must be base64")
		}
	}
	if n.Flash {
		u.Coding |= codingFlash
	}
	switch {
	case n.DestinationPort != nil && n.SourcePort != nil:
		u.Header = []sms.Element{sms.PortsElement(*n.DestinationPort, *n.SourcePort)}
	case n.DestinationPort != nil:
		u.Header = []sms.Element{sms.PortsElement(*n.DestinationPort, 0)}
	case n.SourcePort != nil:
		return u, "", invalid("sourcePort", "needs a destinationPort")
	}
	return u, attribute, nil
}
