// Package console is what an operator looks at: the web page on the admin port,
// and the part of the admin API that it is built on.
package console

import (
	"cmp"
	"embed"
	"io/fs"
	"net/http"
	"path"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/app/trace"
	"github.com/sbiproxy/sbiproxy/internal/app/version"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
	"github.com/sbiproxy/sbiproxy/nfs/store"
	"github.com/sbiproxy/sbiproxy/proxy"
)

// Options are the parts of a node that the console shows.
type Options struct {
	FQDN, APIRoot string
	Ready         func() error
	Proxy         *proxy.Proxy
	Recorder      *trace.Recorder
	// Metrics holds the proxy's collectors, or is nil where they are off.
	Metrics prometheus.Gatherer
	// NFs are the embedded NFs, by NF type.
	NFs map[string]nfs.NF
	// Store holds their contexts. It and Centre are nil where there is none.
	Store  store.Store
	Centre *smsc.Centre
	// Lab is nil where there is none.
	Lab *Lab
	// Subscribers leaves subscriber IDs unmasked in the recent errors.
	Subscribers bool
	Log         *zap.Logger
}

// Console serves the page and its API.
type Console struct {
	Options
	started  time.Time
	timeline timeline
	stop     chan struct{}
	sampling sync.WaitGroup
}

// Mount adds the console's routes to an admin port.
func Mount(server *admin.Server, o Options) *Console {
	c := &Console{Options: o, started: time.Now(), stop: make(chan struct{})}
	if o.Metrics != nil {
		c.sampling.Go(func() { c.timeline.record(clock.OrSystem(nil), c.readTraffic, c.stop) })
	}
	server.HandlePage("GET /", serveFile)
	server.HandlePage("GET /console/{file}", serveFile)
	server.Handle("GET /api/status", c.serveStatus)
	server.Handle("GET /api/traffic", c.serveTraffic)
	server.Handle("GET /api/traffic/timeline", c.timeline.serve)
	server.Handle("GET /api/contexts", c.countContexts)
	server.Handle("GET /api/errors", c.serveErrors)
	server.Handle("GET /api/sets", c.serveSets)
	server.Handle("POST /api/instances/{id}/drain", c.drainInstance)
	server.Handle("DELETE /api/instances/{id}/drain", c.drainInstance)
	server.Handle("GET /api/contexts/{nfType}/{collection}", c.listContexts)
	server.Handle("GET /api/contexts/{nfType}/{collection}/{id}", c.lookUpContext)
	server.Handle("POST /api/trace", c.startTrace)
	server.Handle("GET /api/trace", c.serveTrace)
	server.Handle("GET /api/trace/ladder", c.serveLadder)
	server.Handle("DELETE /api/trace", c.stopTrace)
	c.mountCapture(server)
	if o.Centre != nil {
		c.mountCentre(server)
	}
	if o.Lab != nil {
		o.Lab.mount(server)
	}
	return c
}

// Close ends the sampling for the plots.
func (c *Console) Close() {
	close(c.stop)
	c.sampling.Wait()
}

//go:embed web
var files embed.FS

// mediaTypes does not come from package mime, which the host's files can overrule.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

func serveFile(ctx *fasthttp.RequestCtx) {
	name := cmp.Or(admin.Param(ctx, "file"), "index.html")
	content, err := fs.ReadFile(files, "web/"+name)
	if err != nil {
		admin.Fail(ctx, http.StatusNotFound, "the console has no such file")
		return
	}
	ctx.Success(mediaTypes[path.Ext(name)], content)
}

type status struct {
	Version string    `json:"version"`
	FQDN    string    `json:"fqdn"`
	APIRoot string    `json:"apiRoot"`
	Started time.Time `json:"started"`
	Ready   bool      `json:"ready"`
	// NotReady is the reason, where Ready is false.
	NotReady string `json:"notReady,omitempty"`
	Lab      bool   `json:"lab"`
	Centre   bool   `json:"centre"`
	// Collections are the paths below /api/contexts/.
	Collections []string `json:"collections"`
}

func (c *Console) serveStatus(ctx *fasthttp.RequestCtx) {
	s := status{Version: version.String(), FQDN: c.FQDN, APIRoot: c.APIRoot, Started: c.started, Ready: true, Lab: c.Lab != nil, Centre: c.Centre != nil,
		Collections: c.collections()}
	if err := c.Ready(); err != nil {
		s.Ready, s.NotReady = false, err.Error()
	}
	admin.WriteJSON(ctx, http.StatusOK, s)
}

// integerQuery reads an optional query parameter. Where it is not a whole
// number within its range, it answers 400 and returns false.
func integerQuery(ctx *fasthttp.RequestCtx, name string, byDefault, least, most int) (int, bool) {
	if !ctx.QueryArgs().Has(name) {
		return byDefault, true
	}
	n, err := ctx.QueryArgs().GetUint(name)
	if err != nil || n < least || n > most {
		admin.Fail(ctx, http.StatusBadRequest, "%s must be a whole number from %d to %d", name, least, most)
		return 0, false
	}
	return n, true
}
