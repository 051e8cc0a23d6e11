package proxy

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// metrics are the proxy's collectors. No label holds a subscriber or a peer's text.
type metrics struct {
	// served is set where somebody collects; else the relay skips its series.
	served    bool
	requests  *prometheus.CounterVec
	durations *prometheus.HistogramVec
	// unrouted holds the series of requests that were given no producer.
	unrouted seriesCache
	// unlisted takes the last answers of retired instances, whose own series are gone.
	unlisted seriesCache
	// forgotten counts deletions. An instance that moves to another address keeps
	// its label, so a deletion may take series that another cache still holds.
	forgotten atomic.Uint64

	queueWait                                    *prometheus.HistogramVec
	shed, redirects, retries, faults, badHeaders *prometheus.CounterVec
	demotions, refusedConnections                prometheus.Counter
}

var latencyBuckets = []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60}

func newMetrics(p *Proxy, registerer prometheus.Registerer) *metrics {
	collectors := []prometheus.Collector{stateCollector{p}}
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		c := prometheus.NewCounterVec(prometheus.CounterOpts{Namespace: "sbiproxy", Name: name, Help: help}, labels)
		collectors = append(collectors, c)
		return c
	}
	histogram := func(name, help string, labels ...string) *prometheus.HistogramVec {
		h := prometheus.NewHistogramVec(prometheus.HistogramOpts{Namespace: "sbiproxy", Name: name, Help: help, Buckets: latencyBuckets}, labels)
		collectors = append(collectors, h)
		return h
	}
	request := []string{"api", "operation", "nf_instance", "status", "class"}
	m := &metrics{
		served:             registerer != nil,
		requests:           counter("requests_total", "Requests answered.", request...),
		durations:          histogram("request_duration_seconds", "Time from a request's arrival to its answer.", request...),
		queueWait:          histogram("queue_wait_seconds", "Time spent waiting for an instance's window.", "class"),
		shed:               counter("shed_total", "Requests refused for load.", "reason", "class"),
		redirects:          counter("redirects_total", "307 and 308 answers: followed, relayed or stopped.", "status", "action"),
		retries:            counter("retries_total", "Decisions to try again, or elsewhere.", "reason"),
		faults:             counter("payload_faults_total", "Malformed SMS and NIDD requests that inspection found.", "api", "operation", "cause"),
		badHeaders:         counter("malformed_headers_total", "Header values that were ignored as malformed.", "header"),
		demotions:          counter("priority_demotions_total", "MPS claims from consumers outside priority.trusted.").WithLabelValues(),
		refusedConnections: counter("connections_refused_total", "Connections closed for limits.connections.").WithLabelValues(),
	}
	m.unrouted.instance, m.unlisted.instance = "none", unlistedLabel
	if m.served {
		registerer.MustRegister(collectors...)
	}
	return m
}

func (m *metrics) malformed(header string) { m.badHeaders.WithLabelValues(header).Inc() }

func (m *metrics) fault(op *sbi.Operation, fault *sbi.Problem) {
	m.faults.WithLabelValues(op.API.Name, op.Name, cmp.Or(fault.Cause, strconv.Itoa(fault.Status))).Inc()
}

// seriesCache finds an instance's series without hashing five labels for every request.
type seriesCache struct {
	instance string
	known    atomic.Pointer[[]series]

	mu            sync.Mutex // held to make a series, and to delete them
	used, retired bool
}

type seriesKey struct {
	op *sbi.Operation
	// api and method are set where op is not.
	api, method, class string
	status             int
}

type series struct {
	seriesKey
	forgotten uint64
	requests  prometheus.Counter
	duration  prometheus.Observer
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

func (m *metrics) series(cache *seriesCache, key seriesKey) *series {
	forgotten := m.forgotten.Load()
	if known := cache.known.Load(); known != nil && (*known)[0].forgotten != forgotten {
		cache.known.Store(nil)
	} else if known != nil {
		for i := range *known {
			if s := &(*known)[i]; s.op == key.op && s.status == key.status && s.seriesKey == key {
				return s
			}
		}
	}
	cache.mu.Lock()
	defer cache.mu.Unlock()
	if cache.retired {
		return m.series(&m.unlisted, key)
	}
	api, operation := key.names()
	status := strconv.Itoa(key.status)
	if http.StatusText(key.status) == "" && key.status != statusCancelled {
		status = status[:1] + "xx"
	}
	labels := []string{api, operation, cache.instance, status, key.class}
	s := &series{key, forgotten, m.requests.WithLabelValues(labels...), m.durations.WithLabelValues(labels...)}
	cache.used = true
	if known := cmp.Or(cache.known.Load(), new([]series)); len(*known) < mostCachedSeries {
		cache.known.Store(new(append(slices.Clone(*known), *s)))
	}
	return s
}

// retire drops the series of an instance that is gone, and keeps a late answer from making them again.
func (m *metrics) retire(cache *seriesCache) {
	cache.mu.Lock()
	defer cache.mu.Unlock()
	if cache.retired = true; cache.used && cache.instance != unlistedLabel {
		m.requests.DeletePartialMatch(prometheus.Labels{"nf_instance": cache.instance})
		m.durations.DeletePartialMatch(prometheus.Labels{"nf_instance": cache.instance})
		m.forgotten.Add(1)
	}
}
