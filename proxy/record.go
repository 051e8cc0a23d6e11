package proxy

import (
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// record puts an answer in the metrics, the trace, the recent errors and the access log.
func record(x *exchange, resp *sbi.Message) {
	m, cache := x.proxy.metrics, &x.proxy.metrics.unrouted
	if x.upstream != nil {
		cache = &x.upstream.series
	}
	key, took := seriesKeyOf(x, resp.Status), x.now.Sub(x.arrival)
	if m.served {
		s := m.series(cache, key)
		s.requests.Inc()
		s.duration.Observe(took.Seconds())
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
	mu   sync.Mutex
	runs []run
}

type run struct {
	key   failureKey
	first time.Time
	Failure
}

// note returns how many errors the run has.
func (l *failureLog) note(key failureKey, now time.Time, resp *sbi.Message) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := len(l.runs) - 1; i >= 0 && now.Sub(l.runs[i].first) < failureRun; i-- {
		if r := &l.runs[i]; r.key == key {
			r.Last, r.Count = now, r.Count+1
			return r.Count
		}
	}
	failure := Failure{Last: now, Count: 1, Instance: key.instance, Status: resp.Status, Own: key.own}
	failure.API, failure.Operation = key.names()
	if len(resp.Body) <= largestParsed {
		problem := sbi.ProblemOf(resp)
		failure.Cause, failure.Detail = shorten(problem.Cause), shorten(problem.Detail)
	}
	if len(l.runs) == mostFailures {
		l.runs = slices.Delete(l.runs, 0, 1)
	}
	l.runs = append(l.runs, run{key, now, failure})
	return 1
}

func shorten(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), longestDetail)], "")
}

// RecentFailures returns the latest errors, newest first.
func (p *Proxy) RecentFailures() []Failure {
	p.failures.mu.Lock()
	defer p.failures.mu.Unlock()
	list := make([]Failure, len(p.failures.runs))
	for i, r := range p.failures.runs {
		list[i] = r.Failure
	}
	slices.SortStableFunc(list, func(a, b Failure) int { return b.Last.Compare(a.Last) })
	return list
}
