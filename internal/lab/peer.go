package lab

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// peer is what the simulated NFs share: an identity, routes and a way to call.
type peer struct {
	lab        *Lab
	nfType, id string
	routes     []route
}

// route is a method and a path in which each "*" stands for one segment.
type route struct {
	method, pattern string
	serve           func(ctx context.Context, req *sbi.Message, keys []string) *sbi.Message
}

func (p *peer) name() string { return p.nfType + "-" + p.id }

// ServeSBI answers one request to the peer.
func (p *peer) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	resp := p.dispatch(ctx, req)
	if resp.Status >= http.StatusBadRequest {
		resp.Header.Set(sbi.HeaderServer, p.name())
	}
	return resp
}

func (p *peer) dispatch(ctx context.Context, req *sbi.Message) *sbi.Message {
	path, _ := sbi.SplitPath(req.Path)
	var allowed []string
	for _, r := range p.routes {
		if keys, ok := matchPath(r.pattern, path); ok && r.method == req.Method {
			return r.serve(ctx, req, keys)
		} else if ok {
			allowed = append(allowed, r.method)
		}
	}
	if allowed == nil {
		return refuse(http.StatusNotFound, sbi.CauseResourceURINotFound, "the simulated "+p.nfType+" has no such resource")
	}
	resp := refuse(http.StatusMethodNotAllowed, "", "this resource does not take that method")
	resp.Header.Add("allow", strings.Join(allowed, ", "))
	return resp
}

func matchPath(pattern, path string) (keys []string, ok bool) {
	for {
		literal, more, wild := strings.Cut(pattern, "*")
		if path, ok = strings.CutPrefix(path, literal); !ok || !wild {
			return keys, ok && path == ""
		}
		segment, _, _ := strings.Cut(path, "/")
		key, err := url.PathUnescape(segment)
		if err != nil || key == "" {
			return nil, false
		}
		keys, pattern, path = append(keys, key), more, path[len(segment):]
	}
}

// call makes a request in the peer's name, on behalf of one with header from.
func (p *peer) call(ctx context.Context, req *sbi.Message, from sbi.Header) *sbi.Message {
	req.Header.Add(sbi.HeaderUserAgent, p.name())
	req.Header.Inherit(from)
	return (*p.lab.outgoing.Load()).ServeSBI(ctx, req)
}

// operation starts a request for any NF that serves op, as in Model D.
func operation(op *sbi.Operation, key string) *sbi.Message {
	return discover(op.API.NFType, op.API.Name, op.Method, op.Path(key))
}

func discover(nfType, service, method, path string) *sbi.Message {
	req := &sbi.Message{Method: method, Path: path, Header: make(sbi.Header, 0, 6)}
	req.Header.Add(sbi.HeaderDiscoveryNFType, nfType)
	req.Header.Add(sbi.HeaderDiscoveryServiceNames, service)
	return req
}

// uriOf is the URI by which a consumer reached the resource that req names.
func uriOf(req *sbi.Message) string {
	path, _ := sbi.SplitPath(req.Path)
	if req.Authority == "" {
		return "http://lab.invalid" + path
	}
	return req.Scheme + "://" + req.Authority + path
}

func refuse(status int, cause, detail string) *sbi.Message {
	return sbi.Problemf(status, cause, "%s", detail).Response()
}

func missing(pointer string) *sbi.Message {
	return sbi.Problemf(http.StatusBadRequest, sbi.CauseMandatoryIEMissing, "a mandatory attribute is missing").
		WithParam(pointer, "missing").Response()
}

func noContent() *sbi.Message { return &sbi.Message{Status: http.StatusNoContent} }
