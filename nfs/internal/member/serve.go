package member

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs"
)

// Service is what an NF gives its member to run.
type Service struct {
	Handler sbi.Handler
	// ES3XX reports whether the consumer of a request has negotiated ES3XX. It
	// is asked only before a redirect that no SCP would follow. Nil means no.
	ES3XX func(ctx context.Context, req *sbi.Message) bool
	// CallbackKey, if set, returns the ID that a request of no known operation is
	// about. A draining member that holds that ID serves the request.
	CallbackKey func(req *sbi.Message) string
}

// Start begins the background work and returns the NF as a node sees it. Errors that
// it answers gain Server, and a 201 gains Binding.
func (m *Member) Start(s Service) nfs.NF {
	if m.Store.Shared() {
		// The next node of a rolling restart looks for this one as soon as it is ready.
		m.heartbeat(m.ctx)
		m.Go(func() { m.periodically(m.heartbeat) })
		m.Go(func() { m.periodically(m.renewLeases) })
	}
	for _, run := range m.onStart {
		run()
	}
	return &running{m, s}
}

type running struct {
	m       *Member
	service Service
}

func (r *running) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	m := r.m
	m.busy.Add(1)
	defer m.busy.Add(-1)
	resp := r.sendAway(req)
	if resp == nil {
		resp = r.service.Handler.ServeSBI(ctx, req)
	}
	switch {
	case resp.Status == http.StatusTemporaryRedirect || resp.Status == http.StatusPermanentRedirect:
		// The peer would otherwise send the request straight back.
		m.leases.awaitRelease(ctx, r.keyOf(req))
		if cameDirectly(req) && (r.service.ES3XX == nil || !r.service.ES3XX(ctx, req)) {
			return m.forward(ctx, req, resp)
		}
	case resp.Status == http.StatusCreated && resp.Header.Get(sbi.HeaderBinding) == "":
		resp.Header.Add(sbi.HeaderBinding, m.binding)
	case resp.Status >= 400 && resp.Header.Get(sbi.HeaderServer) == "":
		resp.Header.Add(sbi.HeaderServer, m.Name)
	}
	return resp
}

const drainPoll = 5 * time.Millisecond

func (r *running) Drain(ctx context.Context, retire bool) error {
	m := r.m
	if m.Store.Shared() {
		m.leaveRoster(ctx)
	}
	if retire {
		m.leaving.Store(http.StatusPermanentRedirect)
	} else {
		m.leaving.CompareAndSwap(0, http.StatusTemporaryRedirect)
	}
	for m.busy.Load() > 0 {
		if !clock.Sleep(clock.OrSystem(nil), drainPoll, ctx.Done()) {
			return fmt.Errorf("the %s still has %d requests and transfers under way: %w", m.NFType, m.busy.Load(), ctx.Err())
		}
	}
	return nil
}

func (r *running) Close() {
	m := r.m
	m.goMu.Lock()
	m.stop()
	m.goMu.Unlock()
	m.leases.loseAll()
	m.goroutines.Wait()
}
