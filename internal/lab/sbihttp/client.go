package sbihttp

import (
	"bytes"
	"context"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Client is a Handler that sends each request over cleartext HTTP/2. It
// follows no redirect and adds no header. A failure to get an answer is a 504,
// of which sbi.OutcomeUnknown says whether the request may have arrived.
type Client struct {
	apiRoot   string
	transport *http.Transport
	closed    context.Context
	close     context.CancelFunc
}

// NewClient returns a Client that sends everything, with its headers as they
// are, to one apiRoot: that of a proxy, or of a producer.
func NewClient(apiRoot string) *Client {
	c := NewHTTP1Client(apiRoot)
	c.transport.Protocols = new(http.Protocols)
	c.transport.Protocols.SetUnencryptedHTTP2(true)
	return c
}

// NewDirectClient returns a Client that sends each request straight to its
// 3gpp-Sbi-Target-apiRoot. It has no allow list, so it is only for tests.
func NewDirectClient() *Client { return NewClient("") }

// NewHTTP1Client is NewClient over HTTP/1.1.
func NewHTTP1Client(apiRoot string) *Client {
	c := &Client{apiRoot: apiRoot}
	c.closed, c.close = context.WithCancel(context.Background())
	c.transport = &http.Transport{DialContext: c.dial, DisableCompression: true}
	return c
}

// Close ends the Client and all its connections. net/http alone would keep one
// that is busy, or whose dial has outlived a cancelled request.
func (c *Client) Close() { c.close() }

func (c *Client) dial(_ context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(c.closed, network, address)
	if err != nil {
		return nil, err
	}
	return ownedConn{conn, context.AfterFunc(c.closed, func() { conn.Close() })}, nil
}

// ownedConn is closed with its Client, unless it has been closed before.
type ownedConn struct {
	net.Conn
	disown func() bool
}

func (c ownedConn) Close() error {
	c.disown()
	return c.Conn.Close()
}

// ServeSBI sends req and waits for the whole response.
func (c *Client) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { connected.Store(false) }, // net/http replays only what was refused
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	})
	out, err := c.request(ctx, req)
	if err != nil {
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "the request has no usable target: %v", err).Response()
	}
	resp, err := c.transport.RoundTrip(out)
	if err != nil {
		return failure(ctx, err, connected.Load())
	}
	defer resp.Body.Close()
	body, err := readBody(resp.Body)
	if err != nil {
		return failure(ctx, err, true)
	}
	return &sbi.Message{Status: resp.StatusCode, Header: headerOf(resp.Header), Body: body}
}

func (c *Client) request(ctx context.Context, req *sbi.Message) (*http.Request, error) {
	apiRoot := c.apiRoot
	if apiRoot == "" {
		apiRoot = req.Header.Get(sbi.HeaderTargetAPIRoot)
	}
	root, err := sbi.ParseAPIRoot(apiRoot)
	if err != nil {
		return nil, err
	}
	out, err := http.NewRequestWithContext(ctx, req.Method, root.String()+req.Path, bytes.NewReader(req.Body))
	if err != nil {
		return nil, err
	}
	copyHeader(out.Header, req.Header, "User-Agent")
	if c.apiRoot == "" {
		out.Header.Del(sbi.HeaderTargetAPIRoot)
	}
	return out, nil
}

func failure(ctx context.Context, err error, maybeSent bool) *sbi.Message {
	cause := sbi.CauseTargetNFNotReachable
	if ctx.Err() != nil {
		cause = sbi.CauseTimedOutRequest
	}
	resp := sbi.Problemf(http.StatusGatewayTimeout, cause, "no answer: %v", err).Response()
	if maybeSent {
		resp.Header.Add(sbi.HeaderResponseInfo, sbi.ResponseInfo{NoRetry: true}.String())
	}
	return resp
}
