package proxy

import (
	"cmp"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// metrics are the proxy's collectors. No label holds a subscriber or a peer's text.
type metrics struct {
	// served is set where somebody collects; else the relay skips its series.
	served   bool
	requests requestMetrics

	queueWait                                    *prometheus.HistogramVec
	shed, redirects, retries, faults, badHeaders *prometheus.CounterVec
	demotions, refusedConnections                prometheus.Counter
}

var latencyBuckets = [...]float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60}

func newMetrics(p *Proxy, registerer prometheus.Registerer) *metrics {
	collectors := []prometheus.Collector{stateCollector{p}}
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		c := prometheus.NewCounterVec(prometheus.CounterOpts{Namespace: "sbiproxy", Name: name, Help: help}, labels)
		collectors = append(collectors, c)
		return c
	}
	histogram := func(name, help string, labels ...string) *prometheus.HistogramVec {
		h := prometheus.NewHistogramVec(prometheus.HistogramOpts{Namespace: "sbiproxy", Name: name, Help: help, Buckets: latencyBuckets[:]}, labels)
		collectors = append(collectors, h)
		return h
	}
	m := &metrics{
		served:             registerer != nil,
		queueWait:          histogram("queue_wait_seconds", "Time spent waiting for an instance's window.", "class"),
		shed:               counter("shed_total", "Requests refused for load.", "reason", "class"),
		redirects:          counter("redirects_total", "307 and 308 answers: followed, relayed or stopped.", "status", "action"),
		retries:            counter("retries_total", "Decisions to try again, or elsewhere.", "reason"),
		faults:             counter("payload_faults_total", "Malformed SMS and NIDD requests that inspection found.", "api", "operation", "cause"),
		badHeaders:         counter("malformed_headers_total", "Header values that were ignored as malformed.", "header"),
		demotions:          counter("priority_demotions_total", "MPS claims from consumers outside priority.trusted.").WithLabelValues(),
		refusedConnections: counter("connections_refused_total", "Connections closed for limits.connections.").WithLabelValues(),
	}
	m.requests.unrouted.instance, m.requests.unlisted.instance, m.requests.all = "none", unlistedLabel, map[seriesLabels]*series{}
	if m.served {
		registerer.MustRegister(append(collectors, &m.requests)...)
	}
	return m
}

func (m *metrics) malformed(header string) { m.badHeaders.WithLabelValues(header).Inc() }

func (m *metrics) fault(op *sbi.Operation, fault *sbi.Problem) {
	m.faults.WithLabelValues(op.API.Name, op.Name, cmp.Or(fault.Cause, strconv.Itoa(fault.Status))).Inc()
}
