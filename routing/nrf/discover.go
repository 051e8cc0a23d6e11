package nrf

import (
	"cmp"
	"context"
	"hash/maphash"
	"net/http"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/cache"
	"github.com/sbiproxy/sbiproxy/routing"
)

const (
	// An empty result is kept briefly, whatever its validityPeriod: the NF may be starting.
	emptyValidity = time.Second
	// unwatchedValidity is that of a result that is older than its subscription.
	unwatchedValidity = 2 * time.Second
	// staleValidity is the pause between attempts to refresh a result while the NRF is down.
	staleValidity = 2 * time.Second
	// A result whose producers are all down is asked for again, whatever its
	// validityPeriod, since the notification of a change may have been lost. That is
	// done once in recheckInterval for one result, and recheckRate times a second for all.
	recheckInterval, recheckRate = time.Second, 50
	// mostForeign bounds the results of NRFs that consumers name, and largestForeign
	// one of them, a little above the default max-payload-size of TS 29.510.
	mostForeign, largestForeign = 512, 128 << 10
)

type discovery struct {
	seed maphash.Seed
	// What other NRFs answer is kept apart, so that it cannot push out the configured NRF's.
	results, foreign *cache.Cache[uint64, *entry]
	queries          flights[string, *result]
	interned         interner
	fallback         fallbackIndex
	// digests holds, by instance, the digest of its last profile.
	digests *lru.Cache[string, digest]
	// nextRecheck spaces the queries that failing producers cause. It is in nanoseconds since 1970.
	nextRecheck atomic.Int64
}

func (d *discovery) start(size int) {
	d.seed = maphash.MakeSeed()
	d.results, d.foreign = cache.New[uint64, *entry](size), cache.New[uint64, *entry](mostForeign)
	d.digests, _ = lru.New[string, digest](mostShared) // fails only on a size below 1
	d.interned.start()
	d.fallback.start()
}

// entry is the place of one query in the cache.
type entry struct {
	key    string
	search *search
	result atomic.Pointer[result]
	// askedAt is when the NRF was last asked, in nanoseconds since 1970.
	askedAt atomic.Int64
	// rechecking is the recheck that was started last.
	rechecking atomic.Pointer[flight[*result]]
}

// result is the NRF's answer, made ready for routing. It does not change.
type result struct {
	profiles []*profile
	expires  time.Time
	// One of group and problem is set.
	group   *routing.Group
	problem *sbi.Problem
}

func (r *result) until(expires time.Time) *result {
	later := *r
	later.expires = expires
	return &later
}

func (r *result) hasProducers() bool { return r != nil && r.group != nil && len(r.group.Specs()) > 0 }

func (c *Client) lookUp(key []byte) *entry {
	hash := maphash.Bytes(c.seed, key)
	e, known := c.results.Get(hash)
	if !known {
		e, known = c.foreign.Get(hash)
	}
	if known && e.key == string(key) {
		return e
	}
	return nil
}

func (d *discovery) cacheOf(e *entry) *cache.Cache[uint64, *entry] {
	if e.search.nrf != "" {
		return d.foreign
	}
	return d.results
}

// Cached returns a result that is valid or, while the NRF is down, the last
// one. It does not block or allocate.
func (c *Client) Cached(q routing.Query) *routing.Group {
	e := c.lookUp(appendKey(make([]byte, 0, 512), &q))
	if e == nil {
		return nil
	}
	r, now := e.result.Load(), c.clock.Now()
	if now.Before(r.expires) {
		if r.group != nil && (q.Refresh || r.group.Down()) && c.recheck(e, r, now) != nil && q.Refresh && !c.down.Load() {
			return nil
		}
		return r.group
	}
	if !c.down.Load() || e.search.nrf != "" || !r.hasProducers() {
		return nil
	}
	if extended := r.until(now.Add(c.options.Timeout + staleValidity)); e.result.CompareAndSwap(r, extended) {
		c.refresh(e, extended, nil)
	}
	return r.group
}

// Discover asks the NRF, once for all the requests that wait for the same query.
func (c *Client) Discover(ctx context.Context, q routing.Query) (*routing.Group, *sbi.Problem) {
	e, problem := c.entryOf(q)
	if problem != nil {
		return nil, problem
	}
	r := e.result.Load()
	if now := c.clock.Now(); r != nil && now.Before(r.expires) {
		if q.Refresh {
			if f := c.recheck(e, r, now); f != nil {
				_, _ = f.wait(ctx) // if it fails, the result stays
			}
			r = e.result.Load()
		}
		return r.group, r.problem
	}
	var inherited sbi.Header
	inherited.Inherit(q.Header)
	// Nobody waits for an NRF that is down, if there is something to go on with.
	if c.down.Load() && e.search.nrf == "" {
		if known := c.fallBack(e); known != nil {
			c.refresh(e, known, inherited)
			return known.group, known.problem
		}
	}
	if r, problem = c.refresh(e, r, inherited).wait(ctx); problem != nil {
		return nil, problem
	}
	return r.group, r.problem
}

// recheck returns the query that is under way for a result that is still valid,
// and starts one if that is due. Otherwise it returns nil.
func (c *Client) recheck(e *entry, r *result, now time.Time) *flight[*result] {
	if f := e.rechecking.Load(); f != nil && !f.ended() {
		return f
	}
	if at := now.UnixNano(); at-e.askedAt.Load() < int64(recheckInterval) || !c.mayRecheck(at) {
		return nil
	}
	f := c.refresh(e, r, nil)
	e.rechecking.Store(f)
	return f
}

// mayRecheck is a token bucket that holds one second's worth.
func (c *Client) mayRecheck(now int64) bool {
	next := c.nextRecheck.Load()
	return next < now && c.nextRecheck.CompareAndSwap(next, max(next, now-int64(time.Second))+int64(time.Second/recheckRate))
}

// entryOf returns a query's entry, which enters the cache with its first result.
func (c *Client) entryOf(q routing.Query) (*entry, *sbi.Problem) {
	key := appendKey(nil, &q)
	if len(key) > longestQuery {
		return nil, sbi.Problemf(http.StatusBadRequest, "INVALID_DISCOVERY_PARAM", "the Discovery headers are longer than %d bytes together", longestQuery).
			WithParam("header: "+sbi.HeaderDiscoveryPrefix+"*", "too long")
	}
	if e := c.lookUp(key); e != nil {
		return e, nil
	}
	s, problem := c.searchOf(q)
	return &entry{key: string(key), search: s}, problem
}

// refresh starts to replace an entry's old result, unless that is under way.
func (c *Client) refresh(e *entry, old *result, header sbi.Header) *flight[*result] {
	return c.queries.join(c, e.key, func() (*result, *sbi.Problem) {
		// Another call may have finished since the caller looked.
		e := cmp.Or(c.lookUp([]byte(e.key)), e)
		if r := e.result.Load(); r != nil && r != old && c.clock.Now().Before(r.expires) {
			return r, nil
		}
		return c.update(e, header)
	})
}

// update gives an entry the NRF's answer or, if the NRF has none to give, what is known.
func (c *Client) update(e *entry, header sbi.Header) (*result, *sbi.Problem) {
	s := e.search
	subscribed := c.subscribeFirst(s)
	changes := c.changesOf(s.nfType())
	e.askedAt.Store(c.clock.Now().UnixNano())
	profiles, expires, problem := c.queryNRF(s, header)
	if soon := c.clock.Now().Add(unwatchedValidity); !subscribed && soon.Before(expires) {
		expires = soon
	}
	switch {
	case problem == nil:
		r := c.store(e, c.resultOf(s, profiles, expires))
		// A notification that came meanwhile may have missed this entry.
		if c.changesOf(s.nfType()) != changes {
			e.result.Store(r.until(time.Time{}))
		}
		return r, nil
	case problem.Status < http.StatusInternalServerError:
		c.cacheOf(e).Remove(maphash.String(c.seed, e.key))
	default:
		if r := c.fallBack(e); r != nil {
			return r, nil
		}
	}
	return nil, problem
}

// fallBack extends an entry's last result, or makes one from other queries' answers.
func (c *Client) fallBack(e *entry) *result {
	expires := c.clock.Now().Add(staleValidity)
	if r := e.result.Load(); r.hasProducers() {
		if r.expires.Before(expires) {
			e.result.CompareAndSwap(r, r.until(expires)) // a change that was notified meanwhile stands
		}
		return e.result.Load()
	}
	if r := c.resultOf(e.search, c.fallback.match(e.search), expires); r.hasProducers() {
		return c.store(e, r)
	}
	return nil
}

func (c *Client) store(e *entry, r *result) *result {
	e.result.Store(r)
	c.cacheOf(e).Put(maphash.String(c.seed, e.key), e)
	return r
}

func (c *Client) resultOf(s *search, profiles []*profile, expires time.Time) *result {
	r := &result{profiles: profiles, expires: expires}
	var specs []routing.Spec
	switch specs, r.problem = s.producers(profiles, c.options.APIRoot.Scheme); {
	case r.problem != nil:
	case s.nrf != "":
		r.group = routing.NewGroup(specs)
	default:
		r.group = c.interned.group(specs)
	}
	if soon := c.clock.Now().Add(emptyValidity); len(specs) == 0 && soon.Before(expires) {
		r.expires = soon
	}
	return r
}
