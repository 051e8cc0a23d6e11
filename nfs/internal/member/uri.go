package member

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Target is a URI that a peer has handed out.
type Target struct {
	URI string
	// Service is the path segment that follows the apiRoot, if the URI has it.
	Service string
	// Binding is what RoutingBinding made of the message that held the URI.
	Binding string
}

// Action returns the target of a custom operation on the resource.
func (t Target) Action(name string) Target {
	path, query := sbi.SplitPath(t.URI)
	if t.URI = strings.TrimSuffix(path, "/") + "/" + name; query != "" {
		t.URI += "?" + query
	}
	return t
}

// maxHops bounds the redirects that the proxy leaves to an NF: those that change the path.
const maxHops = 3

// CallURI is Call for a request with no path yet. It follows 307 and 308.
func (m *Member) CallURI(ctx context.Context, to Target, req *sbi.Message) *sbi.Message {
	for hops := 0; ; hops++ {
		root, path, err := sbi.SplitURI(to.URI)
		if err != nil {
			return sbi.Problemf(http.StatusBadGateway, sbi.CauseTargetNFNotReachable, "the peer gave a bad URI: %v", err).Response()
		}
		// A prefix belongs to the apiRoot, so that the proxy can try another instance.
		if i := strings.Index(path, "/"+to.Service+"/"); i > 0 && !strings.Contains(path[:i], "?") {
			root.Prefix, path = path[:i], path[i:]
		}
		attempt := &sbi.Message{Method: req.Method, Path: path, Body: req.Body, Header: make(sbi.Header, 0, len(req.Header)+3)}
		attempt.Header = append(attempt.Header, req.Header...)
		attempt.Header.Add(sbi.HeaderTargetAPIRoot, root.String())
		if to.Binding != "" {
			attempt.Header.Add(sbi.HeaderRoutingBinding, to.Binding)
		}
		resp := m.Call(ctx, attempt)
		if resp.Status != http.StatusTemporaryRedirect && resp.Status != http.StatusPermanentRedirect || hops == maxHops {
			return resp
		}
		if to.URI = locationOf(resp, to.URI); to.URI == "" {
			return resp
		}
	}
}

// locationOf returns a response's Location, resolved against the request's URI.
// It is empty if there is none.
func locationOf(resp *sbi.Message, requestURI string) string {
	location := resp.Header.Get(sbi.HeaderLocation)
	base, err := url.Parse(requestURI)
	if err != nil || location == "" {
		return ""
	}
	resolved, err := base.Parse(location)
	if err != nil {
		return ""
	}
	return resolved.String()
}
