package h2

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// relayed joins a server's stream to a client's call, as the proxy does.
type relayed struct {
	mu     sync.Mutex
	client *Client
	stream *Stream
	call   Call
}

func relayTo(client *Client) serveFunc {
	return func(s *Stream) {
		r := &relayed{client: client, stream: s}
		s.OnCancel(r, 0)
		r.mu.Lock()
		defer r.mu.Unlock()
		var err error
		if r.call, err = client.Send(&s.Request, r); err != nil {
			s.Respond(&sbi.Message{Status: 503}, false)
		}
	}
}

func (r *relayed) Receive(resp *sbi.Message, outcome Outcome, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if outcome == Refused {
		var err error
		if r.call, err = r.client.Send(&r.stream.Request, r); err == nil {
			return
		}
	}
	r.stream.Respond(resp, resp != nil && len(resp.Body)%2 == 0)
}

func (r *relayed) Cancel(uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if detached, _ := r.call.Cancel(); detached {
		r.stream.Respond(nil, false)
	}
}

func TestPooledBuffersNeverMixRequestsUp(t *testing.T) {
	overBothTransports(t, func(t *testing.T, link link) {
		producer := startServer(t, link, ServerOptions{MaxStreams: 4}, func(s *Stream) { go echo(s) })
		relay := startServer(t, link, ServerOptions{}, relayTo(startClient(t, link, producer.addr, ClientOptions{MaxConns: 3})))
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
	})
}
