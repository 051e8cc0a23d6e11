package admin

import (
	"testing"

	"github.com/prometheus/client_golang/prometheus"
)

const poke = "POST /api/things/1/poke"

func TestOffLoopbackOnlyProbesWorkWithNoToken(t *testing.T) {
	f := start(t, Options{Metrics: prometheus.NewRegistry()}, true)
	f.expect(200, "", "GET /healthz", "Host: scp1.example.net")
	f.expect(200, "", "GET /readyz")
	f.expect(403, "adminToken", "GET /metrics")
	f.expect(403, "adminToken", poke)
	f.expect(403, "adminToken", poke, "Authorization: Bearer ")
	if f.pokes.Load() != 0 {
		t.Error("a refused request reached its handler")
	}
}

func TestTokenIsRequiredWhereOneIsSet(t *testing.T) {
	for _, offLoopback := range []bool{false, true} {
		f := start(t, Options{Token: testToken}, offLoopback)
		f.expect(200, "", "GET /readyz")
		for _, wrong := range []string{"", "Bearer", "Bearer x", "Bearer " + testToken + "0", "Basic " + testToken, testToken} {
			if f.expect(401, "adminToken", poke, "Authorization: "+wrong).Get("WWW-Authenticate") == "" {
				t.Error("a 401 has no WWW-Authenticate")
			}
		}
		f.expect(401, "", "GET /api/absent")
		f.expect(200, "", poke, "Authorization: bearer "+testToken, "Host: scp1.example.net")
		if f.pokes.Load() != 1 {
			t.Errorf("%d requests reached the handler, want 1", f.pokes.Load())
		}
	}
}

func TestAnotherOriginCannotAct(t *testing.T) {
	f := start(t, Options{}, false)
	for _, header := range []string{
		"Origin: http://other.example", "Origin: null", "Origin: http://127.0.0.1:1", "Origin: http://" + f.host + ".other.example",
		"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site",
	} {
		f.expect(403, "another origin", poke, header)
		f.expect(403, "another origin", "GET /healthz", header)
	}
	f.expect(200, "", poke, "Origin: http://"+f.host, "Sec-Fetch-Site: same-origin")
	if f.pokes.Load() != 1 {
		t.Errorf("%d requests reached the handler, want 1", f.pokes.Load())
	}
}

func TestRebindingANameToLoopbackGainsNothing(t *testing.T) {
	f := start(t, Options{}, false)
	for _, host := range []string{"other.example:7780", "localhost.other.example", "127.0.0.1.other.example:7780"} {
		f.expect(403, "localhost or an IP address", poke, "Host: "+host, "Origin: http://"+host, "Sec-Fetch-Site: same-origin")
	}
	for _, host := range []string{"localhost:9000", "LOCALHOST", "[::1]:7780"} {
		f.expect(200, "", poke, "Host: "+host)
	}
}
