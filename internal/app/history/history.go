// Package history keeps what became of each SMS transfer, NIDD packet and failed
// request, in the store that the set shares, and answers an operator's questions about it.
//
// Entries gather in memory, and one goroutine writes them as compressed batches. So a
// slow or failed store costs entries, which are counted, and never holds up a message.
package history

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Options configure a History.
type Options struct {
	// Store is not closed. With none, nothing is kept, and failures are still logged.
	Store store.Store
	// Node names this node in its entries.
	Node   string
	MaxAge time.Duration
	// MaxEntries bounds the entries of the NFs in the whole set, and MaxRequests the failed requests.
	MaxEntries, MaxRequests int
	// Text keeps the content of messages, and shows what has been kept.
	Text bool

	// Log, Clock and Registerer may be nil.
	Log        *zap.Logger
	Clock      clock.Clock
	Registerer prometheus.Registerer
}

const (
	// flushEvery leaves room for the write within the second.
	flushEvery   = 800 * time.Millisecond
	storeTimeout = 5 * time.Second
)

// History implements journal.Recorder.
type History struct {
	options             Options
	transfers, requests *ring
	failures            failureLog
	dropped             atomic.Uint64

	// writing is held during a flush, and guards compressor, failing and the rings' totals.
	writing    sync.Mutex
	compressor compressor
	failing    bool

	stop, stopped chan struct{}
}

// New starts a History.
func New(o Options) *History {
	o.Log, o.Clock = cmp.Or(o.Log, zap.NewNop()), clock.OrSystem(o.Clock)
	h := &History{options: o, stop: make(chan struct{}), stopped: make(chan struct{})}
	h.transfers = &ring{History: h, table: "history.transfers", capacity: o.MaxEntries}
	h.requests = &ring{History: h, table: "history.requests", capacity: o.MaxRequests}
	promauto.With(o.Registerer).NewCounterFunc(prometheus.CounterOpts{
		Name: "sbiproxy_history_dropped_total", Help: "History entries that were lost because the store did not take them in time.",
	}, func() float64 { return float64(h.dropped.Load()) })
	go h.run()
	return h
}

// Record implements journal.Recorder.
func (h *History) Record(e journal.Entry) {
	r := h.transfers
	if e.Direction == journal.Request {
		r = h.requests
	} else if e.Stage != journal.Try && isFailure(e.Outcome) {
		h.failures.note(&e)
	}
	if h.options.Store != nil && r.capacity > 0 {
		var scratch [512]byte
		r.add(appendEntry(scratch[:0], &e, h.options.Text))
	}
}

func (h *History) run() {
	defer close(h.stopped)
	for running := true; running; {
		running = clock.Sleep(h.options.Clock, flushEvery, h.stop)
		h.failures.write(h.options.Log, h.options.Clock.Now())
		if h.options.Store != nil {
			h.flush()
		}
	}
}

// flush writes all that has been recorded, and removes what is beyond the bounds.
func (h *History) flush() {
	h.writing.Lock()
	defer h.writing.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	err := cmp.Or(h.transfers.flush(ctx), h.requests.flush(ctx))
	if err != nil && !h.failing {
		h.options.Log.Warn("the history cannot be written for now; messages are not affected", zap.Error(err))
	}
	h.failing = err != nil
}

// Close writes what is left.
func (h *History) Close() {
	close(h.stop)
	<-h.stopped
}
