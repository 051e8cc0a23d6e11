package testset

import (
	"context"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// Balancer is a simulated load balancer that knows nothing of subscribers. SBI
// requests go to each node in turn, ready or not, and to the next only if the
// connection is refused. The HTTP/1.1 ports follow /readyz.
type Balancer struct {
	// Patience, unless zero, is how long a request waits, as a time.Duration.
	Patience atomic.Int64
	// OnFailure, if set, is told of each answer but a 2xx.
	OnFailure atomic.Pointer[func(req, resp *sbi.Message)]

	nodes   []*testnode.Node
	clients []*sbihttp.Client
	unready []atomic.Bool
	turn    atomic.Uint32
}

const healthInterval = 50 * time.Millisecond

func startBalancer(t testing.TB, nodes []*testnode.Node) *Balancer {
	b := &Balancer{nodes: nodes, unready: make([]atomic.Bool, len(nodes))}
	var checks sync.WaitGroup
	t.Cleanup(checks.Wait)
	for i, n := range nodes {
		b.clients = append(b.clients, sbihttp.Dial(t, n.APIRoot()))
		checks.Go(func() {
			check := &http.Client{Timeout: 10 * healthInterval, Transport: &http.Transport{DisableKeepAlives: true}}
			for clock.Sleep(clock.OrSystem(nil), healthInterval, t.Context().Done()) {
				resp, err := check.Get("http://" + n.Admin + "/readyz")
				if b.unready[i].Store(err != nil || resp.StatusCode != http.StatusOK); err == nil {
					resp.Body.Close()
				}
			}
		})
	}
	return b
}

func (b *Balancer) next() int { return int(b.turn.Add(1)) % len(b.nodes) }

func (b *Balancer) ready() *testnode.Node {
	first := b.next()
	for i := range b.nodes {
		if n := (first + i) % len(b.nodes); !b.unready[n].Load() {
			return b.nodes[n]
		}
	}
	return b.nodes[first]
}

// ServeSBI sends a request to one node.
func (b *Balancer) ServeSBI(ctx context.Context, req *sbi.Message) (resp *sbi.Message) {
	if patience := time.Duration(b.Patience.Load()); patience > 0 {
		req = req.Clone()
		req.Header.Set(sbi.HeaderMaxRspTime, strconv.FormatInt(patience.Milliseconds(), 10))
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, patience+patience/2)
		defer cancel()
	}
	first := b.next()
	for i := range b.clients {
		resp = b.clients[(first+i)%len(b.clients)].ServeSBI(ctx, req)
		// A 504 with no Server is the client's own.
		if resp.Status != http.StatusGatewayTimeout || sbi.OutcomeUnknown(resp) || resp.Header.Get(sbi.HeaderServer) != "" {
			break
		}
	}
	if tell := b.OnFailure.Load(); tell != nil && !resp.Succeeded() {
		(*tell)(req, resp)
	}
	return resp
}
