package member

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/clock"
	"github.com/sbiproxy/sbiproxy/nfs"
)

// Service is what an NF gives its member to run.
type Service struct {
	Handler sbi.Handler
	// ES3XX reports whether the consumer of a request has negotiated ES3XX. It
	// is asked only before a redirect that no SCP would follow. Nil means no.
	ES3XX func(ctx context.Context, req *sbi.Message) bool
	// Stop, if set, is called when the NF closes, after Context has ended and
	// before its goroutines are waited for.
	Stop func()
}

// Start begins the due work and returns the NF as a node sees it. Errors that
// it answers gain Server, and a 201 gains Binding.
func (m *Member) Start(s Service) nfs.NF {
	if m.Store.Shared() {
		// The next node of a rolling restart looks for this one as soon as it is ready.
		m.signRoster(m.ctx)
		m.Go(func() { m.everyBeat(m.signRoster) })
		m.Go(func() { m.everyBeat(m.renewLeases) })
	}
	for _, run := range m.workers {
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
	resp := m.sendAway(req)
	if resp == nil {
		resp = r.service.Handler.ServeSBI(ctx, req)
	}
	switch {
	case resp.Status == http.StatusTemporaryRedirect || resp.Status == http.StatusPermanentRedirect:
		// The peer would otherwise send the request straight back.
		m.leases.awaitRelease(sbi.Classify(req.Method, req.Path).Key)
		if m.RedirectReaches(req) && (r.service.ES3XX == nil || !r.service.ES3XX(ctx, req)) {
			return m.forward(ctx, req, resp)
		}
	case resp.Status == http.StatusCreated && resp.Header.Get(sbi.HeaderBinding) == "":
		resp.Header.Add(sbi.HeaderBinding, m.binding)
	case resp.Status >= 400 && resp.Header.Get(sbi.HeaderServer) == "":
		resp.Header.Add(sbi.HeaderServer, m.Name)
	}
	return resp
}

// sendAway redirects a request that a draining member need not serve. With no
// peer to take it, the request is served, but can start no transfer.
func (m *Member) sendAway(req *sbi.Message) *sbi.Message {
	if !m.Draining() {
		return nil
	}
	key := sbi.Classify(req.Method, req.Path).Key
	peer, ok := m.roster.pick(key)
	if !ok || m.leases.holdsID(key) {
		return nil
	}
	return redirect(req, &Elsewhere{peer, int(m.leaving.Load())})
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
	r.m.stop()
	if r.service.Stop != nil {
		r.service.Stop()
	}
	r.m.close()
}

// collection is a table as an operator sees it.
type collection interface {
	listViews(ctx context.Context, prefix, cursor string, limit int) ([]nfs.Context, string, error)
	view(ctx context.Context, id string) (nfs.Context, error)
}

func (r *running) Collections() []string { return slices.Sorted(maps.Keys(r.m.collections)) }

func (r *running) List(ctx context.Context, name, prefix, cursor string, limit int) ([]nfs.Context, string, error) {
	if c := r.m.collections[name]; c != nil {
		return c.listViews(ctx, prefix, cursor, limit)
	}
	return nil, "", nfs.ErrNotFound
}

func (r *running) Lookup(ctx context.Context, name, id string) (nfs.Context, error) {
	if c := r.m.collections[name]; c != nil {
		return c.view(ctx, id)
	}
	return nfs.Context{}, nfs.ErrNotFound
}

func (t *Table[T]) listViews(ctx context.Context, prefix, cursor string, limit int) ([]nfs.Context, string, error) {
	items, next, err := t.List(ctx, prefix, cursor, limit)
	views := make([]nfs.Context, len(items))
	for i, item := range items {
		views[i] = nfs.Context{ID: item.ID, Value: t.spec.View(item.Value)}
	}
	return views, next, err
}

func (t *Table[T]) view(ctx context.Context, id string) (nfs.Context, error) {
	item, err := t.Get(ctx, id)
	if err != nil {
		return nfs.Context{}, err
	}
	if item.Value == nil {
		return nfs.Context{}, nfs.ErrNotFound
	}
	return nfs.Context{ID: id, Value: t.spec.View(item.Value)}, nil
}
