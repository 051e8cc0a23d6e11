package smsc

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// alertPath is followed by a number. An alert only brings an attempt forward, so
// the path needs no secret.
const alertPath = "/sms_iwmsc-callback/v1/alerts/"

const maxLookups = 64

// Activated tells the centre that a phone can be reached, and which number it
// has if gpsi is an MSISDN. The number is durable on return.
func (c *Centre) Activated(ctx context.Context, supi, gpsi string) error {
	record, err := c.core.directory.learn(ctx, supi, numberOf(gpsi), time.Time{})
	if err != nil {
		return err
	}
	return c.core.alertSubscriber(ctx, supi, record)
}

// Deactivated starts the Options.NumberLifetime of a phone's learned number.
func (c *Centre) Deactivated(ctx context.Context, supi string) error {
	_, err := c.core.directory.learn(ctx, supi, "", c.core.m.Clock.Now().Add(c.core.options.NumberLifetime))
	return err
}

// Alert ends the wait of a phone's messages, since it is reachable or has memory
// again (TS 23.540 5.1.8). The identity is a SUPI or a GPSI.
func (c *Centre) Alert(ctx context.Context, identity string) error {
	if number := numberOf(identity); number != "" {
		return c.core.wake(ctx, number)
	}
	item, err := c.core.directory.subscribers.Get(ctx, identity)
	if err != nil {
		return err
	}
	return c.core.alertSubscriber(ctx, identity, item.Value)
}

func (c *core) alertSubscriber(ctx context.Context, supi string, record *subscriber) (err error) {
	numbers := c.directory.numbersOf(supi, record)
	for _, s := range numbers {
		err = errors.Join(err, c.wake(ctx, s.Number))
	}
	if len(numbers) > 0 || c.options.NoUDM() {
		return err
	}
	// Only the UDM knows the number, and the caller need not wait for it. An alert
	// that is dropped here is made up for by the UDM's own, or by the timer.
	select {
	case c.lookups <- struct{}{}:
		c.m.Go(func() {
			defer func() { <-c.lookups }()
			if number, _ := c.udm.numberOf(c.m.Context(), supi, nil); number != "" {
				_ = c.wake(c.m.Context(), number)
			}
		})
	default:
	}
	return nil
}

func (c *core) wake(ctx context.Context, number string) error {
	c.recipients.forgetRoute(number)
	return c.messages.Wake(ctx, number)
}

// serveAlert takes the notification of a Nudm_EE subscription.
func (c *core) serveAlert(ctx context.Context, req *sbi.Message, number string) *sbi.Message {
	switch {
	case !isNumber(number):
		return sbi.Problemf(http.StatusNotFound, sbi.CauseResourceURINotFound, "the service centre has no such callback").Response()
	case req.Method != http.MethodPost:
		return peers.WrongCallbackMethod()
	}
	reachable, refusal := peers.Reachable(c.options.Reader, req)
	if refusal != nil {
		return refusal
	}
	if reachable {
		if err := c.wake(ctx, number); err != nil {
			return c.m.Fail(req, err)
		}
	}
	return &sbi.Message{Status: http.StatusNoContent}
}
