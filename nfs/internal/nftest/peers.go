// Package nftest holds the plain mocks that the tests of the embedded NFs share.
// Bodies are written and read with the standard library, not with our codec.
package nftest

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Peers answers an NF's calls from a script, and records them.
type Peers struct {
	mu    sync.Mutex
	rules []rule
	calls []*sbi.Message
}

type rule struct {
	pattern string
	handler sbi.HandlerFunc
}

// On answers the calls whose "METHOD path" contains pattern. The latest rule wins.
func (p *Peers) On(pattern string, handler sbi.HandlerFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rules = slices.Insert(p.rules, 0, rule{pattern, handler})
}

// Answer is On with a fixed response.
func (p *Peers) Answer(pattern string, resp *sbi.Message) {
	p.On(pattern, func(context.Context, *sbi.Message) *sbi.Message { return resp.Clone() })
}

// Stall is On with no answer until one is sent on the channel. If the call ends
// first, it fails as it would through the proxy.
func (p *Peers) Stall(pattern string) chan<- *sbi.Message {
	answers := make(chan *sbi.Message)
	p.On(pattern, func(ctx context.Context, _ *sbi.Message) *sbi.Message {
		select {
		case resp := <-answers:
			return resp
		case <-ctx.Done():
			return Unanswered()
		}
	})
	return answers
}

// ServeSBI answers a call that no rule matches as a proxy with no such NF does.
func (p *Peers) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	p.mu.Lock()
	p.calls = append(p.calls, req.Clone())
	rules := slices.Clone(p.rules)
	p.mu.Unlock()
	for _, r := range rules {
		if matches(req, r.pattern) {
			return r.handler(ctx, req)
		}
	}
	return ProxyError(400, sbi.CauseNFDiscoveryFailure)
}

// Calls returns the calls so far whose "METHOD path" contains pattern.
func (p *Peers) Calls(pattern string) []*sbi.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.calls), func(m *sbi.Message) bool { return !matches(m, pattern) })
}

func matches(req *sbi.Message, pattern string) bool {
	return strings.Contains(req.Method+" "+req.Path, pattern)
}

// Refusal is a peer's own error.
func Refusal(status int, cause string) *sbi.Message {
	return sbi.Problemf(status, cause, "from a mock").Response()
}

// ProxyError is the proxy's word that a request was not processed.
func ProxyError(status int, cause string) *sbi.Message {
	return With(Refusal(status, cause), sbi.HeaderServer, "SCP-test")
}

// Unanswered is the proxy's word that a request may have been processed.
func Unanswered() *sbi.Message {
	return With(ProxyError(504, sbi.CauseTimedOutRequest), sbi.HeaderResponseInfo, "no-retry=true")
}
