package smsf

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// outcome is how a transfer ended.
type outcome string

const (
	// outcomeAccepted and outcomeRejected are the other side's own word.
	outcomeAccepted outcome = "accepted"
	outcomeRejected outcome = "rejected"
	outcomeBarred   outcome = "barred"
	// outcomeFailed has surely not arrived, and outcomeUnknown may have.
	outcomeFailed  outcome = "failed"
	outcomeUnknown outcome = "unknown"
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

func (m *metrics) noteTransfer(kind string, o outcome, cause string, took time.Duration) {
	m.transfers.WithLabelValues(kind, string(o), cause).Inc()
	m.duration.WithLabelValues(kind).Observe(took.Seconds())
}

func (m *metrics) noteMO(rp sms.RPType, v verdict, took time.Duration) {
	kind := "mo"
	if rp == sms.RPSMMA {
		kind = "smma"
	}
	m.noteTransfer(kind, v.outcome, causeLabel(v.report), took)
}

func (m *metrics) noteMT(report sms.RP, failure *mtFailure, exposed bool, took time.Duration) {
	switch {
	case failure == nil:
		m.noteTransfer("mt", verdictOf(report).outcome, causeLabel(report), took)
	case failure == errBarred:
		m.noteTransfer("mt", outcomeBarred, failure.reason, took)
	case exposed && !failure.certain:
		m.noteTransfer("mt", outcomeUnknown, failure.reason, took)
	default:
		m.noteTransfer("mt", outcomeFailed, failure.reason, took)
	}
}

// noteRefusal counts a message for which no transfer began. A redirect is none.
func (m *metrics) noteRefusal(kind string, err error) {
	problem, ok := errors.AsType[*sbi.Problem](err)
	switch {
	case !ok:
	case problem.Status == http.StatusNotFound:
		m.transfers.WithLabelValues(kind, string(outcomeFailed), "no_context").Inc()
	default:
		m.transfers.WithLabelValues(kind, string(outcomeFailed), "too_many_transfers").Inc()
	}
}

var snakeCase = strings.NewReplacer(" ", "_", "-", "_")

// causeLabel is one of a fixed set, whatever number a peer sent.
func causeLabel(report sms.RP) string {
	if report.Type != sms.RPError {
		return "none"
	}
	return snakeCase.Replace(report.Cause.String())
}
