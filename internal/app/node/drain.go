package node

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// drainRequest is how the node should leave its sets.
type drainRequest struct {
	retire bool
	// linger is how long the node goes on redirecting once its transfers have finished.
	linger time.Duration
}

// defaultLinger lets the other members learn that this one has left, which they
// look for four times a lease, and lets their last redirects arrive.
func (n *Node) defaultLinger() time.Duration {
	if !n.storeIsShared() {
		return 0
	}
	return min(n.config.Redis.Lease/3, n.longestLinger())
}

// longestLinger leaves the other half of timeouts.shutdown to the requests in flight.
func (n *Node) longestLinger() time.Duration { return n.current.Load().Timeouts.Shutdown / 2 }

func (n *Node) serveLeave(retire bool) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		d := &drainRequest{retire, n.defaultLinger()}
		if args := ctx.QueryArgs(); args.Has("linger") {
			var err error
			if d.linger, err = time.ParseDuration(string(args.Peek("linger"))); err != nil || d.linger < 0 || d.linger > n.longestLinger() {
				admin.Fail(ctx, http.StatusBadRequest, "linger is a duration such as 30s, up to half of timeouts.shutdown (%v)", n.longestLinger())
				return
			}
		}
		if n.stopping.Load() || !n.leaving.CompareAndSwap(nil, d) {
			admin.Fail(ctx, http.StatusConflict, "%v already", errStopping)
			return
		}
		n.stopping.Store(true)
		n.log.Info("the admin API asks the node to leave", zap.Bool("retire", retire))
		n.requestExit(nil)
		ctx.SetStatusCode(http.StatusAccepted)
	}
}

// drainNFs drains all at once, so that none starts work that waits for another.
func (n *Node) drainNFs(ctx context.Context) {
	d := n.leaving.Load()
	if d == nil {
		d = &drainRequest{linger: n.defaultLinger()}
	}
	var draining sync.WaitGroup
	for _, nf := range n.nfs {
		draining.Go(func() {
			if err := nf.Drain(ctx, d.retire); err != nil {
				n.log.Warn("the drain was cut short", zap.Error(err))
			}
		})
	}
	draining.Wait()
	clock.Sleep(clock.OrSystem(nil), d.linger, ctx.Done())
}
