package smsf

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

const (
	// checkID is the ID of a subscriber's only registrationCheck.
	checkID = "udm"
	// checkDelay spares the queue a check that its request will cancel.
	checkDelay = time.Second

	checkLifetime    = 7 * 24 * time.Hour
	maxChecks        = 1_000_000
	maxSubscriptions = 8
	triesWithoutUDM  = 10

	// refreshPause is how long a context stands after the UDM has failed or refused it.
	refreshPause = time.Minute
)

// registrationCheck says that the UDM may disagree with the store about a
// subscriber. It is handled at least once, and every call of it can be repeated.
type registrationCheck struct {
	udmSelection
	// Accesses and Subscriptions may exist at the UDM. Those that the context
	// lacks are removed.
	Accesses      accesses `json:"accesses,omitempty"`
	Subscriptions []string `json:"subscriptions,omitempty"`
}

func (c *registrationCheck) addSubscription(path string) {
	if path != "" && len(c.Subscriptions) < maxSubscriptions && !slices.Contains(c.Subscriptions, path) {
		c.Subscriptions = append(c.Subscriptions, path)
	}
}

func (s *smsf) newChecks() *queue.Queue[registrationCheck] {
	return queue.New(s.m, queue.Spec[registrationCheck]{
		Name: "registrations", Handle: s.reconcile, MaxItems: maxChecks,
		Backoff: queue.Backoff{Min: time.Second, Max: time.Minute},
	})
}

func (s *smsf) checkItem(supi string, check registrationCheck) queue.Item[registrationCheck] {
	now := s.m.Clock.Now()
	return queue.Item[registrationCheck]{Key: supi, ID: checkID, Value: &check, NotBefore: now.Add(checkDelay), Expires: now.Add(checkLifetime)}
}

// queueCheck needs the subscriber's lock. It reports whether a check was waiting already.
func (s *smsf) queueCheck(ctx context.Context, supi string, check registrationCheck) (earlier bool, err error) {
	if _, err = s.checks.Enqueue(ctx, s.checkItem(supi, check)); !errors.Is(err, queue.ErrDuplicate) {
		return false, err
	}
	item, _, err := s.mergedCheck(ctx, supi, check)
	if err == nil {
		err = s.checks.Put(ctx, item)
	}
	return true, err
}

// mergedCheck returns the item for a check together with the one that waits, if any.
func (s *smsf) mergedCheck(ctx context.Context, supi string, check registrationCheck) (item queue.Item[registrationCheck], earlier bool, err error) {
	waiting, err := s.checks.Get(ctx, supi, checkID)
	if earlier = waiting.Value != nil; earlier {
		check.Accesses |= waiting.Value.Accesses
		for _, path := range waiting.Value.Subscriptions {
			check.addSubscription(path)
		}
	}
	return s.checkItem(supi, check), earlier, err
}

func (s *smsf) cancelCheck(ctx context.Context, supi string) {
	_, _ = s.checks.Cancel(context.WithoutCancel(ctx), supi, checkID) // one that stays finds nothing to mend
}

// reconcile makes the UDM agree with the store. The queue holds the subscriber's lock.
func (s *smsf) reconcile(ctx context.Context, d *queue.Delivery[registrationCheck]) queue.Result {
	item, err := s.contexts.Get(ctx, d.Key)
	if err != nil {
		return queue.Retry()
	}
	c, check := item.Value, d.Value
	expected, err := s.expectsUDM(ctx)
	switch {
	case err != nil:
		return queue.Retry()
	case s.options.UDM == UDMNone, !expected && c != nil && c.registered == 0:
		return queue.Done() // the sweep registers the context once there is a UDM
	}
	var kept udmState
	if c != nil {
		if c, err = s.verify(ctx, s.udm(nil, c), c, true); err != nil {
			s.metrics.udmFailures.WithLabelValues("register").Inc()
			return queue.Retry()
		}
		if c != nil {
			kept = c.udmState
		}
	}
	u := &udm{udmSelection: check.udmSelection, s: s, supi: d.Key}
	left := u.stillOurs(ctx, check.Accesses&^kept.registered)
	subscriptions := slices.DeleteFunc(slices.Clone(check.Subscriptions), func(path string) bool { return path == kept.subscription })
	if d.Err() != nil {
		return queue.Retry()
	}
	// With no UDM known there may never have been one.
	if u.withdraw(ctx, left, subscriptions...) || !expected && !check.Found && d.Attempts >= triesWithoutUDM {
		return queue.Done()
	}
	return queue.Retry()
}

// verify asks the UDM about a stored context, registering it first if told to, and
// stores the answer. A subscriber whom the UDM refuses keeps the context, since
// only the AMF can end it, and loses every service. It needs the subscriber's lock.
func (s *smsf) verify(ctx context.Context, u *udm, c *subscriber, register bool) (*subscriber, error) {
	calls, cancel := s.within(ctx, udmTimeout)
	defer cancel()
	next := *c
	var err error
	if register {
		err = u.register(calls, &next, c.accesses())
		next.confirmed = true
	}
	if err == nil {
		err = u.readServices(calls, &next)
	}
	switch problem, _ := errors.AsType[*sbi.Problem](err); {
	case err == nil:
		if next.subscription == "" || next.staleAt != 0 {
			u.withdraw(calls, 0, next.subscription)
			u.subscribe(calls, &next)
		}
	case problem != nil && problem.Status < http.StatusInternalServerError:
		u.noteFailure("refresh", problem.Response())
		next.registered, next.confirmed, next.services = c.accesses(), false, 0
		next.staleAt = s.m.Clock.Now().Add(refreshPause).Unix()
	default:
		return nil, err
	}
	return s.storeUDMState(ctx, u.supi, c.udmState, next.udmState)
}

func (s *smsf) storeUDMState(ctx context.Context, supi string, was, next udmState) (*subscriber, error) {
	item, err := s.contexts.Update(ctx, supi, func(old member.Item[subscriber]) (*subscriber, error) {
		if old.Value == nil {
			return nil, member.ErrUnchanged
		}
		c := *old.Value
		c.adopt(was, next)
		return unlessSame(old.Value, &c, nil)
	})
	return item.Value, err
}

// needsRefresh reports whether the UDM is to be asked before a message: it no
// longer reports on the context, or has appeared and not yet decided on it.
func (s *smsf) needsRefresh(c *subscriber, now time.Time) bool {
	switch {
	case c == nil, s.options.UDM == UDMNone:
		return false
	case c.registered != 0:
		return c.stale(now)
	}
	return s.options.UDM == UDMRequired || s.udmKnown.Load() && now.Unix() >= c.staleAt && !s.options.NoUDM()
}

// refresh returns the context that a message is to go by. While the UDM cannot be
// reached that is the old one, unless a UDM is required and has never decided.
func (s *smsf) refresh(ctx context.Context, origin sbi.Header, supi string, old *subscriber) (*subscriber, error) {
	mayStand := old.registered != 0 || s.options.UDM != UDMRequired
	wait, cancel := s.within(ctx, udmTimeout)
	hold, c, err := s.lock(wait, supi)
	cancel()
	if err != nil && mayStand {
		return old, nil
	} else if err != nil {
		return nil, err
	}
	defer hold.Release()
	if !s.needsRefresh(c, s.m.Clock.Now()) {
		return c, nil
	}
	u := s.udm(origin, c)
	fresh, err := s.verify(ctx, u, c, !c.confirmed)
	problem, udmFailed := errors.AsType[*sbi.Problem](err)
	if !udmFailed || !mayStand {
		return fresh, err
	}
	u.noteFailure("refresh", problem.Response())
	paused := c.udmState
	paused.staleAt = s.m.Clock.Now().Add(refreshPause).Unix()
	return s.storeUDMState(ctx, supi, c.udmState, paused)
}
