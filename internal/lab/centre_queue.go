package lab

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

const maxBackoffDoublings = 5

// held is a message that the service centre has yet to deliver.
type held struct {
	record  *Record
	tpdu    sms.TPDU
	header  sbi.Header
	expires time.Time
	// report goes back to the sender at the end, if it was asked for.
	report *sms.StatusReport
}

// mailbox is what waits for one phone, by priority and then by age. One
// goroutine forwards it.
type mailbox struct {
	number  string
	waiting []*held
	alerts  chan struct{}
}

func (c *Centre) accept(m *held) *sbi.Problem {
	phone := c.lab.Phone(gpsiOf(m.record.To))
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case m.record.To == SinkNumber:
		c.enter(m.record)
		c.settle(m.record, Delivered)
		return nil
	case phone == nil:
		return forbidden("INVALID_SME_ADDRESS", "no phone of the lab has the destination's number")
	case c.totals.Held >= c.options.MaxHeld:
		return forbidden("SERVICE_CENTRE_CONGESTION", "the simulated service centre is full")
	}
	c.enter(m.record)
	box := c.mailboxes[phone.Number]
	if box == nil {
		box = &mailbox{number: phone.Number, alerts: make(chan struct{}, 1)}
		c.mailboxes[box.number] = box
		c.lab.spawn(func() { c.forward(box) })
	}
	at := len(box.waiting)
	for at > 0 && box.waiting[at-1].record.Priority > m.record.Priority {
		at--
	}
	box.waiting = slices.Insert(box.waiting, at, m)
	return nil
}

// alert ends the wait before the next attempt to reach a number. It stands for
// the UDM's event notification (TS 23.540 5.1.8).
func (c *Centre) alert(number string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if box := c.mailboxes[number]; box != nil {
		offer(box.alerts, struct{}{})
	}
}

func (c *Centre) forward(box *mailbox) {
	for failures := 0; c.lab.ctx.Err() == nil; {
		m := c.next(box)
		if m == nil {
			return
		}
		state := Expired
		if c.lab.clock.Now().Before(m.expires) {
			state = c.try(box.number, m)
		}
		if state != Held {
			c.finish(box, m, state)
			failures = 0
			continue
		}
		retry := c.lab.alarm(c.options.Retry << min(failures, maxBackoffDoublings))
		select {
		case <-retry.rings:
		case <-box.alerts:
		case <-c.lab.ctx.Done():
		}
		retry.Stop()
		failures++
	}
}

// next returns the first message, or closes the mailbox if there is none.
func (c *Centre) next(box *mailbox) *held {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(box.waiting) == 0 {
		delete(c.mailboxes, box.number)
		return nil
	}
	return box.waiting[0]
}

func (c *Centre) try(number string, m *held) State {
	if m.record.Priority > MPSPriority {
		c.deliveries <- struct{}{}
		defer func() { <-c.deliveries }()
	}
	err := c.attempt(c.lab.ctx, number, m.tpdu, m.header)
	c.mu.Lock()
	defer c.mu.Unlock()
	m.record.Attempts++
	if err == nil {
		return Delivered
	}
	if m.record.LastError = err; permanent(err) {
		return Failed
	}
	return Held
}

// permanent follows TS 23.040 table 1: barring and an unknown subscriber end
// the attempts; an absent subscriber, full memory and a failing network do not.
func permanent(err error) bool {
	if rejection, ok := errors.AsType[*Rejection](err); ok {
		return rejection.Cause != sms.RPMemoryFull
	}
	problem, ok := errors.AsType[*sbi.Problem](err)
	return ok && (problem.Cause == sbi.CauseUserNotFound || problem.Cause == sbi.CauseSMSPayloadError ||
		problem.Status == http.StatusForbidden && problem.Cause == "SERVICE_NOT_ALLOWED")
}

var statusOf = map[State]sms.Status{Delivered: sms.StatusReceived, Failed: sms.StatusNotObtainable, Expired: sms.StatusExpired}

func (c *Centre) finish(box *mailbox, m *held, state State) {
	if m.report != nil {
		now := c.lab.clock.Now()
		m.report.Status, m.report.Discharged = statusOf[state], now
		record := &Record{From: m.record.To, To: m.record.From, Text: m.report.Status.String(), Priority: m.record.Priority}
		_ = c.accept(&held{record: record, tpdu: m.report, header: m.header, expires: now.Add(c.options.Validity)}) // a full centre sends no report
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.Index(box.waiting, m)
	box.waiting = slices.Delete(box.waiting, i, i+1)
	c.settle(m.record, state)
}
