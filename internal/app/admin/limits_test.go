package admin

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
)

const probeRequest = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"

// dial returns a connection that stays open until the test ends.
func (f *fixture) dial() net.Conn {
	f.t.Helper()
	conn, err := net.Dial("tcp", f.host)
	if err != nil {
		f.t.Fatal(err)
	}
	f.t.Cleanup(func() { conn.Close() })
	return conn
}

// exchange must be given no more than the server will read: a connection that is
// closed on unread bytes is reset, which may destroy the answer.
func (f *fixture) exchange(conn net.Conn, text string) int {
	f.t.Helper()
	if _, err := io.WriteString(conn, text); err != nil {
		f.t.Fatal(err)
	}
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		f.t.Fatal(err)
	}
	defer resp.Body.Close()
	return resp.StatusCode
}

func TestBodyIsBounded(t *testing.T) {
	f := start(t, Options{}, false)
	for size, want := range map[int]int{1<<20 - 1: 200, 1 << 20: 200, 1<<20 + 1: 413} {
		const head = poke + " HTTP/1.1\r\nHost: localhost\r\n"
		body := strings.Repeat("x", size)
		for framing, c := range map[string]struct{ untilSizeIsKnown, rest string }{
			"a length": {fmt.Sprintf("Content-Length: %d\r\n\r\n", size), body},
			"chunks":   {fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n1\r\n", size-1, body[1:]), "x\r\n0\r\n\r\n"},
		} {
			if want != 200 {
				c.rest = ""
			}
			if got := f.exchange(f.dial(), head+c.untilSizeIsKnown+c.rest); got != want {
				t.Errorf("%d bytes with %s got %d, want %d", size, framing, got, want)
			}
		}
	}
}

func TestHeadersAreBounded(t *testing.T) {
	f := start(t, Options{}, false)
	for size, want := range map[int]int{16<<10 - 1: 200, 16 << 10: 200, 16<<10 + 1: 431} {
		padding := "X: " + strings.Repeat("x", size-len(probeRequest)-len("X: \r\n")) + "\r\n"
		request := strings.Replace(probeRequest, "Host:", padding+"Host:", 1)
		if got := f.exchange(f.dial(), request[:min(size, 16<<10)]); got != want {
			t.Errorf("%d bytes got %d, want %d", size, got, want)
		}
	}
}

func TestConnectionsAreBounded(t *testing.T) {
	f := start(t, Options{}, false)
	for n := 1; n <= 256; n++ {
		if got := f.exchange(f.dial(), probeRequest); got != 200 {
			t.Fatalf("connection %d got %d", n, got)
		}
	}
	if got := f.exchange(f.dial(), ""); got != 503 {
		t.Errorf("connection 257 got %d", got)
	}
}

// inFakeTime runs a test on a pipe to the server, in a bubble, since fasthttp takes no clock.
func inFakeTime(t *testing.T, test func(f *fixture, conn net.Conn)) {
	outside := start(t, Options{}, false)
	outside.expect(200, "", "GET /healthz") // the goroutine that keeps fasthttp's Date must start outside
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{Server: New(outside.listener, Options{}), t: t}
		ours, theirs := net.Pipe()
		defer ours.Close()
		go func() { _ = f.http.ServeConn(theirs) }()
		test(f, ours)
	})
}

func TestARequestHasTenSecondsToArrive(t *testing.T) {
	inFakeTime(t, func(f *fixture, conn net.Conn) {
		unfinished := strings.TrimSuffix(probeRequest, "\r\n")
		_, _ = io.WriteString(conn, unfinished)
		time.Sleep(10*time.Second - 1)
		if got := f.exchange(conn, "\r\n"); got != 200 {
			f.t.Errorf("just in time: got %d", got)
		}
		time.Sleep(45 * time.Second) // past the write deadline of that answer
		begun := time.Now()
		if got := f.exchange(conn, unfinished); got != 408 || time.Since(begun) != 10*time.Second {
			f.t.Errorf("an unfinished request got %d after %v", got, time.Since(begun))
		}
	})
}

func TestAnIdleConnectionIsClosedAfterAMinute(t *testing.T) {
	inFakeTime(t, func(f *fixture, conn net.Conn) {
		f.exchange(conn, probeRequest)
		time.Sleep(time.Minute - 1)
		status, answered := f.exchange(conn, probeRequest), time.Now()
		if rest, _ := io.ReadAll(conn); status != 200 || len(rest) > 0 || time.Since(answered) != time.Minute {
			f.t.Errorf("got %d, and then %q until the close after %v", status, rest, time.Since(answered))
		}
	})
}

func TestAnAnswerWaitsThirtySecondsForItsReader(t *testing.T) {
	for wait, want := range map[time.Duration]bool{30*time.Second - 1: true, 30*time.Second + 1: false} {
		inFakeTime(t, func(f *fixture, conn net.Conn) {
			_, _ = io.WriteString(conn, probeRequest)
			time.Sleep(wait)
			if answer, _ := io.ReadAll(conn); (len(answer) > 0) != want {
				f.t.Errorf("after %v: got %q", wait, answer)
			}
		})
	}
}
