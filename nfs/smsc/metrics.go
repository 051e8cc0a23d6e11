package smsc

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// Where a submission came from.
const (
	sourcePhone       = "phone"
	sourceCommand     = "command"
	sourceApplication = "application"
)

type metrics struct {
	submissions           *prometheus.CounterVec
	attempts              [outcomes]prometheus.Counter
	results               [message.Replaced + 1]prometheus.Counter
	ordinaryTime, mpsTime prometheus.Observer
}

func newMetrics(registerer prometheus.Registerer, waiting func() int, capacity int) *metrics {
	with := promauto.With(registerer)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	m := &metrics{submissions: counters("sbiproxy_smsc_submissions_total", "Messages and commands offered to the service centre, by source and outcome.", "source", "outcome")}
	m.submissions.WithLabelValues(sourcePhone, "accepted")
	attempts := counters("sbiproxy_smsc_attempts_total", "The service centre's attempts to deliver a segment or a status report, by outcome.", "outcome")
	for o, name := range outcomeNames {
		m.attempts[o] = attempts.WithLabelValues(name)
	}
	results := counters("sbiproxy_smsc_messages_total", "Messages that have left the service centre's queue, by final status.", "status")
	for status := message.Delivered; status <= message.Replaced; status++ {
		m.results[status] = results.WithLabelValues(status.String())
	}
	times := with.NewHistogramVec(prometheus.HistogramOpts{
		Name: "sbiproxy_smsc_delivery_seconds", Help: "Time from the acceptance of a message, or its scheduled time, to the phone's report.",
		Buckets: []float64{.01, .025, .05, .1, .25, 1, 2.5, 10, 60, 600, 3600, 86400},
	}, []string{"class"})
	m.ordinaryTime, m.mpsTime = times.WithLabelValues("normal"), times.WithLabelValues("mps")
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "sbiproxy_smsc_waiting", Help: "Messages and status reports that wait in the service centre, in the whole set.",
	}, func() float64 { return float64(waiting()) })
	with.NewGauge(prometheus.GaugeOpts{Name: "sbiproxy_smsc_capacity", Help: "The most ordinary messages that may wait."}).Set(float64(capacity))
	return m
}

func (m *metrics) noteResult(about *message.Message, r message.Result, mps bool) {
	m.results[r.Status].Inc()
	if r.Status != message.Delivered {
		return
	}
	times, start := m.ordinaryTime, about.Submitted
	if mps {
		times = m.mpsTime
	}
	if !about.NotBefore.IsZero() {
		start = about.NotBefore
	}
	times.Observe(r.At.Sub(start).Seconds())
}
