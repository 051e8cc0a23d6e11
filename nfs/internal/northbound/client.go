package northbound

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"os"
	"syscall"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	// maxConnsPerHost is below an NF's workers, so that an application that hangs
	// cannot occupy them all.
	maxConnsPerHost = 256
	maxRedirects    = 3
	maxAnswerSize   = 64 << 10
	maxIdleTime     = 4 * time.Second // before Node.js and Apache, at 5 s, close theirs
)

// DialFunc connects to an application, and refuses those that may not be reached.
type DialFunc = func(ctx context.Context, hostPort string) (net.Conn, error)

// Client posts notifications to applications, over HTTP/1.1.
type Client struct{ client *fasthttp.Client }

// NewClient returns a client whose calls and connections end with life. With no
// dial it reaches loopback alone, and with no config it trusts the system's roots.
func NewClient(life context.Context, dial DialFunc, config *tls.Config) *Client {
	if dial == nil {
		dial = dialLoopback
	}
	return &Client{&fasthttp.Client{
		Name:      "sbiproxy",
		TLSConfig: config,
		Transport: transport{},
		DialTimeout: func(hostPort string, timeout time.Duration) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(life, timeout)
			defer cancel()
			conn, err := dial(ctx, hostPort)
			if err != nil {
				return nil, err
			}
			return &contextConn{conn, context.AfterFunc(life, func() { conn.Close() })}, nil
		},
		MaxConnsPerHost:           maxConnsPerHost,
		MaxIdleConnDuration:       maxIdleTime,
		ReadBufferSize:            16 << 10,
		MaxIdemponentCallAttempts: 1,
		DisablePathNormalizing:    true,
	}}
}

// contextConn is closed when a context ends.
type contextConn struct {
	net.Conn
	stop func() bool
}

func (c *contextConn) Close() error {
	c.stop()
	return c.Conn.Close()
}

func dialLoopback(ctx context.Context, hostPort string) (net.Conn, error) {
	dialer := net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		if !IsLoopback(address) {
			return errors.New("only loopback addresses are allowed")
		}
		return nil
	}}
	return dialer.DialContext(ctx, "tcp", hostPort)
}

// Notification is a JSON body for an application.
type Notification struct {
	// Key is its Idempotency-Key, which is the same in every attempt.
	Key    string
	Header sbi.Header
	Body   []byte
}

// Post sends a notification, following 307 and 308 (TS 29.122 5.2.10).
func (c *Client) Post(destination string, note Notification, timeout time.Duration) (status int, err error) {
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
		if err := c.client.DoDeadline(req, resp, deadline); err != nil {
			return 0, err
		}
		status, location := resp.StatusCode(), resp.Header.Peek(fasthttp.HeaderLocation)
		if status != http.StatusTemporaryRedirect && status != http.StatusPermanentRedirect || len(location) == 0 || redirects == maxRedirects {
			return status, nil
		}
		req.URI().UpdateBytes(location)
	}
}

// RefusesBody reports whether a status faults the body, so that another attempt
// is useless. A 404 or a 401 is what an application says while it is being deployed.
func RefusesBody(status int) bool {
	return status == http.StatusBadRequest || status == http.StatusRequestEntityTooLarge || status == http.StatusUnprocessableEntity
}

// sentError is a failure after the request may have reached the application.
type sentError struct{ error }

func (e sentError) Unwrap() error { return e.error }

// MayHaveArrived reports whether an error of Post leaves the outcome unknown.
func MayHaveArrived(err error) bool {
	_, sent := errors.AsType[sentError](err)
	return sent
}

// transport differs from fasthttp's in one thing. A server may close an idle
// connection at any moment, and a client learns of it only by using it. So where
// a reused connection ends before the first byte of an answer, the request goes
// once more, on another. Its Idempotency-Key allows that (RFC 9112 9.3.1).
type transport struct{}

func (transport) RoundTrip(hc *fasthttp.HostClient, req *fasthttp.Request, resp *fasthttp.Response) (retry bool, err error) {
	deadline := time.Now().Add(req.GetTimeOut())
	stale, err := exchange(hc, req, resp, deadline)
	if stale {
		hc.CloseIdleConnections() // they have been idle for as long, or the server has restarted
		if _, err = exchange(hc, req, resp, deadline); err != nil {
			err = sentError{err}
		}
	}
	return false, err
}

func exchange(hc *fasthttp.HostClient, req *fasthttp.Request, resp *fasthttp.Response, deadline time.Time) (stale bool, err error) {
	cc, err := hc.AcquireConn(max(time.Until(deadline), 1), false)
	if err != nil {
		return false, err
	}
	conn, reused := cc.Conn(), !cc.LastUseTime().IsZero()
	w, r := hc.AcquireWriter(conn), hc.AcquireReader(conn)
	defer hc.ReleaseWriter(w)
	defer hc.ReleaseReader(r)
	if err = conn.SetDeadline(deadline); err == nil {
		err = errors.Join(req.Write(w), w.Flush())
	}
	if err == nil {
		_, err = r.Peek(1)
	}
	if err != nil {
		hc.CloseConn(cc)
		return reused && !errors.Is(err, os.ErrDeadlineExceeded), sentError{err}
	}
	err = resp.ReadLimitBody(r, maxAnswerSize)
	// Some servers announce the end of an idle connection with a 408 (RFC 9110 15.5.9).
	timedOut := err == nil && resp.StatusCode() == http.StatusRequestTimeout
	if err != nil || timedOut || resp.ConnectionClose() || r.Buffered() > 0 {
		hc.CloseConn(cc)
	} else {
		hc.ReleaseConn(cc)
	}
	if err != nil && !errors.Is(err, fasthttp.ErrBodyTooLarge) { // only the status matters
		return false, sentError{err}
	}
	return reused && timedOut, nil
}
