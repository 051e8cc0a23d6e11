package http1

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/valyala/fasthttp"
)

// patientConn lets the linger outlast any pause of the machine.
type patientConn struct{ *net.TCPConn }

func (patientConn) SetReadDeadline(time.Time) error { return nil }

func TestClientThatSendsAllBeforeItReadsGetsOneRefusal(t *testing.T) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	server := &fasthttp.Server{MaxRequestBodySize: 1000, ErrorHandler: func(ctx *fasthttp.RequestCtx, _ error) {
		ctx.Error("too large", http.StatusRequestEntityTooLarge)
		SendRefusal(ctx, time.Minute)
	}}
	go func() {
		if conn, err := listener.AcceptTCP(); err == nil {
			_ = server.ServeConn(patientConn{conn})
		}
	}()
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	const size = 32 << 20 // more than the sockets hold
	if _, err := fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n%s", size, strings.Repeat("x", size)); err != nil {
		t.Fatal(err)
	}
	reader := bufio.NewReader(conn)
	resp, err := http.ReadResponse(reader, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if rest, err := io.ReadAll(reader); resp.StatusCode != http.StatusRequestEntityTooLarge || !resp.Close || string(rest) != "too large" || err != nil {
		t.Errorf("%s, then %q, %v", resp.Status, rest, err)
	}
}

// halfPipe is a pipe that claims to close a half, so that it is lingered on.
type halfPipe struct{ net.Conn }

func (halfPipe) CloseWrite() error { return nil }

// refusedPipe returns a client whose request has been refused, and the refusal read.
func refusedPipe(t *testing.T) net.Conn {
	client, far := net.Pipe()
	t.Cleanup(func() { client.Close() })
	go func() {
		var ctx fasthttp.RequestCtx
		ctx.Init2(halfPipe{far}, nil, false)
		SendRefusal(&ctx, time.Minute)
		far.Close()
	}()
	resp, err := http.ReadResponse(bufio.NewReader(client), nil)
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	return client
}

func TestRestOfARefusedRequestIsReadForASecondAnd64MiB(t *testing.T) {
	// fasthttp's first response starts a goroutine that never ends, which no bubble may hold.
	_ = new(fasthttp.Response).String()
	synctest.Test(t, func(t *testing.T) {
		if n, _ := refusedPipe(t).Write(make([]byte, 64<<20+1)); n != 64<<20 {
			t.Errorf("%d bytes were read", n)
		}
		for wait, read := range map[time.Duration]bool{time.Second - 1: true, time.Second: false, time.Second + 1: false} {
			client := refusedPipe(t)
			time.Sleep(wait)
			synctest.Wait()
			if _, err := client.Write([]byte("x")); (err == nil) != read {
				t.Errorf("after %v: %v", wait, err)
			}
		}
	})
}
