package northbound_test

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
)

var note = northbound.Notification{Key: "k", Body: []byte("{}")}

func post(t *testing.T, c *northbound.Client, url string) {
	t.Helper()
	if status, err := c.Post(url, note, time.Minute); status != http.StatusNoContent || err != nil {
		t.Errorf("got %d and %v, want 204", status, err)
	}
}

func TestNotificationsArriveOnceAfterTheApplicationClosesIdleConnections(t *testing.T) {
	const conns = 8
	for _, secure := range []bool{false, true} {
		var requests, closed atomic.Int32
		var together sync.WaitGroup
		together.Add(conns)
		app := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if requests.Add(1) <= conns {
				together.Done()
				together.Wait()
			}
			w.WriteHeader(http.StatusNoContent)
		}))
		app.Config.IdleTimeout = 10 * time.Millisecond
		app.Config.ConnState = func(_ net.Conn, state http.ConnState) {
			if state == http.StateClosed {
				closed.Add(1)
			}
		}
		if secure {
			app.StartTLS()
		} else {
			app.Start()
		}
		defer app.Close()
		client := northbound.NewClient(t.Context(), nil, app.Client().Transport.(*http.Transport).TLSClientConfig)
		var posts sync.WaitGroup
		for range conns {
			posts.Go(func() { post(t, client, app.URL) })
		}
		posts.Wait()
		testenv.Eventually(t, "the application closes them", func() bool { return closed.Load() == conns })
		post(t, client, app.URL)
		if got := requests.Load(); got != conns+1 {
			t.Errorf("%d requests arrived, want %d", got, conns+1)
		}
	}
}

// scripted answers the requests of each connection with replies, and then closes it.
func scripted(t *testing.T, replies ...string) (url string, requests *atomic.Int32) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	requests = new(atomic.Int32)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			in := bufio.NewReader(conn)
			for _, reply := range replies {
				if req, err := http.ReadRequest(in); err == nil {
					_, _ = io.Copy(io.Discard, req.Body)
					requests.Add(1)
					_, _ = io.WriteString(conn, reply)
				}
			}
			conn.Close()
		}
	}()
	return "http://" + listener.Addr().String(), requests
}

const noContent = "HTTP/1.1 204 No Content\r\n\r\n"

func TestA408OnAReusedConnectionIsNotTheAnswer(t *testing.T) {
	url, _ := scripted(t, noContent, "HTTP/1.1 408 Request Timeout\r\nContent-Length: 0\r\n\r\n")
	client := northbound.NewClient(t.Context(), nil, nil)
	post(t, client, url)
	post(t, client, url)
}

func TestOtherFailuresAreNotRepeated(t *testing.T) {
	for name, replies := range map[string][]string{"a new connection closes": {""}, "an answer breaks off": {noContent, "HTTP/1.1 2"}} {
		url, requests := scripted(t, replies...)
		client := northbound.NewClient(t.Context(), nil, nil)
		for range replies[1:] {
			post(t, client, url)
		}
		if _, err := client.Post(url, note, time.Minute); !northbound.MayHaveArrived(err) || int(requests.Load()) != len(replies) {
			t.Errorf("%s: got %v after %d requests, want an unknown outcome after %d", name, err, requests.Load(), len(replies))
		}
	}
}
