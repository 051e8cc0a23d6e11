package h2

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

var bodySizes = []int{0, 1, 500, maxFrame, maxFrame + 1, initialWindow + 1, streamWindow + 1, 4 << 20}

func TestServerEchoesBodiesOfEverySizeToNetHTTP(t *testing.T) {
	overBothTransports(t, func(t *testing.T, link link) {
		server := startServer(t, link, ServerOptions{}, echo)
		client := link.httpClient(t)
		var wg sync.WaitGroup
		for _, size := range bodySizes {
			wg.Go(func() {
				body := pattern(size)
				resp, err := client.Post(link.url(server.addr), "text/plain", bytes.NewReader(body))
				if err != nil {
					t.Error(err)
					return
				}
				defer resp.Body.Close()
				if got, err := io.ReadAll(resp.Body); err != nil || !bytes.Equal(got, body) {
					t.Errorf("%d bytes came back as %d, %v", size, len(got), err)
				}
			})
		}
		wg.Wait()
	})
}

func TestClientGetsBodiesOfEverySizeBackFromNetHTTP(t *testing.T) {
	overBothTransports(t, func(t *testing.T, link link) {
		addr := link.startHTTPServer(t, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			_, _ = w.Write(body)
		})
		checkEchoes(t, startClient(t, link, addr, ClientOptions{}))
	})
}

func checkEchoes(t *testing.T, client *Client) {
	var calls []*result
	for _, size := range bodySizes {
		calls = append(calls, send(t, client, post(pattern(size))))
	}
	for i, call := range calls {
		if got := call.answer(t).Body; !bytes.Equal(got, pattern(bodySizes[i])) {
			t.Errorf("%d bytes came back as %d", bodySizes[i], len(got))
		}
	}
}

func TestHeadersCrossInOrderWithRepeats(t *testing.T) {
	server := startServer(t, plain, ServerOptions{}, echo)
	client := startClient(t, plain, server.addr, ClientOptions{})
	for i := range 200 {
		req := post(nil)
		req.Header = sbi.Header{
			{Name: "via", Value: "a"}, {Name: "x-n", Value: fmt.Sprint(i / 3)}, {Name: "via", Value: "b"},
			{Name: "x-empty"}, {Name: "x-long", Value: strings.Repeat("é", i*100)},
		}
		if got := send(t, client, req).answer(t).Header; !slices.Equal(got, req.Header) {
			t.Fatalf("request %d: the headers changed", i)
		}
	}
}
