package nrf

import (
	"cmp"
	"encoding/json"
	"math"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
)

// Validities in seconds: the longest that is honoured, and that of a profile
// that was retrieved rather than discovered.
const longestValidity, retrievedValidity = 24 * 60 * 60, 10

// validityLimit returns the longest validityPeriod that is honoured, in seconds.
func (c *Client) validityLimit() int64 {
	switch {
	case c.polls.Load():
		return 10
	case c.options.Departures.Has(compat.ShortValidity):
		return 100
	}
	return longestValidity
}

// searchAnswer is a SearchResult (TS 29.510 6.2.6.2.2).
type searchAnswer struct {
	ValidityPeriod int64             `json:"validityPeriod"`
	NFInstances    []json.RawMessage `json:"nfInstances"`
}

// queryNRF puts a search to the NRF, and subscribes to changes of its answer.
func (c *Client) queryNRF(s *search, header sbi.Header) (profiles []*profile, expires time.Time, problem *sbi.Problem) {
	var answer searchAnswer
	if s.nfType() != "" {
		if s.unanswerable() {
			return nil, c.clock.Now().Add(emptyValidity), nil
		}
		req := requestTo(s.nrf, "/nnrf-disc/v1", http.MethodGet, "/nf-instances?"+encode(s.params, nil))
		req.Header = append(req.Header, header...)
		problem = readSearchAnswer(c.call(c.life, "discover", req), &answer)
	} else if id := s.params.Get(paramInstance); id != "" && s.nrf == "" {
		answer, problem = c.retrieve(id, header)
	}
	if problem != nil {
		return nil, time.Time{}, problem
	}
	now := c.clock.Now()
	read, room := c.interned.profile, math.MaxInt
	if s.nrf != "" {
		read, room = readProfile, largestForeign
	}
	for _, text := range answer.NFInstances[:min(len(answer.NFInstances), mostProducers)] {
		if room -= len(text); room < 0 {
			break
		}
		if p := read(text, now); p != nil {
			profiles = append(profiles, p)
		}
	}
	if s.nrf == "" {
		c.fallback.add(s, profiles)
		for _, p := range profiles {
			c.digests.ContainsOrAdd(p.ID, p.digest)
		}
		c.watch(s.nfType())
	}
	return profiles, now.Add(time.Duration(min(max(answer.ValidityPeriod, 0), c.validityLimit())) * time.Second), nil
}

// retrieve serves a callback that is bound to an instance of no stated type,
// without which there can be no query (TS 29.510 5.2.2.9).
func (c *Client) retrieve(id string, header sbi.Header) (searchAnswer, *sbi.Problem) {
	answer := searchAnswer{ValidityPeriod: retrievedValidity}
	resp := c.call(c.life, "discover", &sbi.Message{Method: http.MethodGet, Path: instancesPath + url.PathEscape(id), Header: header})
	if resp.Status == http.StatusNotFound {
		return answer, nil
	}
	answer.NFInstances = make([]json.RawMessage, 1)
	return answer, readSearchAnswer(resp, &answer.NFInstances[0])
}

func readSearchAnswer(resp *sbi.Message, into any) *sbi.Problem {
	switch {
	case !resp.Succeeded():
		return discoveryProblem(resp)
	case readAnswer(resp, into) != nil:
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseNFDiscoveryError, "the NRF's answer is not a SearchResult")
	}
	return nil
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
	cause := clip(theirs.Cause)
	if cause == "" || strings.ContainsRune(cause, ' ') { // free5GC writes a sentence there
		cause = sbi.CauseNFDiscoveryFailure
	}
	problem := sbi.Problemf(status, cause, "the discovery was refused: %s", detail)
	problem.InvalidParams = theirs.InvalidParams[:min(len(theirs.InvalidParams), 16)]
	return problem
}

// unreached reports whether a 504 is an SCP's, which means that the NRF did not answer.
func unreached(resp *sbi.Message) bool {
	return resp.Status == http.StatusGatewayTimeout &&
		(strings.HasPrefix(resp.Header.Get(sbi.HeaderServer), "SCP-") || resp.Header.Get(sbi.HeaderVia) == "")
}
