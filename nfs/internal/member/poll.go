package member

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// A member looks for what is due this often; a shared store's answer costs more.
const (
	localPoll  = 250 * time.Millisecond
	sharedPoll = time.Second
)

// Poll calls poll on one goroutine until the NF closes: at the start, periodically,
// whenever it reports that it should be called again, and after a call of soon.
func (m *Member) Poll(poll func(periodic bool) (again bool)) (soon func()) {
	p := &poller{m: m, calls: make(chan struct{}, 1)}
	p.tick()
	m.Go(func() {
		defer p.stop()
		for m.ctx.Err() == nil {
			select {
			case <-p.calls:
				if poll(p.ticked.Swap(false)) {
					p.soon()
				}
			case <-m.ctx.Done():
			}
		}
	})
	return p.soon
}

type poller struct {
	m      *Member
	calls  chan struct{}
	ticked atomic.Bool

	mu    sync.Mutex
	timer clock.Timer
}

// tick sets the next timer itself, so that polls keep their pace while one is slow.
func (p *poller) tick() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.m.ctx.Err() != nil {
		return
	}
	interval := localPoll
	if p.m.Store.Shared() {
		interval = sharedPoll
	}
	p.timer = p.m.Clock.AfterFunc(interval, p.tick)
	p.ticked.Store(true)
	p.soon()
}

func (p *poller) soon() {
	select {
	case p.calls <- struct{}{}:
	default:
	}
}

func (p *poller) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.timer != nil {
		p.timer.Stop()
	}
}
