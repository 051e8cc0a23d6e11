package h2

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// relayTo joins a server's streams to a client's calls, as the proxy does.
func relayTo(client *Client) serveFunc {
	return func(s *Stream) {
		r := &result{client: client, request: &s.Request}
		r.then = func(resp *sbi.Message) { s.Respond(resp, resp != nil && len(resp.Body)%2 == 0) }
		s.OnCancel(canceller{r, s}, 0)
		client.send(r)
	}
}

type canceller struct {
	call   *result
	stream *Stream
}

func (c canceller) Cancel(uint64) {
	if detached, _ := c.call.Cancel(); detached {
		c.stream.Respond(nil, false)
	}
}

func TestPooledBuffersNeverMixRequestsUp(t *testing.T) {
	overBothTransports(t, func(t *testing.T, link link) {
		producer := startServer(t, link, ServerOptions{MaxStreams: 1000}, func(s *Stream) { go echo(s) })
		relay := startServer(t, link, ServerOptions{}, relayTo(startClient(t, link, producer.addr, ClientOptions{})))
		consumer := startClient(t, link, relay.addr, ClientOptions{})
		var wg sync.WaitGroup
		for worker := range uint64(24) {
			wg.Go(func() {
				random := rand.New(rand.NewPCG(worker, 1))
				for i := range 100 {
					mark := fmt.Sprintf("%d-%d;", worker, i)
					req := post(bytes.Repeat([]byte(mark), random.IntN(1<<random.IntN(16))))
					req.Header.Add("x-mark", mark)
					call := send(t, consumer, req)
					if random.IntN(5) == 0 {
						if detached, _ := call.Cancel(); detached {
							clear(req.Body) // it is ours again, as the race detector checks
							continue
						}
					}
					await(t, call.done)
					if r := call.resp; r == nil || r.Header.Get("x-mark") != mark || !bytes.Equal(r.Body, req.Body) {
						t.Errorf("request %s got another's response, or none: %v", mark, call.err)
					}
				}
			})
		}
		wg.Wait()
		testenv.Eventually(t, "every buffer is free", func() bool { return buffersInUse() == 0 })
	})
}
