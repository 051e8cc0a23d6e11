package endpoint

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// Time is counted in ticks, so a pause of this process is not taken for the peer's silence.
const (
	tickPeriod = 500 * time.Millisecond
	// A connection that has requests, or whose endpoint is watched, is checked after busySilence. That
	// cannot be a PING, since TS 29.500 5.2.6 allows only one a minute. It takes no
	// new request once it has left a check or a PING unanswered for answerTime.
	busySilence, answerTime = time.Second, time.Second
	// Once another connection has shown for replayTime that the peer is alive, the
	// idempotent requests of a silent one are failed, in time to be sent again. The others
	// can only gain by waiting, as for one blocked thread of the peer's, and have
	// closeTime. A peer that is silent on all connections may only be slow.
	replayTime, closeTime = 3 * time.Second, 10 * time.Second
	// leastOffendingChecks is how many checks in a row it takes to be blamed for ENHANCE_YOUR_CALM.
	leastOffendingChecks = 3
	// maxAge lets load balancers spread connections anew, and new certificates take effect.
	maxAge = 10 * time.Minute
	// mostAbandoned bounds a pool's retired connections on which only cancelled requests are open.
	mostAbandoned = 8
)

var errSilent = errors.New("the connection has gone silent")

// liveness is what the ticks have seen of a connection.
type liveness struct {
	age, idle, silent time.Duration
	asked             bool          // for a sign of life, in the present silence
	checks            int           // since the last request began
	nextPing          time.Duration // the age from which a PING may be sent
	// unanswered is the time since it was asked, and bypassed the part of it since
	// the endpoint's greetings have passed those that it had then.
	unanswered, bypassed time.Duration
	greetings            uint64
}

// tick is the one timer of an endpoint. It stops when there is nothing to look after.
func (e *Endpoint) tick() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return
	}
	e.activate()
	if e.parent == nil {
		e.reshard()
	}
	active := e.watcher != nil || e.reporting || e.shards.Load() != nil
	for p := range e.eachPool {
		p.tick()
		active = active || len(p.conns)+p.backoffs.Len() > 0
	}
	if !active {
		e.timer = nil
		e.transport.remove(e)
		return
	}
	if e.watcher != nil {
		e.keepConnected()
	}
	e.refresh(resolveInterval)
	e.timer.Reset(tickPeriod)
}

// keepConnected sees to it that there is a connection to watch.
func (e *Endpoint) keepConnected() {
	p := e.pool(Ordinary)
	switch {
	case len(p.ready) > 0:
	case p.connecting == 0 && !p.failedLately():
		p.dial(dialPurpose{})
	case slices.ContainsFunc(p.conns, func(c *conn) bool { return c.state == connecting && c.age >= c.settings.Dial }):
		// The kernel of a frozen peer still accepts.
		e.setReachable(h2.ErrNoSettings)
	}
}

func (p *pool) tick() {
	abandoned, replaced := 0, false
	for _, c := range slices.Backward(p.conns) {
		if c.age += tickPeriod; c.state == connecting || c.ClientConn == nil {
			continue
		}
		c.detectSilence()
		switch {
		case c.state == retired && c.Awaited() == 0 && c.Load() > 0:
			if abandoned++; abandoned > mostAbandoned {
				c.Close(h2.ErrClosed)
			}
		case c.state == retired:
		case c.unwanted():
			c.Retire()
		case c.age >= maxAge && len(p.ready) > 1 && !replaced:
			// One at a time, and never the last, so that no request waits for a dial.
			replaced = true
			c.Retire()
		}
	}
	p.dispatch()
}

func (c *conn) unwanted() bool {
	if c.Awaited() > 0 {
		c.idle = 0
		return false
	}
	c.idle += tickPeriod
	p := c.pool
	keptForChecks := p.endpoint.watcher != nil && p.class == Ordinary && p.ready[0] == c
	return p.endpoint.retired || c.idle > c.settings.Idle && !keptForChecks
}

// detectSilence finds a connection that is dead although its socket is open, as when a middlebox has forgotten it.
func (c *conn) detectSilence() {
	e, s := c.pool.endpoint, c.settings
	if c.Heard() {
		c.silent, c.asked = 0, false
		return
	}
	c.silent += tickPeriod
	if !c.asked {
		c.asked = c.silent >= s.Ping && c.ping() || c.silent >= busySilence && (c.Awaited() > 0 || e.watcher != nil && c.state == ready) && c.check()
		c.unanswered, c.bypassed, c.greetings = 0, 0, e.greetings
		return
	}
	if c.unanswered += tickPeriod; c.unanswered >= answerTime && c.state == ready {
		c.ping() // a last chance for the requests that it has
		// The others that have been silent as long have most likely been forgotten too.
		e.retireConns(func(other *conn) bool { return other.silent >= c.unanswered })
		e.expireAddresses()
		if c.Awaited() > 0 && len(c.pool.ready)+c.pool.connecting == 0 {
			c.pool.dial(dialPurpose{})
		}
	}
	if e.greetings != c.greetings {
		c.bypassed += tickPeriod
	}
	if c.bypassed == replayTime {
		c.Abandon(idempotent, errSilent)
	}
	pingTimeout := min(s.Ping, s.Write)
	if c.bypassed >= closeTime || c.silent >= s.Ping+pingTimeout && c.unanswered >= pingTimeout {
		c.Close(errSilent)
	}
}

func idempotent(r h2.Receiver) bool {
	method := r.(*Call).request.Method
	return method != http.MethodPost && method != http.MethodPatch
}

// check reports whether it has sent an empty SETTINGS frame.
func (c *conn) check() bool {
	if c.pool.endpoint.refusesChecks || !c.Check() {
		return false
	}
	c.checks++
	return true
}

func (c *conn) ping() bool {
	if c.age < c.nextPing {
		return false
	}
	c.nextPing = c.age + c.settings.Ping
	c.Ping()
	return true
}
