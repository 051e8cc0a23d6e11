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
)

// Validities in seconds: the longest that is honoured, and that of a profile
// that was retrieved rather than discovered.
const longestValidity, retrievedValidity = 24 * 60 * 60, 10

// found is a SearchResult (TS 29.510 6.2.6.2.2).
type found struct {
	ValidityPeriod int64             `json:"validityPeriod"`
	NFInstances    []json.RawMessage `json:"nfInstances"`
}

// ask puts a search to the NRF, and subscribes to changes of its answer.
func (c *Client) ask(s *search, header sbi.Header) (profiles []*profile, expires time.Time, problem *sbi.Problem) {
	var f found
	if s.nfType() != "" {
		req := requestTo(s.nrf, "/nnrf-disc/v1", http.MethodGet, "/nf-instances?"+encode(s.params, nil))
		req.Header = append(req.Header, header...)
		problem = readFound(c.call(c.life, "discover", req), &f)
	} else if id := s.params.Get(paramInstance); id != "" && s.nrf == "" {
		f, problem = c.retrieve(id, header)
	}
	if problem != nil {
		return nil, time.Time{}, problem
	}
	now := c.clock.Now()
	read, room := c.shared.profile, math.MaxInt
	if s.nrf != "" {
		read, room = readProfile, largestForeign
	}
	for _, text := range f.NFInstances[:min(len(f.NFInstances), mostProducers)] {
		if room -= len(text); room < 0 {
			break
		}
		if p := read(text, now); p != nil {
			profiles = append(profiles, p)
		}
	}
	if s.nrf == "" {
		c.seen.note(s, profiles)
		c.watch(s.nfType())
	}
	return profiles, now.Add(time.Duration(min(max(f.ValidityPeriod, 0), longestValidity)) * time.Second), nil
}

// retrieve serves a callback that is bound to an instance of no stated type,
// without which there can be no query (TS 29.510 5.2.2.9).
func (c *Client) retrieve(id string, header sbi.Header) (found, *sbi.Problem) {
	f := found{ValidityPeriod: retrievedValidity}
	resp := c.call(c.life, "discover", &sbi.Message{Method: http.MethodGet, Path: instancesPath + url.PathEscape(id), Header: header})
	if resp.Status == http.StatusNotFound {
		return f, nil
	}
	f.NFInstances = make([]json.RawMessage, 1)
	return f, readFound(resp, &f.NFInstances[0])
}

func readFound(resp *sbi.Message, into any) *sbi.Problem {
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
	problem := sbi.Problemf(status, cmp.Or(clip(theirs.Cause), sbi.CauseNFDiscoveryFailure), "the discovery was refused: %s", detail)
	problem.InvalidParams = theirs.InvalidParams[:min(len(theirs.InvalidParams), 16)]
	return problem
}

// unreached tells an SCP's word that no answer came from an NRF's own 504.
func unreached(resp *sbi.Message) bool {
	return resp.Status == http.StatusGatewayTimeout &&
		(strings.HasPrefix(resp.Header.Get(sbi.HeaderServer), "SCP-") || resp.Header.Get(sbi.HeaderVia) == "")
}
