package admin

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/valyala/fasthttp"
)

const testToken = "0123456789abcdef"

// everywhere is a loopback listener that claims to be on every interface.
type everywhere struct{ net.Listener }

func (everywhere) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: 7780} }

type fixture struct {
	*Server
	t     *testing.T
	host  string
	pokes atomic.Int32
}

func start(t *testing.T, o Options, offLoopback bool) *fixture {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	f := &fixture{t: t, host: listener.Addr().String()}
	if offLoopback {
		listener = everywhere{listener}
	}
	f.Server = New(listener, o)
	f.Handle("POST /api/things/{id}/poke", func(ctx *fasthttp.RequestCtx) {
		f.pokes.Add(1)
		ctx.SetBodyString(Param(ctx, "id"))
	})
	served := make(chan error)
	go func() { served <- f.Serve() }()
	t.Cleanup(func() {
		if err := errors.Join(f.Shutdown(context.Background()), <-served); err != nil {
			t.Error(err)
		}
	})
	return f
}

// expect sends "METHOD /path BODY" with "Name: value" headers, and checks the
// status and a part of the answer's body.
func (f *fixture) expect(status int, part, request string, headers ...string) http.Header {
	f.t.Helper()
	words := append(strings.SplitN(request, " ", 3), "")
	req, err := http.NewRequest(words[0], "http://"+f.host+words[1], strings.NewReader(words[2]))
	if err != nil {
		f.t.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if req.Header.Set(name, value); name == "Host" {
			req.Host = value
		}
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		f.t.Fatal(err)
	}
	defer resp.Body.Close()
	if body, _ := io.ReadAll(resp.Body); resp.StatusCode != status || !strings.Contains(string(body), part) {
		f.t.Errorf("%.80s %.80q = %d %.200s; want %d with %q", request, headers, resp.StatusCode, body, status, part)
	}
	return resp.Header
}

func TestProbesAndMetrics(t *testing.T) {
	var ready atomic.Bool
	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.NewCounter(prometheus.CounterOpts{Name: "things_total", Help: "Things."}))
	f := start(t, Options{Metrics: registry, Ready: func() error {
		if !ready.Load() {
			return errors.New("draining")
		}
		return nil
	}}, false)
	f.expect(200, "ok", "GET /healthz")
	f.expect(200, "", "HEAD /healthz")
	f.expect(503, "draining", "GET /readyz")
	ready.Store(true)
	f.expect(200, "ready", "GET /readyz")
	f.expect(200, "things_total 0", "GET /metrics")
}

func TestRoutes(t *testing.T) {
	f := start(t, Options{}, false)
	f.Handle("GET /api/panic", func(*fasthttp.RequestCtx) { panic("boom") })
	f.expect(200, "nai-a/b@c", "POST /api/things/nai-a%2Fb%40c/poke?x=1")
	f.expect(404, "no such path", "POST /api/things//poke")
	f.expect(500, "see the log", "GET /api/panic")
	if allow := f.expect(405, "POST", "GET /api/things/1/poke").Get("Allow"); allow != "POST" {
		t.Errorf("Allow = %q", allow)
	}
}

func TestPprofIsBehindItsSetting(t *testing.T) {
	start(t, Options{}, false).expect(404, "", "GET /debug/pprof/goroutine")
	f := start(t, Options{Pprof: true, Token: testToken}, false)
	f.expect(401, "", "GET /debug/pprof/goroutine?debug=1")
	f.expect(200, "goroutine profile", "GET /debug/pprof/goroutine?debug=1", "Authorization: Bearer "+testToken)
}

func TestBadJSONIsExplained(t *testing.T) {
	f := start(t, Options{}, false)
	f.Handle("POST /api/echo", func(ctx *fasthttp.RequestCtx) {
		var body struct {
			Count int `json:"count"`
		}
		if ReadJSON(ctx, &body) {
			WriteJSON(ctx, 200, body)
		}
	})
	f.expect(200, `{"count":3}`, `POST /api/echo {"count": 3}`)
	f.expect(400, "empty", "POST /api/echo")
	f.expect(400, "JSON string at", `POST /api/echo {"count": "3"}`)
	f.expect(400, "unknown field", `POST /api/echo {"total": 3}`)
	f.expect(400, "goes on", `POST /api/echo {} {}`)
}
