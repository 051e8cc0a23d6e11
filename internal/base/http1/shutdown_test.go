package http1

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/valyala/fasthttp"
	"github.com/valyala/fasthttp/fasthttputil"
)

func TestShutdownWaitsForRequestsAndForNothingElse(t *testing.T) {
	for _, work := range []time.Duration{0, time.Second} {
		synctest.Test(t, func(t *testing.T) {
			listener := fasthttputil.NewInmemoryListener()
			server := &fasthttp.Server{NoDefaultDate: true, CloseOnShutdown: true, Handler: func(ctx *fasthttp.RequestCtx) {
				if string(ctx.Path()) == "/work" {
					time.Sleep(work)
				}
			}}
			shutdown := WithShutdown(server)
			go func() { _ = server.Serve(listener) }()
			send := func(text string) net.Conn {
				conn, err := listener.Dial()
				if err != nil {
					t.Fatal(err)
				}
				if text != "" {
					_, _ = io.WriteString(conn, text) // the answer shows a failure
				}
				return conn
			}
			silent, idle := send(""), send("GET / HTTP/1.1\r\nHost: a\r\n\r\n")
			defer silent.Close()
			defer idle.Close()
			time.Sleep(time.Second)
			busy := send("GET /work HTTP/1.1\r\nHost: a\r\n\r\n")
			synctest.Wait()

			began := time.Now()
			if err := shutdown(t.Context()); err != nil || time.Since(began) < work || time.Since(began) > work+2*shutdownPoll {
				t.Errorf("with %v of work, the shutdown took %v: %v", work, time.Since(began), err)
			}
			resp, err := http.ReadResponse(bufio.NewReader(busy), nil)
			if err != nil {
				t.Fatal(err)
			}
			resp.Body.Close()
			time.Sleep(time.Minute) // fasthttp's workers end
		})
	}
}
