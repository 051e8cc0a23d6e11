package proxy

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
)

var (
	requestLabels = []string{"api", "operation", "nf_instance", "status", "class"}
	descRequests  = prometheus.NewDesc("sbiproxy_requests_total", "Requests answered.", requestLabels, nil)
	descDurations = prometheus.NewDesc("sbiproxy_request_duration_seconds", "Time from a request's arrival to its answer.", requestLabels, nil)
)

// requestMetrics collects the two metrics that every request changes. A
// prometheus.Histogram would have all processors write to the same memory.
type requestMetrics struct {
	// unrouted holds the series of requests that were given no producer.
	unrouted seriesCache
	// unlisted takes the last answers of retired instances, whose own series are gone.
	unlisted seriesCache
	// deletions tells a cache to start again. An instance that moves to another address
	// keeps its label, so a deletion may take series that another cache still holds.
	deletions atomic.Uint64

	mu  sync.Mutex
	all map[seriesLabels]*series
}

type seriesLabels struct{ api, operation, instance, status, class string }

// series is the histogram of one set of labels. Its count is the counter.
type series [percpu.MaxShards]atomic.Pointer[seriesShard]

type seriesShard struct {
	microseconds atomic.Int64
	// counts has one for each bucket alone, and a last for what is slower than all.
	counts [len(latencyBuckets) + 1]atomic.Uint64
}

func (s *series) observe(took time.Duration) {
	slot := &s[percpu.Shard()]
	if slot.Load() == nil {
		slot.CompareAndSwap(nil, new(seriesShard))
	}
	shard, bucket := slot.Load(), 0
	for seconds := float64(took) / 1e9; bucket < len(latencyBuckets) && seconds > latencyBuckets[bucket]; {
		bucket++
	}
	shard.counts[bucket].Add(1)
	shard.microseconds.Add(int64(took+time.Microsecond/2) / 1e3)
}

func (*requestMetrics) Describe(into chan<- *prometheus.Desc) {
	into <- descRequests
	into <- descDurations
}

func (m *requestMetrics) Collect(into chan<- prometheus.Metric) {
	m.mu.Lock()
	all := maps.Clone(m.all)
	m.mu.Unlock()
	for l, s := range all {
		count, sum, buckets := s.read()
		labels := []string{l.api, l.operation, l.instance, l.status, l.class}
		// An NRF's profile may hold what no label can.
		if counter, err := prometheus.NewConstMetric(descRequests, prometheus.CounterValue, float64(count), labels...); err == nil {
			into <- counter
			into <- prometheus.MustNewConstHistogram(descDurations, count, sum, buckets, labels...)
		}
	}
}

func (s *series) read() (count uint64, seconds float64, buckets map[float64]uint64) {
	var counts [len(latencyBuckets) + 1]uint64
	for i := range s {
		if shard := s[i].Load(); shard != nil {
			seconds += float64(shard.microseconds.Load()) / 1e6
			for bucket := range counts {
				counts[bucket] += shard.counts[bucket].Load()
			}
		}
	}
	buckets = make(map[float64]uint64, len(latencyBuckets))
	for i, n := range counts {
		if count += n; i < len(latencyBuckets) {
			buckets[latencyBuckets[i]] = count
		}
	}
	return count, seconds, buckets
}

// seriesCache finds an instance's series without hashing five labels for every request.
type seriesCache struct {
	instance string
	known    atomic.Pointer[[]cachedSeries]
	// The lock of requestMetrics guards these.
	used, retired bool
}

type seriesKey struct {
	op *sbi.Operation
	// api and method are set where op is not.
	api, method, class string
	status             int
}

type cachedSeries struct {
	seriesKey
	deletions uint64
	series    *series
}

// mostCachedSeries bounds the search; any further series is looked up by its labels.
const mostCachedSeries = 64

// statusCancelled stands for a request whose consumer left, as it does in nginx.
const statusCancelled = 499

func seriesKeyOf(x *exchange, status int) seriesKey {
	key := seriesKey{op: x.route.Op, class: x.class(), status: status}
	if x.interrupted == cancelled {
		key.status = statusCancelled
	}
	if key.op == nil {
		key.api, key.method = "other", "other"
		if x.route.API != nil {
			key.api = x.route.API.Name
		} else if nfType := sbi.NFTypeOf(x.route.Service); nfType != "" {
			key.api = nfType
		}
		if i := slices.Index(labelledMethods, x.req.Method); i >= 0 {
			key.method = labelledMethods[i]
		}
	}
	return key
}

var labelledMethods = []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete}

func (k *seriesKey) names() (api, operation string) {
	if k.op != nil {
		return k.op.API.Name, k.op.Name
	}
	return strings.ToLower(k.api), strings.ToLower(k.method)
}

func (m *requestMetrics) series(cache *seriesCache, key seriesKey) *series {
	if known := cache.known.Load(); known != nil && (*known)[0].deletions == m.deletions.Load() {
		for i := range *known {
			if s := &(*known)[i]; s.op == key.op && s.status == key.status && s.seriesKey == key {
				return s.series
			}
		}
	}
	return m.lookUp(cache, key)
}

func (m *requestMetrics) lookUp(cache *seriesCache, key seriesKey) *series {
	labels := seriesLabels{status: strconv.Itoa(key.status), class: key.class}
	labels.api, labels.operation = key.names()
	if http.StatusText(key.status) == "" && key.status != statusCancelled {
		labels.status = labels.status[:1] + "xx"
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if cache.retired {
		cache = &m.unlisted
	}
	labels.instance, cache.used = cache.instance, true
	s := m.all[labels]
	if s == nil {
		s = new(series)
		m.all[labels] = s
	}
	entry, known := cachedSeries{key, m.deletions.Load(), s}, *cmp.Or(cache.known.Load(), new([]cachedSeries))
	if len(known) > 0 && known[0].deletions != entry.deletions {
		known = nil
	}
	if len(known) < mostCachedSeries && !slices.Contains(known, entry) {
		cache.known.Store(new(append(slices.Clone(known), entry)))
	}
	return s
}

// retire drops the series of an instance that is gone, and keeps a late answer from making them again.
func (m *requestMetrics) retire(cache *seriesCache) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if cache.retired = true; cache.used && cache.instance != unlistedLabel {
		maps.DeleteFunc(m.all, func(labels seriesLabels, _ *series) bool { return labels.instance == cache.instance })
		m.deletions.Add(1)
	}
}
