package console

import (
	"net/http"
	"slices"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
)

// traffic is the proxy's counters, summed by class of priority. The page turns
// two readings into rates, so the node keeps no history.
type traffic struct {
	// Uptime is in seconds, as are Bounds, the upper ends of the latency buckets.
	Uptime  float64        `json:"uptime"`
	Bounds  []float64      `json:"bounds"`
	Classes []classTraffic `json:"classes"`
}

type classTraffic struct {
	Name     string  `json:"name"`
	Requests uint64  `json:"requests"`
	Shed     float64 `json:"shed"`
	// Buckets are cumulative, and end with one that has no bound.
	Buckets []uint64 `json:"buckets"`
}

func (c *Console) serveTraffic(ctx *fasthttp.RequestCtx) {
	t := traffic{Uptime: time.Since(c.started).Seconds(), Bounds: []float64{}, Classes: []classTraffic{}}
	if c.Metrics != nil {
		families, _ := c.Metrics.Gather() // another collector's fault does not spoil the proxy's
		t.sum(families)
	}
	admin.WriteJSON(ctx, http.StatusOK, t)
}

func (t *traffic) sum(families []*dto.MetricFamily) {
	for _, name := range []string{"mps", "high", "default", "low"} {
		t.Classes = append(t.Classes, classTraffic{Name: name, Buckets: []uint64{}})
	}
	for _, family := range families {
		for _, metric := range family.GetMetric() {
			switch class := t.classOf(metric); {
			case class == nil:
			case family.GetName() == "sbiproxy_shed_total":
				class.Shed += metric.GetCounter().GetValue()
			case family.GetName() == "sbiproxy_request_duration_seconds":
				t.addHistogram(class, metric.GetHistogram())
			}
		}
	}
	// Most networks never use these two.
	t.Classes = slices.DeleteFunc(t.Classes, func(c classTraffic) bool { return c.Requests == 0 && (c.Name == "high" || c.Name == "low") })
}

func (t *traffic) classOf(metric *dto.Metric) *classTraffic {
	for _, label := range metric.GetLabel() {
		for i := range t.Classes {
			if label.GetName() == "class" && label.GetValue() == t.Classes[i].Name {
				return &t.Classes[i]
			}
		}
	}
	return nil
}

func (t *traffic) addHistogram(class *classTraffic, histogram *dto.Histogram) {
	buckets := histogram.GetBucket()
	if len(class.Buckets) == 0 {
		class.Buckets, t.Bounds = make([]uint64, len(buckets)+1), make([]float64, len(buckets))
	}
	for i, bucket := range buckets {
		t.Bounds[i] = bucket.GetUpperBound()
		class.Buckets[i] += bucket.GetCumulativeCount()
	}
	class.Requests += histogram.GetSampleCount()
	class.Buckets[len(buckets)] = class.Requests
}
