package proxy

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/endpoint"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// fairWait is how long a producer must have had before its silence counts
// against it. Otherwise a consumer could eject it with short deadlines.
const fairWait = time.Second

// learn tells the router what an attempt has shown about its peer.
func learn(x *exchange) {
	router, peer := x.proxy.router, x.choice.Peer()
	switch r := &x.result; {
	case r.outcome == h2.Answered:
		learnFromAnswer(x, r.resp)
	case errors.Is(r.err, errAbandoned):
		if x.interrupted == timedOut && x.now.Sub(x.sentAt) >= fairWait && !x.awaitsPhone() {
			router.Failed(peer, false, r.err)
		}
	case isAny(r.err, endpoint.ErrNotAllowed, endpoint.ErrBusy, h2.ErrOverBudget, h2.ErrResponseTooLarge, h2.ErrRequestTooLarge):
		// These are no fault of the peer's.
	default:
		router.Failed(peer, errors.Is(r.err, endpoint.ErrUnreachable), r.err)
	}
}

func learnFromAnswer(x *exchange, resp *sbi.Message) {
	router, peer := x.proxy.router, x.choice.Peer()
	readReports(x, resp)
	if resp.Status < 500 && resp.Status != http.StatusTooManyRequests {
		router.Answered(peer)
		return
	}
	// An embedded NF has a window here, and an error that a next hop relays is not its own.
	if peer.Embedded || x.choice.Hop != nil && resp.Header.Get(sbi.HeaderVia) != "" {
		return
	}
	wait, asked := sbi.ParseRetryAfter(resp.Header.Get(sbi.HeaderRetryAfter), x.now)
	switch {
	case asked && resp.Status == http.StatusTooManyRequests:
		x.plan.HoldConsumer(x.choice, x.priority, wait, x.now)
	case asked && resp.RefusedForLoad():
		x.plan.Hold(x.choice, x.priority, wait, x.now)
	case resp.Status == http.StatusInternalServerError, resp.Status == http.StatusServiceUnavailable:
		// 502 and 504 speak of others: a phone, or the producer's own peers.
		router.Failed(peer, false, fmt.Errorf("it answered %d", resp.Status))
	}
}

// readReports notes a response's OCI and LCI, and removes those of an SCP or
// SEPP, which are for the next hop alone (TS 29.500 6.3.3.1, 6.4.3.1).
func readReports(x *exchange, resp *sbi.Message) {
	for i := 0; i < len(resp.Header); i++ {
		if f := &resp.Header[i]; f.Name == sbi.HeaderOCI || f.Name == sbi.HeaderLCI {
			if f.Value = readReport(x, *f); f.Value == "" {
				resp.Header = append(resp.Header[:i], resp.Header[i+1:]...)
				i--
			}
		}
	}
}

// readReport returns what is left of the value to forward.
func readReport(x *exchange, f sbi.Field) string {
	parse, last := sbi.ParseLCI, &x.upstream.lastLCI
	if f.Name == sbi.HeaderOCI {
		parse, last = sbi.ParseOCI, &x.upstream.lastOCI
	}
	// A producer repeats one report on every response until it has news.
	if known := last.Load(); known != nil && known.value == f.Value {
		return known.forwarded
	}
	reports, err := parse(f.Value)
	if err != nil {
		x.proxy.metrics.malformed(f.Name)
		return f.Value
	}
	for i := range reports {
		if f.Name == sbi.HeaderOCI {
			x.plan.NoteOverload(x.choice, &reports[i], x.now)
		} else {
			x.plan.NoteLoad(x.choice, &reports[i])
		}
	}
	read := &parsedReport{f.Value, withoutProxyReports(f.Value, reports)}
	last.Store(read)
	return read.forwarded
}

// parsedReport is an OCI or LCI value that has been read, and what is forwarded of it.
type parsedReport struct{ value, forwarded string }

func withoutProxyReports(value string, reports []sbi.Report) string {
	var kept []string
	for i := range reports {
		if !reports[i].OfProxy() {
			kept = append(kept, reports[i].Text)
		}
	}
	if len(kept) == len(reports) {
		return value
	}
	return strings.Join(kept, ", ")
}
