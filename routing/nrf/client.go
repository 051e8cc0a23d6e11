// Package nrf is sbiproxy's side of the NRF (TS 29.510): registration,
// discovery, subscriptions, and obtaining and checking access tokens. It has no
// sockets of its own; its calls go through the proxy.
package nrf

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/routing"
)

// Options are a Client's settings. Those after Embedded are optional.
type Options struct {
	// Outgoing is the proxy, which sends nnrf-* and /oauth2 to the NRF at APIRoot.
	Outgoing sbi.Handler
	APIRoot  sbi.APIRoot
	// InstanceID and OwnAPIRoot are those of this node as an SCP.
	InstanceID string
	OwnAPIRoot sbi.APIRoot
	// Embedded lists the NFs that this node is besides.
	Embedded []routing.Spec
	// NEFID, if set, is the NEF ID of an embedded NEF (TS 29.510 6.1.6.2.48).
	NEFID string
	// Departed is told of an NF instance that has deregistered, once no result has it.
	Departed func(instanceID string)
	// OAuth2Required tells consumers that the embedded NFs want a token.
	OAuth2Required bool
	// Departures are the places where the NRF is known to differ from the specifications.
	Departures compat.Departures
	// Timeout bounds one call to the NRF; the default is 3 s.
	Timeout time.Duration
	// CacheSize bounds the discovery results that are kept; the default is 16,384.
	CacheSize  int
	Log        *zap.Logger
	Registerer prometheus.Registerer
	Clock      clock.Clock
}

// Client is a routing.Discoverer, and the Handler for the NRF's notifications.
type Client struct {
	options Options
	log     *zap.Logger
	clock   clock.Clock

	calls      *prometheus.CounterVec
	registered *prometheus.GaugeVec
	// down is set while the configured NRF's last call ended in a timeout or overload.
	down atomic.Bool
	// polls is set where the node must not subscribe, and asks often instead.
	polls atomic.Bool

	discovery
	subscriptions
	registrations

	life    context.Context
	end     context.CancelFunc
	mu      sync.Mutex
	running sync.WaitGroup
}

// New returns a Client that has not called the NRF yet.
func New(o Options) *Client {
	o.Timeout, o.CacheSize = cmp.Or(o.Timeout, 3*time.Second), cmp.Or(o.CacheSize, 16384)
	metrics := promauto.With(o.Registerer)
	c := &Client{
		options: o, log: cmp.Or(o.Log, zap.NewNop()), clock: clock.OrSystem(o.Clock),
		calls: metrics.NewCounterVec(prometheus.CounterOpts{
			Name: "sbiproxy_nrf_requests_total", Help: "The node's own requests to an NRF, by the class of their status.",
		}, []string{"operation", "status"}),
		registered: metrics.NewGaugeVec(prometheus.GaugeOpts{
			Name: "sbiproxy_nrf_registered", Help: "Whether the NRF took the last registration or heartbeat of a profile.",
		}, []string{"nf_type"}),
	}
	c.life, c.end = context.WithCancel(context.Background())
	c.polls.Store(o.Departures.Has(compat.NoSubscriptions))
	c.discovery.start(o.CacheSize)
	c.subscriptions.start()
	return c
}

// Close deregisters, ends the subscriptions and waits for the calls under way.
func (c *Client) Close() {
	c.mu.Lock()
	c.end()
	c.mu.Unlock()
	c.Deregister()
	c.running.Wait()
}

// spawn runs f on a goroutine that Close waits for, and reports false after Close.
func (c *Client) spawn(f func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.life.Err() != nil {
		return false
	}
	c.running.Go(f)
	return true
}

// call sends one request in the SCP's name, unless it has a User-Agent.
func (c *Client) call(ctx context.Context, operation string, req *sbi.Message) *sbi.Message {
	if req.Header.Get(sbi.HeaderUserAgent) == "" {
		req.Header.Add(sbi.HeaderUserAgent, sbi.NFTypeSCP+"-"+c.options.InstanceID)
	}
	limited, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	resp := c.options.Outgoing.ServeSBI(limited, req)
	if ctx.Err() != nil {
		return resp
	}
	c.calls.WithLabelValues(operation, strconv.Itoa(min(resp.Status/100, 5))+"xx").Inc()
	if _, foreign := req.Header.Lookup(sbi.HeaderTargetAPIRoot); foreign {
		return resp
	}
	switch down := unavailable(resp); {
	case c.down.Swap(down) == down:
	case down:
		c.log.Warn("the NRF is not available; routing goes on with what is known", answerFields(resp)...)
	default:
		c.log.Info("the NRF is available again")
	}
	return resp
}

// unavailable reports whether an answer says nothing about the request itself.
func unavailable(resp *sbi.Message) bool {
	return resp.Status >= http.StatusBadGateway || resp.Status == http.StatusTooManyRequests
}

func answerFields(resp *sbi.Message) []zap.Field {
	problem := sbi.ProblemOf(resp)
	problem.Cause, problem.Detail = clip(problem.Cause), clip(cmp.Or(problem.Detail, problem.Title))
	return []zap.Field{zap.Error(problem)}
}

// clip bounds a peer's text.
func clip(text string) string { return text[:min(len(text), 200)] }

// readAnswer is lenient, unlike the NFs' reading of requests: an NRF's nulls
// and oddities in attributes that routing does not use must not stop traffic.
func readAnswer(resp *sbi.Message, v any) error {
	body, problem := model.Reader{}.Inflate(resp)
	if problem != nil {
		return problem
	}
	return json.Unmarshal(body, v)
}

func replacement(path, attribute, value string) *sbi.Message {
	text, _ := json.Marshal(value) // a string always marshals
	req := model.NewRequest(http.MethodPatch, path, []model.PatchItem{{Op: "replace", Path: "/" + attribute, Value: text}})
	req.Header.Set(sbi.HeaderContentType, sbi.MediaJSONPatch)
	return req
}

// The pauses between attempts double: up to the first bound while the NRF is
// down, and up to the second while it refuses.
const (
	firstRetry     = time.Second
	longestRetry   = 4 * time.Second
	longestRefused = time.Minute
)

// backoff is the pause before the next attempt at something that keeps failing.
type backoff struct {
	pause   time.Duration
	refused bool
}

// after reports the pause, and whether this is the first refusal, which is worth a log line.
func (b *backoff) after(resp *sbi.Message) (pause time.Duration, firstRefusal bool) {
	if unavailable(resp) {
		b.pause = min(max(2*b.pause, firstRetry), longestRetry)
		return b.pause, false
	}
	b.pause = min(max(2*b.pause, longestRetry), longestRefused)
	firstRefusal, b.refused = !b.refused, true
	return b.pause, firstRefusal
}
