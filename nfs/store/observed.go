package store

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"
)

// observed times a store's calls, and counts and logs its failures.
type observed struct {
	Batcher
	log     *zap.Logger
	seconds [len(operationNames)]prometheus.Observer
	errors  *prometheus.CounterVec

	failing atomic.Bool
	mu      sync.Mutex
	// failed is the last failure, and logged the last one that was logged.
	failed, logged time.Time
}

type operation int

const (
	opGet operation = iota
	opPut
	opDelete
	opList
	opDue
	opAcquire
	opRenew
	opRelease
	opApply
	opCount
)

var operationNames = [...]string{"get", "put", "delete", "list", "due", "acquire", "renew", "release", "apply", "count"}

var errorKinds = []struct {
	err  error
	name string
	// routine is set where the store is working as it should.
	routine bool
}{
	{ErrConflict, "conflict", true},
	{ErrGroupFull, "conflict", true},
	{ErrLeaseLost, "lease_lost", true},
	{ErrInvalid, "invalid", true},
	{ErrFull, "full", false},
	{ErrUncertain, "uncertain", false},
	{ErrUnavailable, "unavailable", false},
}

const (
	logFailureEvery = 10 * time.Second
	// recoveredAfter keeps a store that fails only in part from being announced well.
	recoveredAfter = 2 * time.Second
)

func observe(s Store, o Options) Store {
	metrics := promauto.With(o.Registerer)
	seconds := metrics.NewHistogramVec(prometheus.HistogramOpts{
		Name: "sbiproxy_store_operation_duration_seconds", Help: "Time that calls to the store take.",
		Buckets: prometheus.ExponentialBuckets(16e-6, 4, 10),
	}, []string{"operation"})
	ob := &observed{Batcher: AsBatcher(s), log: o.Logger, errors: metrics.NewCounterVec(prometheus.CounterOpts{
		Name: "sbiproxy_store_errors_total", Help: "Calls to the store that failed or were refused.",
	}, []string{"kind"})}
	for op, name := range operationNames {
		ob.seconds[op] = seconds.WithLabelValues(name)
	}
	for _, kind := range errorKinds {
		ob.errors.WithLabelValues(kind.name)
	}
	return ob
}

var processStart = time.Now()

// uptime reads the monotonic clock alone, at half the cost of time.Now.
func uptime() time.Duration { return time.Since(processStart) }

func (o *observed) note(op operation, began time.Duration, err *error) {
	o.seconds[op].Observe((uptime() - began).Seconds())
	if *err != nil {
		o.noteError(*err)
	} else if (op == opPut || op == opApply) && o.failing.Load() {
		o.noteWrite()
	}
}

func (o *observed) noteError(err error) {
	name, routine := "other", false
	for _, kind := range errorKinds {
		if errors.Is(err, kind.err) {
			name, routine = kind.name, kind.routine
			break
		}
	}
	if name == "other" && (errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)) {
		return // the caller gave up before anything was asked
	}
	if o.errors.WithLabelValues(name).Inc(); routine {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.failed = time.Now(); !o.failing.Swap(true) || time.Since(o.logged) > logFailureEvery {
		o.logged = o.failed
		o.log.Error("the store is failing", zap.Error(err))
	}
}

func (o *observed) noteWrite() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if time.Since(o.failed) > recoveredAfter && o.failing.Swap(false) {
		o.log.Info("the store works again")
	}
}

func (o *observed) Get(ctx context.Context, key Key) (_ Record, err error) {
	defer o.note(opGet, uptime(), &err)
	return o.Batcher.Get(ctx, key)
}

func (o *observed) Put(ctx context.Context, key Key, record Record, cond Condition) (err error) {
	defer o.note(opPut, uptime(), &err)
	return o.Batcher.Put(ctx, key, record, cond)
}

func (o *observed) Delete(ctx context.Context, key Key, cond Condition) (err error) {
	defer o.note(opDelete, uptime(), &err)
	return o.Batcher.Delete(ctx, key, cond)
}

func (o *observed) List(ctx context.Context, table, prefix, cursor string, limit int) (_ Page, err error) {
	defer o.note(opList, uptime(), &err)
	return o.Batcher.List(ctx, table, prefix, cursor, limit)
}

func (o *observed) Due(ctx context.Context, table string, now time.Time, limit int) (_ []string, err error) {
	defer o.note(opDue, uptime(), &err)
	return o.Batcher.Due(ctx, table, now, limit)
}

func (o *observed) Acquire(ctx context.Context, lease Lease, ttl time.Duration) (_ string, _ Record, err error) {
	defer o.note(opAcquire, uptime(), &err)
	return o.Batcher.Acquire(ctx, lease, ttl)
}

func (o *observed) Renew(ctx context.Context, leases []Lease, ttl time.Duration) []error {
	began := uptime()
	errs := o.Batcher.Renew(ctx, leases, ttl)
	o.seconds[opRenew].Observe((uptime() - began).Seconds())
	for _, err := range errs {
		if err != nil {
			o.noteError(err)
		}
	}
	return errs
}

func (o *observed) Release(ctx context.Context, lease Lease) (err error) {
	defer o.note(opRelease, uptime(), &err)
	return o.Batcher.Release(ctx, lease)
}

func (o *observed) Apply(ctx context.Context, b *Batch) (err error) {
	defer o.note(opApply, uptime(), &err)
	return o.Batcher.Apply(ctx, b)
}

func (o *observed) Count(ctx context.Context, table, group string) (_ int, err error) {
	defer o.note(opCount, uptime(), &err)
	return o.Batcher.Count(ctx, table, group)
}
