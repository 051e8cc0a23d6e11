package proxy

import (
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// record puts an answer in the metrics, the trace, the recent errors and the access log.
func record(x *exchange, resp *sbi.Message) {
	m, cache := x.proxy.metrics, &x.proxy.metrics.requests.unrouted
	if x.upstream != nil {
		cache = &x.upstream.series
	}
	key, took := seriesKeyOf(x, resp.Status), x.now.Sub(x.arrival)
	if m.served {
		m.requests.series(cache, key).observe(took)
	}
	traceAnswer(x, resp)
	if resp.Status >= 400 && key.status != statusCancelled {
		if alike := x.proxy.failures.note(failureKey{key, cache.instance, x.own}, x.now, resp); alike <= mostRecorded {
			recordFailure(x, key, cache.instance, resp)
		}
	}
	if share := x.settings.AccessLog; share > 0 && rand.Float64() < share {
		api, operation := key.names()
		x.proxy.log.Info("request", zap.String("consumer", x.consumer.name), zap.String("api", api), zap.String("operation", operation),
			zap.String("subscriber", x.route.Key), zap.Stringer("priority", x.priority), zap.String("instance", cache.instance),
			zap.Int("status", key.status), zap.Int32("attempts", x.attempts), zap.Duration("queued", x.queued), zap.Duration("took", took))
	}
}

// Failure is a run of like errors.
type Failure struct {
	Last                     time.Time
	Count                    int
	API, Operation, Instance string
	Status                   int
	// Own is set where the proxy made the error, rather than relayed it.
	Own bool
	// Cause and Detail are from the first of the run. They may be a peer's text,
	// and may name a subscriber.
	Cause, Detail string
}

const (
	mostFailures = 50
	// failureRun is how long like errors are counted as one entry.
	failureRun    = 10 * time.Second
	longestDetail = 300
	largestParsed = 4 << 10
)

type failureKey struct {
	seriesKey
	instance string
	own      bool
}

// failureLog keeps the latest errors. Counting like ones together keeps a flood
// of refusals from pushing out all others, and from being parsed.
type failureLog struct {
	// runs is replaced under mu and never edited, so that a known run is found with no lock.
	runs atomic.Pointer[[]*run]
	mu   sync.Mutex
}

type run struct {
	key failureKey
	// first is the run as it was after its first error.
	first Failure
	// more counts the errors since, and span is the time until the last of them.
	more, span atomic.Int64
}

func (l *failureLog) list() []*run {
	if runs := l.runs.Load(); runs != nil {
		return *runs
	}
	return nil
}

// extend adds an error to its run. It returns how many that has, or 0 if there is none.
func (l *failureLog) extend(key failureKey, now time.Time) int {
	for _, r := range slices.Backward(l.list()) {
		span := now.Sub(r.first.Last)
		if span >= failureRun {
			break
		}
		if r.key == key {
			r.span.Store(int64(span))
			return r.first.Count + int(r.more.Add(1))
		}
	}
	return 0
}

// note returns how many errors the run has.
func (l *failureLog) note(key failureKey, now time.Time, resp *sbi.Message) int {
	if count := l.extend(key, now); count > 0 {
		return count
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if count := l.extend(key, now); count > 0 {
		return count
	}
	failure := Failure{Last: now, Count: 1, Instance: key.instance, Status: resp.Status, Own: key.own}
	failure.API, failure.Operation = key.names()
	if len(resp.Body) <= largestParsed {
		problem := sbi.ProblemOf(resp)
		failure.Cause, failure.Detail = shorten(problem.Cause), shorten(problem.Detail)
	}
	runs := l.list()
	runs = slices.Concat(runs[max(len(runs)+1-mostFailures, 0):], []*run{{key: key, first: failure}})
	l.runs.Store(&runs)
	return 1
}

func shorten(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), longestDetail)], "")
}

// RecentFailures returns the latest errors, newest first.
func (p *Proxy) RecentFailures() []Failure {
	runs := p.failures.list()
	list := make([]Failure, len(runs))
	for i, r := range runs {
		list[i] = r.first
		list[i].Last, list[i].Count = r.first.Last.Add(time.Duration(r.span.Load())), r.first.Count+int(r.more.Load())
	}
	slices.SortStableFunc(list, func(a, b Failure) int { return b.Last.Compare(a.Last) })
	return list
}
