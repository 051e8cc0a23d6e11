package smsf

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// outcome is how a transfer ended.
type outcome string

const (
	// outcomeAccepted and outcomeRejected are the other side's own word.
	outcomeAccepted outcome = smsleg.Accepted
	outcomeRejected outcome = smsleg.Rejected
	outcomeBarred   outcome = "barred"
	// outcomeFailed has surely not arrived, and outcomeUnknown may have.
	outcomeFailed  outcome = smsleg.Failed
	outcomeUnknown outcome = smsleg.Unknown
	// outcomeRepeat was submitted by an earlier transfer.
	outcomeRepeat outcome = "repeat"
)

type metrics struct {
	transfers, contexts, udmFailures     *prometheus.CounterVec
	duration                             *prometheus.HistogramVec
	retransmissions, repeats, unexpected prometheus.Counter
}

func newMetrics(registerer prometheus.Registerer, underWay func() float64) *metrics {
	with := promauto.With(registerer)
	counter := func(name, help string) prometheus.CounterOpts {
		return prometheus.CounterOpts{Name: "sbiproxy_smsf_" + name + "_total", Help: help}
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "sbiproxy_smsf_transfers_in_progress", Help: "SMS transfers under way or queued."}, underWay)
	return &metrics{
		transfers:       with.NewCounterVec(counter("transfers", "SMS transfers that ended, by kind (mo, mt, smma), outcome and cause."), []string{"kind", "outcome", "cause"}),
		contexts:        with.NewCounterVec(counter("context_events", "Activations, updates, deactivations and refusals of SMS contexts."), []string{"event"}),
		udmFailures:     with.NewCounterVec(counter("udm_failures", "Failed calls to the UDM that no consumer was told of."), []string{"operation"}),
		retransmissions: with.NewCounter(counter("retransmissions", "CP-DATA sent again when TC1 expired.")),
		repeats:         with.NewCounter(counter("repeated_messages", "CP-DATA that a phone sent again during its transfer.")),
		unexpected:      with.NewCounter(counter("stray_messages", "CP messages that no transfer was waiting for.")),
		duration: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "sbiproxy_smsf_transfer_duration_seconds", Help: "Time from the request to the report or the failure.",
			Buckets: []float64{.005, .025, .1, .25, 1, 2.5, 10, 30, 60},
		}, []string{"kind"}),
	}
}

func (m *metrics) noteActivation(created bool, err error) {
	event := "updated"
	switch {
	case err != nil:
		event = "refused"
	case created:
		event = "activated"
	}
	m.contexts.WithLabelValues(event).Inc()
}
