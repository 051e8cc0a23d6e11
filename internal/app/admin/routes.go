package admin

import (
	"net/url"
	"strings"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"
)

// route is one row of the route table.
type route struct {
	method   string
	segments []string
	access   access
	handler  fasthttp.RequestHandler
}

// Handle adds a route behind the guard, such as "POST /api/things/{id}/poke".
// The handler reads the variables with Param. The first route that matches wins.
func (s *Server) Handle(pattern string, handler fasthttp.RequestHandler) {
	s.add(pattern, private, handler)
}

// HandlePage adds a route that needs no token, for a file that holds no data.
func (s *Server) HandlePage(pattern string, handler fasthttp.RequestHandler) {
	s.add(pattern, page, handler)
}

func (s *Server) add(pattern string, access access, handler fasthttp.RequestHandler) {
	method, path, _ := strings.Cut(pattern, " ")
	s.mu.Lock()
	defer s.mu.Unlock()
	s.routes = append(s.routes, route{method, strings.Split(path, "/"), access, handler})
}

// Param returns a variable of the route's path, percent-decoded.
func Param(ctx *fasthttp.RequestCtx, name string) string {
	value, _ := ctx.UserValue("{" + name + "}").(string)
	return value
}

func (s *Server) serve(ctx *fasthttp.RequestCtx) {
	defer s.recoverPanic(ctx)
	setSecurityHeaders(&ctx.Response.Header)
	path := segmentsOf(string(ctx.URI().PathOriginal()))
	found, allowed := s.find(string(ctx.Method()), path)
	switch {
	case !s.guard.admits(ctx, found.access):
	case found.handler != nil:
		for i, segment := range found.segments {
			if isVariable(segment) {
				ctx.SetUserValue(segment, path[i])
			}
		}
		found.handler(ctx)
	case len(allowed) > 0:
		ctx.Response.Header.Set(fasthttp.HeaderAllow, strings.Join(allowed, ", "))
		Fail(ctx, fasthttp.StatusMethodNotAllowed, "this path takes %s", strings.Join(allowed, " or "))
	default:
		Fail(ctx, fasthttp.StatusNotFound, "the admin port has no such path")
	}
}

// find returns the route of a request, or else the methods that its path takes.
func (s *Server) find(method string, path []string) (found route, allowed []string) {
	if method == fasthttp.MethodHead {
		method = fasthttp.MethodGet
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, r := range s.routes {
		if !r.matches(path) {
			continue
		}
		if r.method == method {
			return r, nil
		}
		allowed = append(allowed, r.method)
	}
	return route{}, allowed
}

func (r route) matches(path []string) bool {
	if len(path) != len(r.segments) {
		return false
	}
	for i, segment := range r.segments {
		if segment != path[i] && (!isVariable(segment) || path[i] == "") {
			return false
		}
	}
	return true
}

func isVariable(segment string) bool { return strings.HasPrefix(segment, "{") }

// segmentsOf splits before it decodes, so that a variable may hold a slash.
func segmentsOf(path string) []string {
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		if decoded, err := url.PathUnescape(segment); err == nil {
			segments[i] = decoded
		}
	}
	return segments
}

// recoverPanic keeps a fault in an admin handler from ending the relay.
func (s *Server) recoverPanic(ctx *fasthttp.RequestCtx) {
	if cause := recover(); cause != nil {
		s.options.Log.Error("an admin request panicked", zap.Any("panic", cause), zap.Stack("trace"))
		Fail(ctx, fasthttp.StatusInternalServerError, "the request failed; see the log")
	}
}
