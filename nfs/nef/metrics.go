package nef

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	uplink, downlink, contexts, notifications, api *prometheus.CounterVec
}

func newMetrics(r prometheus.Registerer) metrics {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return promauto.With(r).NewCounterVec(prometheus.CounterOpts{Namespace: "sbiproxy", Subsystem: "nef", Name: name, Help: help}, labels)
	}
	packets := counter("packets_total", "Non-IP packets at the NEF, by what became of them. One that is buffered counts again when it ends.", "direction", "outcome")
	return metrics{
		uplink:        packets.MustCurryWith(prometheus.Labels{"direction": "uplink"}),
		downlink:      packets.MustCurryWith(prometheus.Labels{"direction": "downlink"}),
		contexts:      counter("context_events_total", "SM contexts created, refused and ended.", "event"),
		notifications: counter("notifications_total", "Attempts to notify applications and SMFs.", "kind", "outcome"),
		api:           counter("api_requests_total", "Requests to the 3gpp-nidd API.", "status"),
	}
}
