// Package http1 holds what the ports that run on fasthttp have in common.
package http1

import (
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/valyala/fasthttp"
)

// What is read and dropped of a refused request, at most.
const (
	lingerTime  = time.Second
	lingerBytes = 64 << 20
)

// StatusOf returns 400, 408, 413 or 431 for an error in reading a request.
func StatusOf(err error) int {
	if _, long := errors.AsType[*fasthttp.ErrSmallBuffer](err); long {
		return http.StatusRequestHeaderFieldsTooLarge
	}
	if errors.Is(err, fasthttp.ErrBodyTooLarge) {
		return http.StatusRequestEntityTooLarge
	}
	if failure, ok := errors.AsType[net.Error](err); ok && failure.Timeout() {
		return http.StatusRequestTimeout
	}
	return http.StatusBadRequest
}

// SendRefusal ends a connection with ctx's response, where the request has not
// been read to its end. Closing with input unread would reset the socket and
// could destroy the response, so the rest is read for a moment (RFC 9112 9.6).
func SendRefusal(ctx *fasthttp.RequestCtx, writeTimeout time.Duration) {
	conn := ctx.Conn()
	ctx.SetConnectionClose()
	// fasthttp leaves the deadline of the response before, which may have passed.
	_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	half, ok := conn.(interface{ CloseWrite() error })
	if !ok {
		return // fasthttp sends it
	}
	ctx.Response.SkipBody = ctx.IsHead()
	_, _ = ctx.Response.WriteTo(conn)
	_ = half.CloseWrite() // so fasthttp's own write fails, unseen
	_ = conn.SetReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.CopyN(io.Discard, conn, lingerBytes)
}
