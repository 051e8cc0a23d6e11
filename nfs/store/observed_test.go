package store

import (
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestMain(m *testing.M) {
	// A closed client of Redis Cluster may still be sleeping before a refresh.
	testenv.RunWithoutLeaks(m, goleak.IgnoreTopFunction("time.Sleep"))
}

func TestCallsAreTimedAndFailuresLoggedOnce(t *testing.T) {
	registry := prometheus.NewRegistry()
	core, logs := observer.New(zap.InfoLevel)
	s, key := open(t, "memory", Options{Registerer: registry, Logger: zap.New(core)}), Key{"t", "x"}
	want(t, s.Put(t.Context(), key, record(""), Condition{}), nil)
	want(t, s.Put(t.Context(), key, record(""), Condition{}), ErrConflict)
	want(t, s.Close(), nil)
	for range 3 {
		want(t, s.Put(t.Context(), key, record(""), always), ErrUnavailable)
	}

	errs := s.(*observed).errors
	if c, u := testutil.ToFloat64(errs.WithLabelValues("conflict")), testutil.ToFloat64(errs.WithLabelValues("unavailable")); c != 1 || u != 3 {
		t.Errorf("counted %v conflicts and %v failures", c, u)
	}
	families, err := registry.Gather()
	want(t, err, nil)
	timed := uint64(0)
	for _, family := range families {
		for _, metric := range family.GetMetric() {
			timed += metric.GetHistogram().GetSampleCount()
		}
	}
	if timed != 5 || logs.Len() != 1 || !strings.Contains(logs.All()[0].Message, "failing") {
		t.Errorf("timed %d calls, and logged %v", timed, logs.All())
	}
}
