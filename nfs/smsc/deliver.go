package smsc

import (
	"context"
	"math"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// outcome is how an attempt ended.
type outcome uint8

const (
	delivered outcome = iota
	// failed is final.
	failed
	// unknown says that the recipient may have the message. It is sent again.
	unknown
	// The rest say to try later, and why. Those further down are tried again sooner.
	absent
	memoryFull
	refused
	networkFault
	outcomes
)

var outcomeNames = [outcomes]string{"delivered", "failed", "unknown", "absent", "memory_full", "refused", "network_fault"}

// attempt is the result of one try at one part.
type attempt struct {
	outcome outcome
	// code and reason are the message's result if there is no further attempt.
	code   sms.Status
	reason string
	// sleep is how long the network expects the phone to stay away, if it has said.
	sleep time.Duration
	// peer is the type of the NF that was called, if one was, and supi the recipient's, if that NF was an SMSF.
	peer, supi string
	// forApplication says that the commit of the result must give the message to its application.
	forApplication bool
}

// carrier is a way out of the centre.
type carrier interface {
	// carry tries the next part once, and counts in held.sent what has arrived.
	carry(ctx context.Context, d *queue.Delivery[held]) attempt
}

const (
	// maxRefusals keeps a message that a phone cannot take from holding up the rest until it expires.
	maxRefusals = 3
	// maxFalseAlerts breaks the loop with a UDM that alerts at once for a phone that is not there.
	maxFalseAlerts  = 3
	firstFaultRetry = time.Second
	afterEarlyAlert = time.Second
)

// deliver is the queue's handler. A recipient has one attempt at a time (TS 23.040 6.2).
func (c *core) deliver(ctx context.Context, d *queue.Delivery[held]) queue.Result {
	h, started := d.Value, c.m.Clock.Now()
	var way carrier = (*gmsc)(c)
	if h.report == nil && c.applications.Owns(h.Recipient) {
		way = (*applicationCarrier)(c)
	}
	a := way.carry(ctx, d)
	c.metrics.attempts[a.outcome].Inc()
	h.uncertain = h.uncertain || a.outcome == unknown
	ended := false
	defer func() {
		if !ended || h.report != nil {
			c.noteAttempt(h, a)
		}
	}()
	switch {
	case a.outcome == delivered && int(h.sent) < len(h.Parts):
		// The queue picks again, so that an MPS message need not wait for the other parts.
		h.absences, h.faults, h.refusals, h.falseAlerts, h.retryAt = 0, 0, 0, 0, time.Time{}
		return queue.RetryAt(started).Save()
	case a.outcome == delivered:
		ended = true
		return c.done(h, message.Delivered, a)
	case ctx.Err() != nil:
		return queue.Retry() // cut short: whoever takes over tries at once
	case a.outcome == failed, a.outcome == refused && h.refusals+1 >= maxRefusals, h.SingleShot && a.outcome != networkFault:
		ended = true
		return c.done(h, message.Failed, a)
	}
	c.recipients.forgetRoute(h.Recipient)
	return queue.RetryAt(c.postpone(ctx, h, a, started)).Save()
}

// postpone returns the time of the next attempt, and asks the UDM for an alert before it.
func (c *core) postpone(ctx context.Context, h *held, a attempt, started time.Time) time.Time {
	if h.falseAlerts = increment(h.falseAlerts); !started.Before(h.retryAt) {
		h.falseAlerts = 0
	}
	var wait time.Duration
	event := ""
	switch a.outcome {
	case networkFault:
		// No alert says that the network has mended, so this wait stays short.
		wait, h.faults = backoff(min(firstFaultRetry, c.options.Retry), c.options.Retry, h.faults), increment(h.faults)
	case refused:
		wait, h.refusals = backoff(c.options.Retry, c.options.MaxRetry, h.refusals), increment(h.refusals)
	default:
		wait, h.absences, h.faults = backoff(c.options.Retry, c.options.MaxRetry, h.absences), increment(h.absences), 0
		if a.sleep > 0 {
			wait = min(max(a.sleep, c.options.Retry), c.options.MaxRetry)
		}
		if a.outcome == absent && h.falseAlerts == 1 {
			// A UDM alerts when an SMSF registers, which is before that SMSF can deliver.
			wait = min(wait, afterEarlyAlert)
		}
		if event = peers.ReachableForSMS; a.outcome == memoryFull {
			event = peers.MemoryAvailable
		}
	}
	h.retryAt = c.m.Clock.Now().Add(wait)
	if log := c.m.Logger.Check(zap.DebugLevel, "a message waits"); log != nil {
		log.Write(zap.String("subscriber", msisdnPrefix+h.Recipient), zap.String("reason", a.reason), zap.Duration("retry", wait))
	}
	if event != "" && h.falseAlerts < maxFalseAlerts {
		c.udm.subscribe(ctx, h.Recipient, event, h.retryAt, h.origin())
	}
	return h.retryAt
}

func increment(n uint8) uint8 { return min(n, math.MaxUint8-1) + 1 }

func backoff(first, most time.Duration, failuresBefore uint8) time.Duration {
	return queue.Backoff{Min: first, Max: most}.After(int(failuresBefore) + 1)
}

func (c *core) done(h *held, status message.Status, last attempt) queue.Result {
	r := message.Result{Status: status, Code: last.code, Reason: last.reason}
	return queue.Done().With(func(ctx context.Context, tx *member.Tx) error {
		if last.forApplication {
			if err := c.applications.Receive(ctx, tx, &h.Message); err != nil {
				return err
			}
		}
		return c.finish(ctx, tx, h, r, &last)
	})
}

func (c *core) expire(ctx context.Context, tx *member.Tx, item queue.Item[held]) error {
	r := message.Result{Status: message.Expired, Code: sms.StatusExpired, Reason: "its validity ended before the recipient could be reached"}
	if item.Value.uncertain {
		r.Reason = "its validity ended; an attempt had no report, so the recipient may have it"
	}
	return c.finish(ctx, tx, item.Value, r, nil)
}

// finish tells the sender how a message ended, in the commit that removes it. Its
// report takes the message's place, and so is bound by no limit. last is the attempt
// that ended it, or nil.
func (c *core) finish(ctx context.Context, tx *member.Tx, h *held, r message.Result, last *attempt) error {
	if h.report != nil {
		return nil
	}
	r.At = c.m.Clock.Now()
	tx.OnCommit(func() {
		c.quotas.add(h.account(), h.ValidUntil, -1)
		c.noteResult(&h.Message, r, last)
	})
	switch {
	case h.Application != "":
		tx.Unbounded()
		return c.applications.Finished(ctx, tx, &h.Message, r)
	case h.StatusReport:
		tx.Unbounded()
		c.messages.EnqueueTx(tx, c.statusReport(h, r.Code, false))
	}
	return nil
}

// statusReport returns the item that tells a phone about its message (TS 23.040 9.2.2.3).
func (c *core) statusReport(about *held, status sms.Status, ofCommand bool) queue.Item[held] {
	now := c.m.Clock.Now()
	report := sms.StatusReport{
		OfCommand: ofCommand, Reference: about.Reference, Recipient: about.To,
		Timestamp: about.timestamp, Discharged: now, Status: status, Parameters: sms.Parameters{PID: about.PID},
	}
	h := &held{Message: message.Message{Recipient: about.sender, Priority: about.Priority, Submitted: now, ValidUntil: now.Add(c.options.Validity)}}
	var err error
	if h.report, err = report.Encode(); err != nil {
		// A name that was read from TP-DA may not encode again.
		report.Recipient = sms.Address{}
		h.report, _ = report.Encode()
	}
	return c.itemOf(h)
}

// applicationCarrier takes one application's message to another.
type applicationCarrier core

// carry leaves the message to the commit that removes it from the queue, so that it
// arrives once. That commit is unbounded, so room is looked for here.
func (c *applicationCarrier) carry(ctx context.Context, d *queue.Delivery[held]) attempt {
	h := d.Value
	if !c.applications.HasRoom(ctx, &h.Message) {
		return attempt{outcome: networkFault, reason: "the application's inbox is full or cannot be read"}
	}
	h.sent = uint8(len(h.Parts))
	return attempt{outcome: delivered, code: sms.StatusForwarded, forApplication: true}
}
