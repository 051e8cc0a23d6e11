package smsc

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// route is the way to a phone. With no targets, the phone is known to be absent.
type route struct {
	// targets are tried in order, until one has or may have delivered.
	targets []target
	mps     bool
}

// target is an NF that takes MtForwardSm. It has an id or an apiRoot, or with neither any of its type will do.
type target struct {
	op      *sbi.Operation
	key     string
	id      sbi.ProducerID
	apiRoot string
	// plmn is set for an SMSF in another network.
	plmn model.PlmnID
	// guess is set for a gateway that may never have heard of the subscriber.
	guess bool
}

var errNoRouting = errors.New("no UDM gives routing information")

// findRoute lets the UDM decide where it can. Where it cannot answer, or does not
// know the number, the directory does.
func (c *core) findRoute(ctx context.Context, number string, origin sbi.Header) (route, error) {
	owner, learned, err := c.directory.owner(ctx, number)
	if err != nil {
		return route{}, err
	}
	known := owner.SUPI != ""
	err = errNoRouting
	if !c.options.NoUDM() && (!known || !c.udm.isPaused(&c.udm.routingPaused)) {
		var r route
		if r, err = c.udm.route(ctx, number, origin); err == nil || errors.Is(err, message.ErrBarred) {
			r.mps = r.mps || owner.MPS
			return c.withGateway(r, number), err
		}
	}
	if !known {
		return route{}, err
	}
	t := target{op: sbi.OpSendMTSMS, key: owner.SUPI}
	if learned {
		t.id = c.options.SMSF
	}
	return c.withGateway(route{targets: []target{t}, mps: owner.MPS}, number), nil
}

// withGateway adds the IP-SM-GW to the route of a known subscriber, since a phone may be
// in IMS without the UDM's knowledge. A gateway that the UDM has named picks the domain itself.
func (c *core) withGateway(r route, number string) route {
	if !c.options.GatewayFallback || len(r.targets) > 0 && r.targets[0].op == sbi.OpIPSMGWSendSMS {
		return r
	}
	gateway, place := gatewayRoute(number).targets[0], len(r.targets)
	if gateway.guess = true; c.options.GatewayFirst {
		place = 0
	}
	r.targets = slices.Insert(r.targets, place, gateway)
	return r
}

func gatewayRoute(number string) route {
	return route{targets: []target{{op: sbi.OpIPSMGWSendSMS, key: msisdnPrefix + number}}}
}

func isUnknown(err error) bool {
	return errors.Is(err, errNoRouting) || errors.Is(err, message.ErrUnknownNumber)
}

// resolve finds the recipient of a dialled number, and whether it is an MPS subscriber.
func (c *core) resolve(ctx context.Context, to sms.Address, origin sbi.Header) (number string, mps bool, err error) {
	candidates := c.options.DialPlan.candidates(to)
	for _, number := range candidates {
		if c.applications.Owns(number) {
			return number, false, nil
		}
	}
	failure := message.ErrUnknownNumber
	for _, number := range candidates {
		switch r, err := c.findRoute(ctx, number, origin); {
		case err == nil:
			c.recipients.setRoute(number, r, c.m.Clock.Now())
			return number, r.mps, nil
		case errors.Is(err, message.ErrNoLookup):
			failure = err // another form of the number may be in the directory
		case !isUnknown(err):
			return "", false, err
		}
	}
	if c.options.GatewayFallback && len(candidates) > 0 {
		return candidates[0], false, nil
	}
	return "", false, failure
}

// Resolve implements message.Centre.
func (c *core) Resolve(ctx context.Context, to sms.Address, priority sbi.Priority) (string, error) {
	number, _, err := c.resolve(ctx, to, priorityHeader(priority))
	return number, err
}

// routeTo is findRoute for an attempt, which may use what the submission has just found.
func (c *core) routeTo(ctx context.Context, number string, origin sbi.Header) (route, error) {
	if r, ok := c.recipients.route(number, c.m.Clock.Now()); ok {
		return r, nil
	}
	r, err := c.findRoute(ctx, number, origin)
	if c.options.GatewayFallback && (isUnknown(err) || errors.Is(err, message.ErrNoLookup)) {
		return gatewayRoute(number), nil
	}
	return r, err
}

const (
	maxRecipients = 65_536
	routeLifetime = time.Second
	// maxShift bounds how far a flood can push a phone's time stamps into the future.
	maxShift = time.Hour
)

// recipientCache is what this node remembers of its latest recipients.
type recipientCache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[string, *recipient]
}

type recipient struct {
	route        route
	routeExpires time.Time
	// nextTimestamp is the first TP-SCTS that no message has.
	nextTimestamp time.Time
}

func newRecipientCache() *recipientCache {
	entries, _ := simplelru.NewLRU[string, *recipient](maxRecipients, nil) // the size is positive
	return &recipientCache{entries: entries}
}

func (rc *recipientCache) entry(number string) *recipient {
	r, ok := rc.entries.Get(number)
	if !ok {
		r = new(recipient)
		rc.entries.Add(number, r)
	}
	return r
}

func (rc *recipientCache) setRoute(number string, to route, now time.Time) {
	rc.mu.Lock()
	defer rc.mu.Unlock()
	r := rc.entry(number)
	r.route, r.routeExpires = to, now.Add(routeLifetime)
}

// route never says that a phone is absent: it may have come since, and its alert
// may have reached another node before the message was stored.
func (rc *recipientCache) route(number string, now time.Time) (route, bool) {
	rc.mu.Lock()
	defer rc.mu.Unlock()
	if r, ok := rc.entries.Peek(number); ok && now.Before(r.routeExpires) {
		return r.route, len(r.route.targets) > 0
	}
	return route{}, false
}

func (rc *recipientCache) forgetRoute(number string) {
	rc.mu.Lock()
	defer rc.mu.Unlock()
	if r, ok := rc.entries.Peek(number); ok {
		r.route = route{}
	}
}

// reserveTimestamps takes n seconds, the earliest from now on that no message to the
// number has, and returns the first (TS 23.040 6.2).
func (rc *recipientCache) reserveTimestamps(number string, now time.Time, n int) time.Time {
	rc.mu.Lock()
	defer rc.mu.Unlock()
	r, first := rc.entry(number), now.Truncate(time.Second)
	if shift := r.nextTimestamp.Sub(first); shift > 0 && shift < maxShift {
		first = r.nextTimestamp
	}
	r.nextTimestamp = first.Add(time.Duration(n) * time.Second)
	return first
}

// releaseTimestamps gives back a reservation, if it is the latest.
func (rc *recipientCache) releaseTimestamps(number string, first time.Time, n int) {
	rc.mu.Lock()
	defer rc.mu.Unlock()
	if r, ok := rc.entries.Peek(number); ok && r.nextTimestamp.Equal(first.Add(time.Duration(n)*time.Second)) {
		r.nextTimestamp = first
	}
}
