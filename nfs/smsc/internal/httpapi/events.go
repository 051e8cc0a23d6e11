package httpapi

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
)

const (
	// ackWait is how long a polled event stays hidden from other polls.
	ackWait = 30 * time.Second
	maxPoll = 100
)

var polledKinds = []apps.Kind{apps.Messages, apps.Statuses}

func (a *API) poll(ctx context.Context, c *call) (*sbi.Message, error) {
	p := c.parameters()
	limit, wait, kinds := p.number("limit", maxPoll, 1, maxPoll), p.number("wait", 0, 0, 60), polledKinds
	if p.Has("type") {
		if kinds = []apps.Kind{apps.Kind(p.Get("type"))}; !slices.Contains(polledKinds, kinds[0]) {
			p.fail("type", "must be message or status")
		}
	}
	if p.err != nil {
		return nil, p.err
	}
	taken, err := a.take(c.application, kinds, limit, time.Duration(wait)*time.Second)
	if len(taken) == 0 && err != nil {
		return nil, err
	}
	page := struct {
		Events []apps.EventBody `json:"events"`
	}{[]apps.EventBody{}}
	for i, event := range taken {
		if i >= limit {
			_ = a.service.Release(ctx, event, 0) // or else it comes back after ackWait
			continue
		}
		body := event.Value.Body()
		body.Ack = string(body.Type) + "." + base64.RawURLEncoding.EncodeToString([]byte(event.ID))
		page.Events = append(page.Events, body)
	}
	resp, err := jsonResponse(http.StatusOK, page)
	resp.Header.Add("cache-control", "no-store")
	return resp, err
}

// take returns what waits, in the order of kinds. If nothing does, it waits for
// all kinds at once, and may then return more than limit.
func (a *API) take(application *apps.Application, kinds []apps.Kind, limit int, wait time.Duration) (taken []apps.Taken, err error) {
	ended, end := context.WithCancel(a.Context())
	end()
	for i := 0; i < len(kinds) && len(taken) < limit && err == nil; i++ {
		var events []apps.Taken
		events, err = a.service.Take(ended, application, kinds[i], limit-len(taken), ackWait)
		taken = append(taken, events...)
	}
	if len(taken) > 0 || err != nil || wait == 0 {
		return taken, err
	}
	ctx, found := context.WithCancel(a.Context())
	defer a.m.Clock.AfterFunc(wait, found).Stop()
	results, errs := make([][]apps.Taken, len(kinds)), make([]error, len(kinds))
	var waiting sync.WaitGroup
	for i, kind := range kinds {
		waiting.Go(func() {
			defer found()
			results[i], errs[i] = a.service.Take(ctx, application, kind, limit, ackWait)
		})
	}
	waiting.Wait()
	return slices.Concat(results...), errors.Join(errs...)
}

func (a *API) acknowledge(ctx context.Context, c *call) (*sbi.Message, error) {
	var body struct {
		Acks []string `json:"acks"`
	}
	if err := c.readJSON(&body); err != nil {
		return nil, err
	} else if body.Acks == nil {
		return nil, missing("acks")
	} else if len(body.Acks) > maxPoll {
		return nil, invalid("acks", "has at most %d entries", maxPoll)
	}
	slices.Sort(body.Acks)
	var events []apps.Taken
	for _, ack := range slices.Compact(body.Acks) {
		kind, encoded, _ := strings.Cut(ack, ".")
		id, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
		if err != nil || len(id) == 0 || len(id) > 128 || !slices.Contains(polledKinds, apps.Kind(kind)) {
			return nil, invalid("acks", "must hold the ack of each event, as the poll gave it")
		}
		event, waits, err := a.service.Find(ctx, c.application, apps.Kind(kind), string(id))
		if err != nil {
			return nil, err
		} else if waits {
			events = append(events, event)
		}
	}
	if len(events) > 0 {
		if err := a.service.Acknowledge(ctx, events...); err != nil {
			return nil, err
		}
	}
	return &sbi.Message{Status: http.StatusNoContent}, nil
}
