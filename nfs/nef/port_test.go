package nef_test

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// rawConn is a connection to the application port, in a bubble.
type rawConn struct {
	net.Conn
	// statuses has that of each response, and is closed with the connection.
	statuses chan int
}

func (b bubble) connect() rawConn {
	conn, err := b.options.Dial(b.Context(), b.options.Listener.Addr().String())
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { conn.Close() })
	c := rawConn{conn, make(chan int, 2)}
	go func() {
		defer close(c.statuses)
		for in := bufio.NewReaderSize(conn, 512); ; {
			resp, err := http.ReadResponse(in, nil)
			if err != nil {
				return
			}
			resp.Body.Close()
			c.statuses <- resp.StatusCode
		}
	}()
	return c
}

// ask returns the status that follows some bytes, or 0 if the connection closes.
func (c rawConn) ask(text string) int {
	fmt.Fprint(c, text) // a refusal may cut it short
	return <-c.statuses
}

const (
	listing  = "GET /3gpp-nidd/v1/app/configurations HTTP/1.1\r\nHost: localhost\r\n"
	creating = "POST /3gpp-nidd/v1/app/configurations HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
	minimal  = `{"notificationDestination":"http://127.0.0.1:1",` + meter + `}`
)

func TestApplicationPortRefusesWhatIsNotHTTP(t *testing.T) {
	inBubble(t, func(b bubble) { b.equal("the status", b.connect().ask("hello\r\n\r\n"), 400) })
}

func TestApplicationPortTakesABodyOf256KiB(t *testing.T) {
	around(t, 256<<10, func(b bubble, n int, within bool) {
		body := minimal + strings.Repeat(" ", n-len(minimal))
		b.equal("with a length", b.connect().ask(fmt.Sprintf("%sContent-Length: %d\r\n\r\n%s", creating, n, body)), pick(within, 201, 413))
		chunks := fmt.Sprintf("1\r\n%s\r\n%x\r\n%s\r\n0\r\n\r\n", body[:1], n-1, body[1:])
		b.equal("in chunks", b.connect().ask(creating+"Transfer-Encoding: chunked\r\n\r\n"+chunks), pick(within, 201, 413))
	})
}

func TestApplicationPortTakesHeadersOf8KiB(t *testing.T) {
	around(t, 8<<10, func(b bubble, n int, within bool) {
		padding := strings.Repeat("x", n-len(listing+"X: \r\n\r\n"))
		b.equal("the status", b.connect().ask(listing+"X: "+padding+"\r\n\r\n"), pick(within, 200, 431))
	})
}

func TestApplicationPortTakes4096Connections(t *testing.T) {
	inBubble(t, func(b bubble) {
		for range 4094 {
			conn, err := b.options.Dial(b.Context(), b.options.Listener.Addr().String())
			if err != nil {
				b.Fatal(err)
			}
			defer conn.Close()
		}
		under, at := b.connect(), b.connect()
		b.equal("the last two", []int{under.ask(listing + "\r\n"), at.ask(listing + "\r\n")}, "[200 200]")
		b.equal("one more", <-b.connect().statuses, 503)
		at.Close()
		synctest.Wait()
		b.equal("one in the place of another", b.connect().ask(listing+"\r\n"), 200)
	})
}

func TestApplicationHasThirtySecondsToSendARequest(t *testing.T) {
	request := fmt.Sprintf("%sContent-Length: %d\r\n\r\n%s", creating, len(minimal), minimal)
	for name, cut := range map[string]int{"in the headers": len(creating), "in the body": len(request) - 1} {
		t.Run(name, func(t *testing.T) {
			aroundTime(t, 30*time.Second, func(b bubble, d time.Duration, within bool) {
				conn := b.connect()
				fmt.Fprint(conn, request[:cut])
				wait(d)
				b.equal("the status", conn.ask(request[cut:]), pick(within, 201, 408))
			})
		})
	}
}

func TestIdleApplicationConnectionLastsTwoMinutes(t *testing.T) {
	aroundTime(t, 2*time.Minute, func(b bubble, d time.Duration, within bool) {
		conn := b.connect()
		b.equal("the first status", conn.ask(listing+"\r\n"), 200)
		wait(d)
		b.equal("the second", conn.ask(listing+"\r\n"), pick(within, 200, 0))
	})
}

func TestRefusalIsWrittenLongAfterTheConnectionsLastAnswer(t *testing.T) {
	inBubble(t, func(b bubble) {
		for request, status := range map[string]int{creating: 408, creating + "Content-Length: 999999\r\n\r\n": 413} {
			conn := b.connect()
			b.equal("the first status", conn.ask(listing+"\r\n"), 200)
			wait(time.Minute)
			b.equal("the second", conn.ask(request), status)
		}
	})
}
