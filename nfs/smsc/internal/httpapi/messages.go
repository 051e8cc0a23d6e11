package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/phonenumber"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// messageView is a message as the API shows it.
type messageView struct {
	ID         string       `json:"id"`
	Status     string       `json:"status"`
	Reason     string       `json:"reason,omitempty"`
	From       string       `json:"from"`
	To         string       `json:"to"`
	Segments   int          `json:"segments"`
	Priority   sbi.Priority `json:"priority"`
	CreatedAt  time.Time    `json:"createdAt"`
	SendAt     time.Time    `json:"sendAt,omitzero"`
	ValidUntil time.Time    `json:"validUntil"`
	FinishedAt time.Time    `json:"finishedAt,omitzero"`
}

func viewOf(r *apps.Record) messageView {
	return messageView{r.ID, apps.StatusName(r.Status), r.Reason, r.From, r.To, r.Segments, r.Priority,
		apps.APITime(r.Submitted), apps.APITime(r.NotBefore), apps.APITime(r.ValidUntil), apps.APITime(r.Finished)}
}

func (a *API) get(ctx context.Context, c *call) (*sbi.Message, error) {
	record, err := a.service.Lookup(ctx, c.application, c.id)
	if err != nil {
		return nil, err
	}
	return jsonResponse(http.StatusOK, viewOf(record))
}

func (a *API) cancel(ctx context.Context, c *call) (*sbi.Message, error) {
	record, err := a.service.Lookup(ctx, c.application, c.id)
	if err == nil {
		record, err = a.service.Cancel(ctx, c.application, record)
	}
	if errors.Is(err, message.ErrNotHeld) {
		err = fmt.Errorf("%w: its status is %s", err, apps.StatusName(record.Status))
	}
	if err != nil {
		return nil, err
	}
	return jsonResponse(http.StatusOK, viewOf(record))
}

var statuses = []string{"queued", "delivered", "expired", "failed", "cancelled"}

func (a *API) list(ctx context.Context, c *call) (*sbi.Message, error) {
	p := c.parameters()
	limit, status := p.number("limit", 100, 1, 1000), p.Get("status")
	if status != "" && !slices.Contains(statuses, status) {
		p.fail("status", "must be one of "+strings.Join(statuses, ", "))
	}
	to, ok := phonenumber.Parse(p.Get("to")) // a "+" that was not escaped has become a space
	if p.Has("to") && !ok {
		p.fail("to", "must be a number")
	}
	if p.err != nil {
		return nil, p.err
	}
	records, next, err := a.service.List(ctx, c.application, p.Get("cursor"), limit, func(r *apps.Record) bool {
		return (status == "" || status == apps.StatusName(r.Status)) && (!ok || to.Value == r.Recipient || to.Value == r.To)
	})
	if errors.Is(err, apps.ErrNotFound) {
		p.fail("cursor", "must be the next of an earlier page")
		err = p.err
	}
	if err != nil {
		return nil, err
	}
	page := struct {
		Messages []messageView `json:"messages"`
		Next     string        `json:"next,omitempty"`
	}{make([]messageView, len(records)), next}
	for i, record := range records {
		page.Messages[i] = viewOf(record)
	}
	return jsonResponse(http.StatusOK, page)
}
