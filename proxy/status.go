package proxy

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sbiproxy/sbiproxy/routing"
)

// InstanceStatus is the state of one producer at one moment.
type InstanceStatus struct {
	routing.Status
	// Label is the instance's nf_instance in the metrics.
	Label            string
	InFlight, Queued int
}

// Instances lists the configured and the discovered producers.
func (p *Proxy) Instances() []InstanceStatus {
	var list []InstanceStatus
	for _, status := range p.router.Status() {
		u := status.Link.(*upstream)
		if status.MaxInFlight == 0 {
			status.MaxInFlight = p.current.Load().Limits.InFlight
		}
		list = append(list, InstanceStatus{status, u.series.instance, u.window.InFlight(), p.admission.Queued(&u.window)})
	}
	return list
}

// DrainInstance takes an instance out of selection, or puts it back. Requests
// that are tied to it still reach it. It reports whether the instance is known.
func (p *Proxy) DrainInstance(id string, drain bool) bool { return p.router.Drain(id, drain) }

// ForgetInstance drops a discovered instance that has left the NRF.
func (p *Proxy) ForgetInstance(id string) { p.router.Forget(id) }

// stateCollector reads gauges when they are scraped, so that they cost the relay nothing.
type stateCollector struct{ proxy *Proxy }

func gauge(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("sbiproxy_"+name, help, labels, nil)
}

var (
	instanceLabels   = []string{"nf_instance", "nf_type", "nf_set"}
	gaugeUp          = gauge("instance_up", "1 while an instance is not ejected.", instanceLabels...)
	gaugeDrained     = gauge("instance_drained", "1 while an operator has drained an instance.", instanceLabels...)
	gaugeInFlight    = gauge("instance_in_flight", "Requests sent and not yet answered.", instanceLabels...)
	gaugeWindow      = gauge("instance_max_in_flight", "The instance's maxInFlight.", instanceLabels...)
	gaugeLoad        = gauge("instance_load_ratio", "The load that an instance last reported.", instanceLabels...)
	gaugeReduction   = gauge("instance_reduction_ratio", "The share of requests that an instance's OCI asks to be spared.", instanceLabels...)
	gaugeQueue       = gauge("queue_depth", "Requests waiting for an instance's window.", instanceLabels...)
	gaugeConnections = gauge("connections", "Open connections from consumers.")
	gaugeBuffered    = gauge("buffered_bytes", "Bytes counted against limits.buffers.")
	gaugeShedding    = gauge("cpu_shedding_ratio", "The share of requests being shed for lack of CPU.")
)

func (stateCollector) Describe(into chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		gaugeUp, gaugeDrained, gaugeInFlight, gaugeWindow, gaugeLoad, gaugeReduction, gaugeQueue, gaugeConnections, gaugeBuffered, gaugeShedding,
	} {
		into <- desc
	}
}

func (c stateCollector) Collect(into chan<- prometheus.Metric) {
	send := func(desc *prometheus.Desc, value float64, labels ...string) {
		// An NRF's profile may hold what no label can.
		if metric, err := prometheus.NewConstMetric(desc, prometheus.GaugeValue, value, labels...); err == nil {
			into <- metric
		}
	}
	seen := map[string]bool{unlistedLabel: true}
	for _, i := range c.proxy.Instances() {
		if seen[i.Label] { // an instance with several addresses is shown by its first
			continue
		}
		seen[i.Label] = true
		labels := []string{i.Label, i.NFType, i.ID.Set}
		send(gaugeUp, oneIf(!i.Ejected), labels...)
		send(gaugeDrained, oneIf(i.Drained), labels...)
		send(gaugeInFlight, float64(i.InFlight), labels...)
		send(gaugeWindow, float64(i.MaxInFlight), labels...)
		send(gaugeLoad, float64(i.Load)/100, labels...)
		send(gaugeReduction, float64(i.Reduction)/100, labels...)
		send(gaugeQueue, float64(i.Queued), labels...)
	}
	send(gaugeConnections, float64(c.proxy.port.count()))
	send(gaugeBuffered, float64(max(0, c.proxy.budget.Used()))) // its shards are read one by one
	send(gaugeShedding, float64(c.proxy.monitor.Shedding())/100)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
