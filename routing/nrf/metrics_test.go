package nrf

import (
	"maps"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
)

func TestTokenChecksAreCountedByResult(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	v := NewVerifier(VerifierOptions{Secret: macSecret, Algorithms: []string{"HS256"}, Remote: true, Registerer: registry})
	good := "Bearer " + macToken("s", 0)
	for _, authorization := range []string{good, good, good, "", "", "Bearer x"} {
		statusOf(v, delegated(1), authorization)
	}
	families, err := registry.Gather()
	if err != nil || len(families) != 1 || families[0].GetName() != "sbiproxy_token_checks_total" {
		t.Fatal(families, err)
	}
	got := map[string]float64{}
	for _, m := range families[0].GetMetric() {
		got[m.GetLabel()[0].GetValue()] = m.GetCounter().GetValue()
	}
	if want := (map[string]float64{"accepted": 3, "missing": 2, "invalid": 1, "insufficient_scope": 0}); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
