package smsc

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/phonenumber"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// What an operator sees of the centre, and may do. A refusal is an *sbi.Problem.

// QueuePage is a part of the messages that wait, in the order of their recipients.
type QueuePage struct {
	// Waiting is about how many the whole set holds.
	Waiting  int             `json:"waiting"`
	Messages []QueuedMessage `json:"messages"`
	// Next is the cursor of the next page, or "" after the last.
	Next string `json:"next"`
}

// QueuedMessage is a waiting message or status report, without its text.
type QueuedMessage struct {
	ID string `json:"id"`
	// Recipient is the digits of a number.
	Recipient    string       `json:"recipient"`
	From         string       `json:"from"`
	Application  string       `json:"application,omitempty"`
	StatusReport bool         `json:"statusReport,omitempty"`
	Segments     int          `json:"segments"`
	Priority     sbi.Priority `json:"priority"`
	Attempts     int          `json:"attempts"`
	Submitted    time.Time    `json:"submitted"`
	NotBefore    time.Time    `json:"notBefore,omitzero"`
	RetryAt      time.Time    `json:"retryAt,omitzero"`
	Expires      time.Time    `json:"expires,omitzero"`
}

// Queue lists the messages that wait for a recipient, or for all if that is "".
func (c *Centre) Queue(ctx context.Context, recipient, cursor string, limit int) (QueuePage, error) {
	items, next, err := c.core.messages.List(ctx, recipient, cursor, limit)
	page := QueuePage{Waiting: c.core.messages.Size(), Messages: make([]QueuedMessage, len(items)), Next: next}
	for i, item := range items {
		h := item.Value
		page.Messages[i] = QueuedMessage{
			ID: item.ID, Recipient: item.Key, From: h.From.String(), Application: h.Application, StatusReport: h.report != nil,
			Segments: max(len(h.Parts), 1), Priority: h.Priority, Attempts: item.Attempts,
			Submitted: item.Enqueued, NotBefore: h.NotBefore, RetryAt: h.retryAt, Expires: item.Expires,
		}
	}
	return page, err
}

// Retry ends the wait before the next attempt at a recipient's messages.
func (c *Centre) Retry(ctx context.Context, recipient string) error {
	return c.core.messages.Wake(ctx, recipient)
}

// Cancel ends a waiting message. Its sender is told, if it asked to be.
func (c *Centre) Cancel(ctx context.Context, recipient, id string) error {
	const deletedByAdministration = 0x48 // TS 23.040 9.2.3.15
	result := message.Result{Status: message.Cancelled, Code: deletedByAdministration, Reason: "an operator cancelled it"}
	return problemOf(c.core.cancel(ctx, recipient, id, result))
}

// Send submits a text in an application's name and from its first number, and returns its ID.
func (c *Centre) Send(ctx context.Context, application, to, text string) (id string, err error) {
	a := c.applications.ByID(application)
	if a == nil {
		return "", sbi.Problemf(http.StatusBadRequest, "", "there is no such application")
	}
	number, ok := phonenumber.Parse(to)
	if !ok {
		return "", sbi.Problemf(http.StatusBadRequest, "", "to must be a number of up to 20 digits, such as +15550100001")
	}
	m := &message.Message{To: number, Priority: sbi.DefaultPriority}
	if m.Parts, err = c.applications.Pack(sms.EncodeText(text)); err != nil {
		return "", sbi.Problemf(http.StatusBadRequest, "", "%v", err)
	}
	record, err := c.applications.Submit(ctx, a, m, apps.Submission{})
	if err != nil {
		return "", problemOf(err)
	}
	return record.ID, nil
}

// problemOf gives a refusal its status, and leaves any other error as it is.
func problemOf(err error) error {
	for status, kinds := range map[int][]error{
		http.StatusBadRequest: {message.ErrUnknownNumber, message.ErrBarred, message.ErrInvalid, apps.ErrSender},
		http.StatusNotFound:   {message.ErrNotHeld},
		http.StatusConflict:   {message.ErrBeingSent},
	} {
		for _, kind := range kinds {
			if errors.Is(err, kind) {
				return sbi.Problemf(status, "", "%v", err)
			}
		}
	}
	return err
}

// ApplicationStatus is an application, without its credentials.
type ApplicationStatus struct {
	ID      string   `json:"id"`
	Numbers []string `json:"numbers"`
	// Webhook is only the host, since the rest of a URL may hold a secret.
	Webhook string `json:"webhook,omitempty"`
	// Binds are the addresses from which it is bound to this node by SMPP.
	Binds []string `json:"binds"`
}

// Applications lists the applications.
func (c *Centre) Applications() []ApplicationStatus {
	side := c.applications
	if local := side.Local(); local != nil {
		return []ApplicationStatus{{ID: local.ID, Numbers: []string{"*"}, Binds: []string{}}}
	}
	all := make([]ApplicationStatus, len(side.options.Accounts))
	for i, a := range side.options.Accounts {
		all[i] = ApplicationStatus{ID: a.ID, Numbers: append([]string{}, a.Numbers...), Binds: side.smpp.Binds(side.ByID(a.ID))}
		if webhook, err := url.Parse(a.Webhook); err == nil {
			all[i].Webhook = webhook.Host
		}
	}
	return all
}
