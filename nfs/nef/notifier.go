package nef

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	// maxConnsPerApplication is below workers, so that an application that hangs
	// cannot occupy them all.
	maxConnsPerApplication = 256
	maxRedirects           = 3
	maxAnswerSize          = 64 << 10
)

// notifier is the HTTP/1.1 client toward applications.
type notifier struct{ client *fasthttp.Client }

// dialError marks a failure before anything was sent.
type dialError struct{ error }

func wasNotSent(err error) bool {
	_, dialling := errors.AsType[dialError](err)
	return dialling || errors.Is(err, fasthttp.ErrNoFreeConns)
}

// newNotifier returns a client whose calls and connections end with life.
func newNotifier(life context.Context, dial func(context.Context, string) (net.Conn, error), config *tls.Config) *notifier {
	if dial == nil {
		dial = dialLoopback
	}
	return &notifier{&fasthttp.Client{
		Name:      "sbiproxy",
		TLSConfig: config,
		DialTimeout: func(hostPort string, timeout time.Duration) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(life, timeout)
			defer cancel()
			conn, err := dial(ctx, hostPort)
			if err != nil {
				return nil, dialError{err}
			}
			return &mortalConn{conn, context.AfterFunc(life, func() { conn.Close() })}, nil
		},
		MaxConnsPerHost:           maxConnsPerApplication,
		MaxIdleConnDuration:       4 * time.Second, // before Node.js and Apache, at 5 s, close theirs
		MaxResponseBodySize:       maxAnswerSize,
		ReadBufferSize:            16 << 10,
		MaxIdemponentCallAttempts: 1,
		DisablePathNormalizing:    true,
	}}
}

type mortalConn struct {
	net.Conn
	spare func() bool
}

func (c *mortalConn) Close() error {
	c.spare()
	return c.Conn.Close()
}

func dialLoopback(ctx context.Context, hostPort string) (net.Conn, error) {
	dialer := net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		if !isLoopback(address) {
			return errors.New("only loopback addresses are allowed")
		}
		return nil
	}}
	return dialer.DialContext(ctx, "tcp", hostPort)
}

// isLoopback takes a host, with or without a port.
func isLoopback(host string) bool {
	if bare, _, err := net.SplitHostPort(host); err == nil {
		host = bare
	}
	addr, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return err == nil && addr.IsLoopback() || strings.EqualFold(host, "localhost")
}

// post sends a notification, following 307 and 308 (TS 29.122 5.2.10).
func (c *notifier) post(destination string, note *notification, timeout time.Duration) (status int, err error) {
	req, resp := fasthttp.AcquireRequest(), fasthttp.AcquireResponse()
	defer fasthttp.ReleaseRequest(req)
	defer fasthttp.ReleaseResponse(resp)
	req.SetRequestURI(destination)
	req.Header.SetMethod(http.MethodPost)
	req.Header.SetContentType(sbi.MediaJSON)
	req.Header.Set("Idempotency-Key", `"`+note.Key+`"`)
	for _, f := range note.Header {
		// Correlation-Info holds the SUPI, which stays in the core (TS 33.501 5.9.2.3).
		if f.Name != sbi.HeaderCorrelationInfo {
			req.Header.Add(f.Name, f.Value)
		}
	}
	req.SetBodyRaw(note.Body)

	deadline := time.Now().Add(timeout)
	for redirects := 0; ; redirects++ {
		if err := c.client.DoDeadline(req, resp, deadline); err != nil && !errors.Is(err, fasthttp.ErrBodyTooLarge) {
			return 0, err
		}
		status, location := resp.StatusCode(), resp.Header.Peek(fasthttp.HeaderLocation)
		if status != http.StatusTemporaryRedirect && status != http.StatusPermanentRedirect || len(location) == 0 || redirects == maxRedirects {
			return status, nil
		}
		req.URI().UpdateBytes(location)
	}
}
