package console

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
)

// traffic is the node's counters since its start.
type traffic struct {
	// Uptime is in seconds, as are Bounds, the upper ends of the latency buckets.
	Uptime    float64   `json:"uptime"`
	Bounds    []float64 `json:"bounds"`
	Classes   []*totals `json:"classes"`
	Instances []*totals `json:"instances"`
	Outcomes  []outcome `json:"outcomes"`
}

// totals sums the requests of one class of priority, or of one instance.
type totals struct {
	Name     string `json:"name"`
	Requests uint64 `json:"requests"`
	// ClientErrors counts the answers of 400 to 499, and Errors those of 500 and above.
	ClientErrors uint64  `json:"clientErrors"`
	Errors       uint64  `json:"errors"`
	Shed         float64 `json:"shed"`
	// Seconds is the sum of the latencies.
	Seconds float64 `json:"seconds"`
	P99     float64 `json:"p99"`
	// Buckets are cumulative, and end with one that has no bound.
	Buckets []uint64 `json:"buckets"`
}

// outcome counts the messages or packets that have ended in one way.
type outcome struct {
	// Of names the NF and the direction.
	Of      string  `json:"of"`
	Outcome string  `json:"outcome"`
	Count   float64 `json:"count"`
}

// outcomeCounters gives the NF of each counter of outcomes.
var outcomeCounters = map[string]string{
	"sbiproxy_smsf_transfers_total": "SMSF", "sbiproxy_smsrouter_forwards_total": "", "sbiproxy_ims_messages_total": "IMS",
	"sbiproxy_smsc_submissions_total": "Service centre, from", "sbiproxy_smsc_messages_total": "Service centre, result",
	"sbiproxy_nef_packets_total": "NEF", "sbiproxy_smf_packets_total": "SMF",
}

func (c *Console) serveTraffic(ctx *fasthttp.RequestCtx) {
	admin.WriteJSON(ctx, http.StatusOK, c.readTraffic())
}

func (c *Console) readTraffic() traffic {
	t := traffic{Uptime: time.Since(c.started).Seconds(), Bounds: []float64{}, Classes: []*totals{}, Instances: []*totals{}, Outcomes: []outcome{}}
	if c.Metrics != nil {
		families, _ := c.Metrics.Gather() // another collector's fault does not spoil the proxy's
		t.sum(families)
	}
	return t
}

func (t *traffic) sum(families []*dto.MetricFamily) {
	classes, instances := map[string]*totals{}, map[string]*totals{}
	for _, name := range []string{"mps", "high", "default", "low"} {
		t.Classes = append(t.Classes, totalsOf(classes, name))
	}
	for _, family := range families {
		nf, isOutcome := outcomeCounters[family.GetName()]
		for _, metric := range family.GetMetric() {
			switch {
			case family.GetName() == "sbiproxy_shed_total":
				totalsOf(classes, label(metric, "class")).Shed += metric.GetCounter().GetValue()
			case family.GetName() == "sbiproxy_request_duration_seconds":
				t.addRequests(totalsOf(classes, label(metric, "class")), metric)
				t.addRequests(totalsOf(instances, label(metric, "nf_instance")), metric)
			case isOutcome:
				t.addOutcome(nf, metric)
			}
		}
	}
	// Most networks never use these two.
	t.Classes = slices.DeleteFunc(t.Classes, func(c *totals) bool { return c.Requests == 0 && (c.Name == "high" || c.Name == "low") })
	for _, id := range slices.Sorted(maps.Keys(instances)) {
		t.Instances = append(t.Instances, instances[id])
	}
	for _, sum := range slices.Concat(t.Classes, t.Instances) {
		sum.P99 = quantile(0.99, t.Bounds, sum.Buckets)
	}
}

func totalsOf(all map[string]*totals, name string) *totals {
	if all[name] == nil {
		all[name] = &totals{Name: name, Buckets: []uint64{}}
	}
	return all[name]
}

// label returns the value of the first label that has one of the names.
func label(metric *dto.Metric, names ...string) string {
	for _, l := range metric.GetLabel() {
		if slices.Contains(names, l.GetName()) {
			return l.GetValue()
		}
	}
	return ""
}

func (t *traffic) addRequests(sum *totals, metric *dto.Metric) {
	histogram := metric.GetHistogram()
	buckets, count := histogram.GetBucket(), histogram.GetSampleCount()
	if len(sum.Buckets) == 0 {
		sum.Buckets, t.Bounds = make([]uint64, len(buckets)+1), make([]float64, len(buckets))
	}
	for i, bucket := range buckets {
		t.Bounds[i] = bucket.GetUpperBound()
		sum.Buckets[i] += bucket.GetCumulativeCount()
	}
	sum.Requests += count
	sum.Seconds += histogram.GetSampleSum()
	sum.Buckets[len(buckets)] = sum.Requests
	switch status := label(metric, "status"); {
	case strings.HasPrefix(status, "4"):
		sum.ClientErrors += count
	case strings.HasPrefix(status, "5"):
		sum.Errors += count
	}
}

func (t *traffic) addOutcome(nf string, metric *dto.Metric) {
	o := outcome{strings.TrimSpace(nf + " " + label(metric, "kind", "direction", "source", "nf_type")), label(metric, "outcome", "status"), metric.GetCounter().GetValue()}
	if i := slices.IndexFunc(t.Outcomes, func(known outcome) bool { return known.Of == o.Of && known.Outcome == o.Outcome }); i >= 0 {
		t.Outcomes[i].Count += o.Count
	} else if o.Count > 0 {
		t.Outcomes = append(t.Outcomes, o)
	}
}

// quantile interpolates within a bucket of cumulative counts. It is 0 where there are none.
func quantile(q float64, bounds []float64, counts []uint64) float64 {
	var low, below float64
	for i, count := range counts {
		rank := q * float64(counts[len(counts)-1])
		switch {
		case rank == 0 || i == len(bounds):
			return low
		case float64(count) >= rank:
			return low + (bounds[i]-low)*(rank-below)/(float64(count)-below)
		}
		low, below = bounds[i], float64(count)
	}
	return 0
}
