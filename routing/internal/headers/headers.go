// Package headers reads the routing headers of a request once, so that routing,
// the token check and the caches all act on the same values.
package headers

import (
	"fmt"
	"iter"
	"net/http"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// mostDiscovery bounds the Discovery headers of a request, and so the work of sorting them.
const mostDiscovery = 256

// Parsed holds the routing headers of one request, whose memory it shares.
type Parsed struct {
	// The values are as they were sent, and empty where the header is absent.
	Target, Binding, UserAgent, Authorization   string
	NRFURI, AccessScope, OtherScopes, Assertion string
	Selection                                   sbi.SelectionInfo

	source sbi.Header
	// seen has the bits of singleValued.
	seen uint32
	// The positions of the Discovery headers in source, sorted by name, are the
	// first n of few until that is full, and then in many.
	n    int32
	few  [12]int32
	many []int32
}

// Read fills a zero Parsed, and returns the first fault that it finds.
func (p *Parsed) Read(header sbi.Header) (problem *sbi.Problem) {
	p.source = header
	for i := range header {
		f := &header[i]
		var err error
		switch bit := singleValued(f.Name); {
		case bit != 0:
			if p.seen&bit != 0 {
				err = errRepeated
				break
			}
			p.seen |= bit
			p.set(f)
		case f.Name == sbi.HeaderSelectionInfo:
			p.Selection.Add(f.Value)
		case strings.HasPrefix(f.Name, sbi.HeaderDiscoveryPrefix):
			err = p.addDiscovery(i)
		}
		if err != nil && problem == nil {
			problem = Malformed(f.Name, err)
		}
	}
	return problem
}

// Of returns p if that was read from header. Otherwise it reads header, which a
// caller has made or changed by itself. p may be nil.
func Of(p *Parsed, header sbi.Header) Parsed {
	if p != nil && len(header) > 0 && len(header) == len(p.source) && &header[0] == &p.source[0] {
		return *p
	}
	var fresh Parsed
	_ = fresh.Read(header) // to refuse a request is for Router.Plan
	return fresh
}

func (p *Parsed) set(f *sbi.Field) {
	switch f.Name {
	case sbi.HeaderTargetAPIRoot:
		p.Target = f.Value
	case sbi.HeaderRoutingBinding:
		p.Binding = f.Value
	case sbi.HeaderUserAgent:
		p.UserAgent = f.Value
	case sbi.HeaderAuthorization:
		p.Authorization = f.Value
	case sbi.HeaderNRFURI:
		p.NRFURI = f.Value
	case sbi.HeaderAccessScope:
		p.AccessScope = f.Value
	case otherAccessScopes:
		p.OtherScopes = f.Value
	case sbi.HeaderClientCredentials:
		p.Assertion = f.Value
	}
}

// Has reports whether the request has a single-valued header, even an empty one.
func (p *Parsed) Has(name string) bool { return p.seen&singleValued(name) != 0 }

// HasDiscovery reports whether the request has any Discovery header.
func (p *Parsed) HasDiscovery() bool { return p.n > 0 }

// Discovery yields the name and value of each Discovery header, sorted by name.
// The lines of one list keep their order.
func (p *Parsed) Discovery() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for _, i := range p.positions() {
			if f := &p.source[i]; !yield(f.Name, f.Value) {
				return
			}
		}
	}
}

func (p *Parsed) positions() []int32 {
	if p.many != nil {
		return p.many
	}
	return p.few[:p.n]
}

func (p *Parsed) addDiscovery(position int) error {
	switch {
	case p.n == mostDiscovery:
		return fmt.Errorf("a request may have %d Discovery headers", mostDiscovery)
	case int(p.n) == len(p.few):
		p.many = make([]int32, len(p.few), 4*len(p.few))
		copy(p.many, p.few[:])
		fallthrough
	case p.many != nil:
		p.many = append(p.many, 0)
	}
	p.n++
	sorted, name := p.positions(), p.source[position].Name
	at := len(sorted) - 1
	for ; at > 0 && p.source[sorted[at-1]].Name > name; at-- {
		sorted[at] = sorted[at-1]
	}
	sorted[at] = int32(position)
	if at > 0 && p.source[sorted[at-1]].Name == name && !slices.Contains(listParams, name[len(sbi.HeaderDiscoveryPrefix):]) {
		return errRepeated
	}
	return nil
}

// Malformed is the refusal of a request for one of its headers.
func Malformed(name string, err error) *sbi.Problem {
	return sbi.Problemf(http.StatusBadRequest, sbi.CauseOptionalIEIncorrect, "the %s header is malformed: %v", name, err).
		WithParam("header: "+name, err.Error())
}
