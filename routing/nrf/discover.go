package nrf

import (
	"cmp"
	"context"
	"encoding/json"
	"hash/maphash"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

const (
	// An empty result is kept briefly, whatever its validityPeriod: the NF may be starting.
	emptyValidity = time.Second
	// staleValidity is the pause between attempts to refresh a result while the NRF is down.
	staleValidity   = 2 * time.Second
	longestValidity = 24 * time.Hour
)

type discovery struct {
	seed    maphash.Seed
	results *lru.Cache[uint64, *entry]
	queries flights[string, *answer]
	shared  sharing
	seen    sightings
}

func (d *discovery) start(size int) {
	d.seed = maphash.MakeSeed()
	d.results, _ = lru.New[uint64, *entry](max(size, 1)) // fails only on a size below 1
	d.shared.start()
	d.seen.start()
}

// entry is the place of one spelling of a query in the cache.
type entry struct {
	key    string
	search *search
	result atomic.Pointer[result]
}

// answer is what the NRF said to a search.
type answer struct {
	profiles []*profile
	expires  time.Time
	// changes is the count of notifications about the NF type before the query was sent.
	changes uint64
}

// result is an answer made ready for routing. It does not change.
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

// Cached returns a result that is valid or, while the NRF is down, the last
// one. It does not block or allocate.
func (c *Client) Cached(q routing.Query) *routing.Group {
	key := appendKey(make([]byte, 0, 512), &q)
	e, _ := c.results.Get(maphash.Bytes(c.seed, key))
	if e == nil || e.key != string(key) {
		return nil
	}
	r, now := e.result.Load(), c.clock.Now()
	if now.Before(r.expires) {
		return r.group
	}
	if !c.down.Load() || e.search.nrf != "" || !r.hasProducers() {
		return nil
	}
	if e.result.CompareAndSwap(r, r.until(now.Add(c.options.Timeout+staleValidity))) {
		c.spawn(func() { _, _ = c.refresh(c.life, e, nil) }) // after a failure the old result stays
	}
	return r.group
}

// Discover asks the NRF, once for all the requests that wait for the same query.
func (c *Client) Discover(ctx context.Context, q routing.Query) (*routing.Group, *sbi.Problem) {
	key := appendKey(nil, &q)
	if len(key) > longestQuery {
		return nil, sbi.Problemf(http.StatusBadRequest, "INVALID_DISCOVERY_PARAM", "the Discovery headers are longer than %d bytes together", longestQuery).
			WithParam("header: "+sbi.HeaderDiscoveryPrefix+"*", "too long")
	}
	e, _ := c.results.Get(maphash.Bytes(c.seed, key))
	if e == nil || e.key != string(key) {
		s, problem := c.searchOf(q)
		if problem != nil {
			return nil, problem
		}
		e = &entry{key: string(key), search: s}
	}
	r := e.result.Load()
	if r == nil || !c.clock.Now().Before(r.expires) {
		var inherited sbi.Header
		inherited.Inherit(q.Header)
		var problem *sbi.Problem
		if r, problem = c.refresh(ctx, e, inherited); problem != nil {
			return nil, problem
		}
	}
	return r.group, r.problem
}

// refresh gives an entry the NRF's answer or, if the NRF has none to give, what is known.
func (c *Client) refresh(ctx context.Context, e *entry, header sbi.Header) (*result, *sbi.Problem) {
	s := e.search
	query := encode(s.params, nil)
	asking := c.queries.join(c, s.nrf+"?"+query, func() (*answer, *sbi.Problem) { return c.ask(s, query, header) })
	// Nobody waits for an NRF that is down, if there is something to go on with.
	if c.down.Load() && s.nrf == "" && e.result.Load() == nil {
		if r := c.fallBack(e); r != nil {
			return r, nil
		}
	}
	a, problem := asking.wait(ctx)
	if problem == nil {
		r := c.store(e, c.resultOf(s, a.profiles, a.expires))
		// A notification that came meanwhile may have missed this entry.
		if c.changesOf(s.nfType()) != a.changes {
			e.result.Store(r.until(time.Time{}))
		}
		return r, nil
	}
	if ctx.Err() == nil && problem.Status >= http.StatusInternalServerError {
		if r := c.fallBack(e); r != nil {
			return r, nil
		}
	}
	if r := e.result.Load(); r != nil && problem.Status < http.StatusInternalServerError {
		e.result.Store(r.until(time.Time{}))
	}
	return nil, problem
}

// fallBack extends an entry's last result, or makes one from other queries' answers.
func (c *Client) fallBack(e *entry) *result {
	expires := c.clock.Now().Add(staleValidity)
	if r := e.result.Load(); r.hasProducers() {
		e.result.CompareAndSwap(r, r.until(expires)) // a notification's word stands
		return e.result.Load()
	}
	if r := c.resultOf(e.search, c.seen.recall(e.search), expires); r.hasProducers() {
		return c.store(e, r)
	}
	return nil
}

func (c *Client) store(e *entry, r *result) *result {
	e.result.Store(r)
	c.results.Add(maphash.String(c.seed, e.key), e)
	return r
}

func (c *Client) resultOf(s *search, profiles []*profile, expires time.Time) *result {
	r := &result{profiles: profiles, expires: expires}
	var specs []routing.Spec
	if specs, r.problem = s.producers(profiles, c.options.APIRoot.Scheme); r.problem == nil {
		r.group = c.shared.group(specs)
	}
	if soon := c.clock.Now().Add(emptyValidity); len(specs) == 0 && soon.Before(expires) {
		r.expires = soon
	}
	return r
}

// ask makes one query (TS 29.510 5.3.2.2).
func (c *Client) ask(s *search, query string, header sbi.Header) (*answer, *sbi.Problem) {
	a := &answer{changes: c.changesOf(s.nfType())}
	var found struct {
		ValidityPeriod int64             `json:"validityPeriod"`
		NFInstances    []json.RawMessage `json:"nfInstances"`
	}
	req, into := requestTo(s.nrf, "/nnrf-disc/v1", http.MethodGet, "/nf-instances?"+query), any(&found)
	if s.nfType() == "" {
		// A query needs the type, which a binding to an instance does not give.
		if !s.params.Has(paramInstance) || s.nrf != "" {
			return a, nil
		}
		found.ValidityPeriod, found.NFInstances = 10, make([]json.RawMessage, 1)
		req, into = &sbi.Message{Method: http.MethodGet, Path: instancesPath + url.PathEscape(s.params.Get(paramInstance))}, &found.NFInstances[0]
	}
	req.Header = slices.Concat(req.Header, header)
	resp := c.call(c.life, "discover", req)
	switch {
	case resp.Status == http.StatusNotFound && s.nfType() == "":
	case !resp.Succeeded():
		return nil, discoveryProblem(resp)
	case readAnswer(resp, into) != nil:
		return nil, sbi.Problemf(http.StatusBadGateway, sbi.CauseNFDiscoveryError, "the NRF's answer is not a SearchResult")
	}
	now := c.clock.Now()
	a.expires = now.Add(time.Duration(min(max(found.ValidityPeriod, 0), int64(longestValidity/time.Second))) * time.Second)
	for _, text := range found.NFInstances[:min(len(found.NFInstances), mostProducers)] {
		if p := c.shared.profile(text, now); p != nil {
			a.profiles = append(a.profiles, p)
		}
	}
	if s.nrf == "" {
		c.seen.note(s, a.profiles)
		c.watch(s.nfType())
	}
	return a, nil
}

// discoveryProblem maps the NRF's failure as TS 29.500 6.10.8.2 says.
func discoveryProblem(resp *sbi.Message) *sbi.Problem {
	theirs := sbi.ProblemOf(resp)
	detail := clip(cmp.Or(theirs.Detail, theirs.Title))
	switch {
	case unreached(resp):
		return sbi.Problemf(http.StatusGatewayTimeout, sbi.CauseNRFNotReachable, "the NRF cannot be reached: %s", detail)
	case resp.Status/100 != 4 || resp.Status == http.StatusTooManyRequests:
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseNFDiscoveryError, "the NRF answered the discovery with %d: %s", resp.Status, detail)
	}
	status := resp.Status
	if status == http.StatusUnauthorized {
		status = http.StatusForbidden // the challenge was not to the consumer
	}
	problem := sbi.Problemf(status, cmp.Or(clip(theirs.Cause), sbi.CauseNFDiscoveryFailure), "the discovery was refused: %s", detail)
	problem.InvalidParams = theirs.InvalidParams[:min(len(theirs.InvalidParams), 16)]
	return problem
}

// unreached tells an SCP's word that no answer came from an NRF's own 504.
func unreached(resp *sbi.Message) bool {
	return resp.Status == http.StatusGatewayTimeout &&
		(strings.HasPrefix(resp.Header.Get(sbi.HeaderServer), "SCP-") || resp.Header.Get(sbi.HeaderVia) == "")
}
