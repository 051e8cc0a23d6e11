package nef

import (
	"context"
	"errors"
	"net"
	"net/http"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/http1"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

const (
	apiPrefix = "/3gpp-nidd/v1/"

	maxAPIBody        = 256 << 10
	maxAPIHeader      = 8 << 10
	maxAPIConnections = 4096
	apiIOTimeout      = 30 * time.Second
	apiIdleTimeout    = 2 * time.Minute
)

// api is the HTTP/1.1 server of the 3gpp-nidd API.
type api struct {
	n        *NEF
	root     sbi.APIRoot
	server   *fasthttp.Server
	listener net.Listener
	stopped  chan struct{}
	// serving is read-locked by each request, so that close can wait for them.
	serving sync.RWMutex
	closed  bool
}

// call is an application's request, once it has shown who it is.
type call struct {
	*sbi.Message
	application *Application
	apiRoot     string
	// configID and deliveryID are the variables of the path, where it has them.
	configID, deliveryID string
}

type operation struct {
	method string
	serve  func(*NEF, context.Context, *call) (*sbi.Message, error)
}

// resources has the operations by the number of path segments after the scsAsId.
var resources = [...][]operation{
	1: {{http.MethodGet, (*NEF).listConfigurations}, {http.MethodPost, (*NEF).createConfiguration}},
	2: {{http.MethodGet, (*NEF).getConfiguration}, {http.MethodPatch, (*NEF).patchConfiguration}, {http.MethodDelete, (*NEF).deleteConfiguration}},
	3: {{http.MethodGet, (*NEF).listDeliveries}, {http.MethodPost, (*NEF).createDelivery}},
	4: {{http.MethodGet, (*NEF).getDelivery}, {http.MethodPut, (*NEF).replaceDelivery}, {http.MethodPatch, (*NEF).patchDelivery},
		{http.MethodDelete, (*NEF).cancelDelivery}},
}

func newAPI(n *NEF, root sbi.APIRoot) *api {
	a := &api{n: n, root: root}
	a.server = &fasthttp.Server{
		Handler: a.handle, ErrorHandler: refuseUnreadable, Logger: quiet{n.m.Logger}, NoDefaultServerHeader: true, NoDefaultContentType: true,
		MaxRequestBodySize: maxAPIBody, ReadBufferSize: maxAPIHeader, Concurrency: maxAPIConnections, DisablePreParseMultipartForm: true,
		ReadTimeout: apiIOTimeout, WriteTimeout: apiIOTimeout, IdleTimeout: apiIdleTimeout, CloseOnShutdown: true, SecureErrorLogMessage: true,
	}
	return a
}

// quiet keeps what fasthttp says of its peers out of the ordinary log.
type quiet struct{ log *zap.Logger }

func (q quiet) Printf(format string, args ...any) { q.log.Sugar().Debugf(format, args...) }

func (a *api) start(listener net.Listener) {
	a.listener, a.stopped = listener, make(chan struct{})
	go func() {
		defer close(a.stopped)
		if err := a.server.Serve(listener); err != nil && !errors.Is(err, net.ErrClosed) {
			a.n.m.Logger.Error("the 3gpp-nidd API has stopped", zap.Error(err))
		}
	}()
}

// shutdown closes the port, and waits for its connections until ctx ends.
func (a *api) shutdown(ctx context.Context) {
	if a.listener != nil {
		_ = a.server.ShutdownWithContext(ctx) // one in the middle of a request is left to its timeout
		a.listener.Close()                    // which Serve may not have reached yet
		<-a.stopped
	}
}

// close comes after the NEF's context has ended, so the requests end at once.
func (a *api) close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	a.shutdown(ctx)
	a.serving.Lock()
	defer a.serving.Unlock()
	a.closed = true
}

func refuseUnreadable(ctx *fasthttp.RequestCtx, err error) {
	var problem *sbi.Problem
	switch status := http1.StatusOf(err); status {
	case http.StatusRequestHeaderFieldsTooLarge:
		problem = sbi.Problemf(status, "", "the header is longer than %d bytes", maxAPIHeader)
	case http.StatusRequestEntityTooLarge:
		problem = sbi.Problemf(status, "", "the body is longer than %d bytes", maxAPIBody)
	case http.StatusRequestTimeout:
		problem = sbi.Problemf(status, "", "the request took more than %v to arrive", apiIOTimeout)
	default:
		problem = sbi.Problemf(status, sbi.CauseInvalidMsgFormat, "this port takes HTTP/1.1, and the request cannot be read as that")
	}
	respond(ctx, problem.Response())
	http1.SendRefusal(ctx, apiIOTimeout)
}

func respond(ctx *fasthttp.RequestCtx, resp *sbi.Message) {
	ctx.SetStatusCode(resp.Status)
	for _, f := range resp.Header {
		ctx.Response.Header.Add(f.Name, f.Value)
	}
	ctx.Response.SetBodyRaw(resp.Body)
}

func (a *api) handle(ctx *fasthttp.RequestCtx) {
	a.serving.RLock()
	defer a.serving.RUnlock()
	defer func() {
		if fault := recover(); fault != nil {
			a.n.m.Logger.Error("a request of the 3gpp-nidd API panicked", zap.Any("panic", fault), zap.ByteString("stack", debug.Stack()))
			respond(ctx, sbi.Problemf(http.StatusInternalServerError, sbi.CauseSystemFailure, "the NEF failed; its log says why").Response())
		}
	}()
	req := &sbi.Message{Method: string(ctx.Method()), Scheme: "http", Authority: string(ctx.Host()), Path: string(ctx.RequestURI()), Body: ctx.PostBody()}
	if ctx.IsTLS() {
		req.Scheme = "https"
	}
	for name, value := range ctx.Request.Header.All() {
		req.Header.Add(strings.ToLower(string(name)), string(value))
	}
	resp, err := a.serve(req)
	if err != nil {
		resp = a.n.m.Problem(err).Response()
	}
	a.n.metrics.countAPI(resp.Status)
	if a.n.m.Draining() {
		ctx.SetConnectionClose()
	}
	respond(ctx, resp)
}

func (a *api) serve(req *sbi.Message) (*sbi.Message, error) {
	path, _ := sbi.SplitPath(req.Path)
	path, known := strings.CutPrefix(strings.TrimPrefix(path, a.root.Prefix), apiPrefix)
	if !known {
		return nil, errNoResource()
	}
	segments := strings.Split(strings.TrimSuffix(path, "/"), "/")
	c, refusal := a.authenticate(req, segments[0])
	if refusal != nil {
		return refusal, nil
	}
	operations, err := c.route(segments[1:])
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(operations, func(op operation) bool { return op.method == req.Method })
	if i < 0 {
		return methodNotAllowed(operations), nil
	}
	if a.closed {
		return nil, sbi.Problemf(http.StatusServiceUnavailable, "", "the NEF is shutting down")
	}
	return operations[i].serve(a.n, member.WithRecall(a.n.m.Context()), c)
}

func errNoResource() error {
	return sbi.Problemf(http.StatusNotFound, sbi.CauseResourceURINotFound,
		"the resources are %s{scsAsId}/configurations[/{id}[/downlink-data-deliveries[/{id}]]]", apiPrefix)
}

func (c *call) route(segments []string) ([]operation, error) {
	count := len(segments)
	segments = append(segments, "", "", "", "")
	c.configID, c.deliveryID = segments[1], segments[3]
	switch {
	case segments[0] != "configurations" || count >= len(resources):
	case segments[2] == "rds-ports":
		return nil, errNoRDS(causeOperationProhibited)
	case count < 3 || segments[2] == "downlink-data-deliveries":
		return resources[count], nil
	}
	return nil, errNoResource()
}

func errNoRDS(cause string) error {
	return sbi.Problemf(http.StatusForbidden, cause, "this NEF has no reliable data service (RDS), and so no ports")
}

func methodNotAllowed(operations []operation) *sbi.Message {
	var allowed []string
	for _, op := range operations {
		allowed = append(allowed, op.method)
	}
	resp := sbi.Problemf(http.StatusMethodNotAllowed, "", "this resource takes %s", strings.Join(allowed, ", ")).Response()
	resp.Header.Add("allow", strings.Join(allowed, ", "))
	return resp
}

func (a *api) authenticate(req *sbi.Message, scsAsID string) (c *call, refusal *sbi.Message) {
	c = &call{Message: req, application: a.n.application(scsAsID)}
	switch open := len(a.n.applications) == 0; {
	case !open && (c.application == nil || !c.application.presents(req.Header.Get(sbi.HeaderAuthorization))):
		refusal = sbi.Problemf(http.StatusUnauthorized, "", "send the token of the application in the path, as \"Authorization: Bearer TOKEN\"").Response()
		refusal.Header.Add("www-authenticate", `Bearer realm="3gpp-nidd"`)
		return nil, refusal
	case open && !isLoopback(req.Authority):
		// A page in a browser can reach a loopback port under a name of its own.
		return nil, sbi.Problemf(http.StatusForbidden, "", "with no nef.applications, the Host must be localhost or a loopback address").Response()
	case c.application == nil:
		return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseMandatoryIEIncorrect, "the scsAsId is not valid").
			WithParam("{scsAsId}", "must be 1 to 64 letters, digits, dots, hyphens and underscores").Response()
	}
	root, err := a.root, error(nil)
	if root == (sbi.APIRoot{}) {
		root, err = sbi.ParseAPIRoot(req.Scheme + "://" + req.Authority)
	}
	if err != nil {
		return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "bad Host: %v", err).Response()
	}
	c.apiRoot = root.String()
	return c, nil
}
