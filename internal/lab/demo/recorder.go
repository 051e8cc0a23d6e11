package demo

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/proxy"
)

// stillness is how long no request must be open before a step counts as over.
const stillness = 40 * time.Millisecond

// recorder is the proxy's Tracer. It keeps the hops of the present step. Of the
// flood's crowd it keeps only which submissions wait in the proxy.
type recorder struct {
	mu    sync.Mutex
	hops  []*hop
	open  map[uint64]*hop // the latest hop of each request that has no answer yet
	last  time.Time
	crowd map[uint64]bool
	// overtook is how many of the crowd came before the latest shown submission,
	// and still waited when it was sent.
	overtook int
}

func newRecorder() *recorder { return &recorder{open: map[uint64]*hop{}, crowd: map[uint64]bool{}} }

func isSubmission(route sbi.Route) bool { return route.Op == sbi.OpIWMSCSendSMS }

func isCrowd(req *sbi.Message) bool {
	return strings.Contains(req.Path, lab.CrowdPrefix) || strings.Contains(req.Path, lab.CrowdGPSIPrefix)
}

// Wants implements proxy.Tracer.
func (r *recorder) Wants(req *sbi.Message, route sbi.Route) bool {
	return !isCrowd(req) || isSubmission(route)
}

// Record implements proxy.Tracer.
func (r *recorder) Record(e proxy.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch h := r.open[e.Request]; {
	case e.Kind == proxy.Arrived && isCrowd(e.Message):
		r.crowd[e.Request] = true
	case e.Kind == proxy.Arrived:
		r.open[e.Request] = newHop(e)
	case h == nil:
		delete(r.crowd, e.Request)
	default:
		r.follow(h, e)
	}
}

func (r *recorder) follow(h *hop, e proxy.Event) {
	r.last = time.Now()
	switch e.Kind {
	case proxy.Sent:
		next := h.attempt(e)
		r.hops, r.open[e.Request] = append(r.hops, next), next
		if isSubmission(e.Route) {
			r.overtook = 0
			for request := range r.crowd {
				if request < e.Request {
					r.overtook++
				}
			}
		}
	case proxy.Returned, proxy.Failed:
		h.conclude(e)
	case proxy.Answered:
		if delete(r.open, e.Request); h.to == "" { // it went to no producer
			h.to = "proxy"
			h.conclude(e)
			r.hops = append(r.hops, h)
		}
	}
}

func (r *recorder) crowdWaiting() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.crowd)
}

func (r *recorder) overtaken() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.overtook
}

func (r *recorder) saw(matches func(*hop) bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.hops, matches)
}

// settle waits for the acknowledgements that follow a step's result.
func (r *recorder) settle(ctx context.Context) error {
	return await(ctx, "every request is answered", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return len(r.open) == 0 && time.Since(r.last) > stillness
	})
}

// flush prints the hops so far, and forgets them.
func (r *recorder) flush(out io.Writer) {
	var text strings.Builder
	r.mu.Lock()
	for _, h := range r.hops {
		h.print(&text)
	}
	r.hops = nil
	r.mu.Unlock()
	fmt.Fprint(out, text.String())
}
