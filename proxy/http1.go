package proxy

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/http1"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// http1Conn gives fasthttp back the bytes that were read to tell the protocol.
type http1Conn struct {
	net.Conn
	unread     []byte
	connection *connection
	consumer   *consumer
}

func (c *http1Conn) Read(into []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(into)
	}
	n := copy(into, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// CloseWrite closes all of a socket that cannot close a half.
func (c *http1Conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return c.Close()
}

// http1Chunk is how much of a body is read before the budget is asked for more.
const http1Chunk = 16 << 10

type silentLogger struct{}

func (silentLogger) Printf(string, ...any) {}

func (p *Proxy) newHTTP1Server(s *Settings) *fasthttp.Server {
	name, limits := "SCP-"+s.FQDN, s.Limits
	return &fasthttp.Server{
		Handler:        p.serveHTTP1,
		ReadBufferSize: limits.Headers, ReduceMemoryUsage: true,
		// With streaming, this is only what fasthttp reads ahead; readBody applies the limits.
		StreamRequestBody: true, MaxRequestBodySize: http1Chunk, DisablePreParseMultipartForm: true,
		ReadTimeout: s.Timeouts.Read, WriteTimeout: s.Timeouts.Write, IdleTimeout: s.Timeouts.Idle,
		NoDefaultServerHeader: true, NoDefaultDate: true, NoDefaultContentType: true, Logger: silentLogger{},
		ConnState: func(conn net.Conn, state fasthttp.ConnState) {
			c := conn.(*http1Conn)
			if c.connection.busy.Store(state != fasthttp.StateIdle); state == fasthttp.StateIdle {
				if c.consumer.release(); p.port.closing.Load() {
					c.connection.socket.Close()
				}
			}
		},
		ErrorHandler: func(ctx *fasthttp.RequestCtx, err error) {
			resp := malformedHTTP1(err, limits.Headers).Response()
			resp.Header.Add(sbi.HeaderServer, name)
			writeHTTP1(ctx, resp)
			http1.SendRefusal(ctx, s.Timeouts.Write)
		},
	}
}

func malformedHTTP1(err error, headerLimit int) *sbi.Problem {
	switch http1.StatusOf(err) {
	case http.StatusRequestHeaderFieldsTooLarge:
		return headersTooLarge(headerLimit)
	case http.StatusRequestTimeout:
		return tooSlow()
	}
	return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "the request is not valid HTTP/1.1")
}

func (p *Proxy) serveHTTP1(ctx *fasthttp.RequestCtx) {
	from := ctx.Conn().(*http1Conn).consumer
	req := readHTTP1(&ctx.Request.Header)
	share := from.Share(req)
	from.release() // of the response before, where requests are pipelined
	taken, unread, err := p.readBody(ctx, from, req)
	share.Release(taken)
	defer p.budget.Give(taken)
	if err == nil && !sendable(req) {
		err = errors.New("a field that HTTP/2 cannot carry")
	}
	if err != nil {
		p.current.Load().servers.http1.ErrorHandler(ctx, err)
		return
	}
	// fasthttp cannot see a consumer hang up, so only the deadline ends the request.
	writeHTTP1(ctx, p.await(context.Background(), from, req, unread))
	if unread != h2.NotRefused {
		http1.SendRefusal(ctx, p.current.Load().Timeouts.Write)
	} else if p.port.closing.Load() {
		ctx.SetConnectionClose()
	}
}

// hopByHop are the fields that HTTP/2 forbids or has no use for (RFC 9113 8.2.2).
var hopByHop = []string{"connection", "expect", "host", "http2-settings", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade"}

func readHTTP1(header *fasthttp.RequestHeader) *sbi.Message {
	req := &sbi.Message{Method: string(header.Method()), Scheme: "http", Authority: string(header.Host()), Path: string(header.RequestURI())}
	// A client that takes the SCP for an HTTP proxy sends the whole URI.
	if origin, target, err := sbi.SplitURI(req.Path); err == nil {
		req.Authority, req.Path = origin.Authority, target
	}
	var options []string
	for name, value := range header.AllInOrder() {
		f := sbi.Field{Name: strings.ToLower(string(name)), Value: strings.Trim(string(value), " \t")}
		if f.Name == "connection" {
			options = append(options, strings.Split(strings.ToLower(strings.ReplaceAll(f.Value, " ", "")), ",")...)
		}
		req.Header = append(req.Header, f)
	}
	chunked := header.ContentLength() == -1
	req.Header = slices.DeleteFunc(req.Header, func(f sbi.Field) bool {
		return slices.Contains(hopByHop, f.Name) || slices.Contains(options, f.Name) || chunked && f.Name == "content-length"
	})
	return req
}

// sendable keeps what HTTP/1.1 tolerates from breaking a connection that other consumers share.
func sendable(req *sbi.Message) bool {
	return httpguts.ValidHeaderFieldName(req.Method) && httpguts.ValidHeaderFieldValue(req.Path) && !strings.ContainsAny(req.Path, " \t") &&
		!slices.ContainsFunc(req.Header, func(f sbi.Field) bool {
			return !httpguts.ValidHeaderFieldName(f.Name) || !httpguts.ValidHeaderFieldValue(f.Value)
		})
}

// readBody returns what it has taken from the budget, also where it fails.
func (p *Proxy) readBody(ctx *fasthttp.RequestCtx, from *consumer, req *sbi.Message) (taken int64, unread h2.Refusal, err error) {
	limit, length, stream := p.current.Load().Limits.Body, ctx.Request.Header.ContentLength(), ctx.RequestBodyStream()
	if length > limit {
		return 0, h2.BodyTooLarge, nil
	}
	for stream != nil && len(req.Body) != length {
		if len(req.Body) == cap(req.Body) {
			size := min(max(2*len(req.Body), http1Chunk), limit+1)
			if length >= 0 {
				size = min(size, length)
			}
			share, more := &from.usage.Buffers, int64(size)-taken
			if !p.budget.TakeFor(share, more, taken, false) && (!from.Urgent(req) || !p.budget.TakeFor(share, more, taken, true)) {
				return taken, h2.OverBudget, nil
			}
			taken, req.Body = int64(size), append(make([]byte, 0, size), req.Body...)
		}
		n, err := stream.Read(req.Body[len(req.Body):cap(req.Body)])
		switch req.Body = req.Body[:len(req.Body)+n]; {
		case len(req.Body) > limit:
			return taken, h2.BodyTooLarge, nil
		case errors.Is(err, io.EOF) && len(req.Body) >= length:
			return taken, h2.NotRefused, nil
		case err != nil:
			return taken, h2.NotRefused, err
		}
	}
	return taken, h2.NotRefused, nil
}

// reserve counts a response against the buffers until it is written, and reports
// whether there was room. A small one goes to the socket at once.
func (c *consumer) reserve(size int, urgent bool) bool {
	const small = 2 << 10
	if size > small {
		if !c.proxy.budget.TakeFor(&c.usage.Buffers, int64(size), 0, urgent) {
			return false
		}
		c.unread = int64(size)
	}
	return true
}

func (c *consumer) release() {
	if c.unread > 0 {
		c.usage.Buffers.Release(c.unread)
		c.proxy.budget.Give(c.unread)
		c.unread = 0
	}
}

func writeHTTP1(ctx *fasthttp.RequestCtx, resp *sbi.Message) {
	header := &ctx.Response.Header
	if date := resp.Header.Get("date"); date != "" && httpguts.ValidHeaderFieldValue(date) {
		// fasthttp drops a Date that is set, and keeps one that it has parsed.
		_ = header.Read(bufio.NewReader(strings.NewReader("HTTP/1.1 200 \r\nDate: " + date + "\r\nContent-Length: 0\r\n\r\n")))
		header.SetStatusMessage(nil)
	}
	header.SetNoDefaultContentType(true)
	header.SetStatusCode(resp.Status)
	for _, f := range resp.Header {
		header.Add(f.Name, f.Value)
	}
	ctx.Response.SetBodyRaw(resp.Body)
}
