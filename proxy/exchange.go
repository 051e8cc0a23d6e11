package proxy

import (
	"context"
	"errors"
	"sync"
	"time"
	"unsafe"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/prefetch"
	"github.com/sbiproxy/sbiproxy/internal/base/stack"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
	"github.com/sbiproxy/sbiproxy/routing"
)

// responder takes the one answer to a request. It copies what it keeps.
type responder interface {
	Respond(resp *sbi.Message, urgent bool)
}

// exchange is one request, from its arrival to its answer.
//
// It is pooled. Whatever it waits for (a queue, a call, a goroutine) owns it and
// resumes it exactly once, between lock and unlock; unlock recycles it once it
// is answered. Only Cancel and the timer can come late, and both check first.
type exchange struct {
	proxy *Proxy
	mu    sync.Mutex
	// generation tells a late Cancel that the exchange has moved on.
	generation uint64
	// The timer stays set between requests, since stopping it costs more than
	// letting it find nothing to do. timerAt is when it will fire, or zero.
	timer   clock.Timer
	timerAt time.Time

	progress
	// out is the request as the current attempt sends it.
	out sbi.Message
	// plan comes last, since an answer seldom needs more than its beginning.
	plan routing.Plan
}

// answerSize is how much of an exchange the usual answer touches.
const answerSize = unsafe.Offsetof(exchange{}.plan) + 80

// progress is the part of an exchange that starts from zero for each request.
type progress struct {
	settings  *settings
	consumer  *consumer
	responder responder
	req       *sbi.Message
	facts

	now, arrival, deadline time.Time
	// wakeAt is the deadline, or the end of a wait in a queue.
	wakeAt time.Time

	waitingFor waiting
	// interrupted is set where a cancellation or the deadline came too late to end the wait.
	interrupted interruption
	call        h2.Call
	stopWork    context.CancelFunc
	ticket      ticket
	// woken are other requests that this one has admitted or evicted. They
	// resume after the unlock, so that no two exchanges are ever locked at once.
	woken wakeups

	choice   routing.Choice
	upstream *upstream
	sentAt   time.Time
	queued   time.Duration
	history
	token    token
	trace    uint64
	tracer   Tracer
	answered bool
}

type waiting uint8

const (
	forNothing waiting = iota
	forSlot
	forAnswer
	forWork
)

type interruption uint8

const (
	notInterrupted interruption = iota
	cancelled
	timedOut
)

// begin returns a locked exchange for a request, which it may change and which
// stays valid until the responder is called.
func (p *Proxy) begin(from *consumer, req *sbi.Message, to responder, arrival time.Time) *exchange {
	x := p.exchanges.Get().(*exchange)
	prefetch.Value(x)
	x.mu.Lock()
	prefetch.Slice(x.out.Header[:min(len(req.Header)+1, cap(x.out.Header))])
	x.progress = progress{}
	x.settings, x.consumer, x.req, x.responder = p.current.Load(), from, req, to
	x.now, x.arrival = arrival, arrival
	from.open.Add(1)
	p.pressure.arrivals.Add(1)
	return x
}

// run takes a request through the stages that come before selection. Each of
// the later ones calls the next, or leaves the exchange waiting.
func (x *exchange) run(unread h2.Refusal) {
	x.classify()
	x.prioritise()
	x.startTrace()
	refusal := x.checkRead(unread)
	if refusal == nil {
		refusal = x.authorise()
	}
	if refusal == nil {
		refusal = x.inspect()
	}
	if refusal == nil {
		refusal = x.shed()
	}
	if refusal == nil {
		refusal = x.startPlan()
	}
	if refusal != nil {
		x.refuse(refusal)
		return
	}
	x.selectProducer()
}

func (x *exchange) lock() {
	x.mu.Lock()
	x.now = x.proxy.clock.Now()
}

// unlock also resumes the requests that this one has woken, and those that they wake.
func (x *exchange) unlock() {
	woken := x.leave()
	for t := woken.pop(); t != nil; t = woken.pop() {
		next := t.owner
		next.lock()
		next.dequeued()
		woken.join(next.leave())
	}
}

func (x *exchange) leave() wakeups {
	woken, answered := x.woken, x.answered
	x.woken = wakeups{}
	if answered {
		x.generation++
		x.letGo()
	}
	x.mu.Unlock()
	if answered {
		x.proxy.exchanges.Put(x)
	}
	return woken
}

// letGo drops what is too large to stay in the pool. The rest is overwritten
// by the next request, which spares the answer from loading it only to clear it.
func (x *exchange) letGo() {
	if x.headerBytes > mostPooledBytes {
		x.plan, x.out, x.progress = routing.Plan{}, sbi.Message{}, progress{}
	}
	x.req, x.responder, x.out.Body, x.kept, x.answered = nil, nil, nil, nil, false
}

const mostPooledBytes = 4 << 10

// wait leaves the exchange to whatever will resume it, until a given time.
func (x *exchange) wait(what waiting, until time.Time) {
	x.waitingFor, x.wakeAt = what, until
	switch {
	case !x.timerAt.IsZero() && !until.Before(x.timerAt):
		return
	case x.timer == nil:
		x.timer = x.proxy.clock.AfterFunc(until.Sub(x.now), x.tick)
	default:
		x.timer.Reset(until.Sub(x.now))
	}
	x.timerAt = until
}

func (x *exchange) tick() {
	x.lock()
	defer x.unlock()
	x.timerAt = time.Time{}
	switch {
	case x.waitingFor == forNothing || x.interrupted != notInterrupted:
	case x.now.Before(x.wakeAt):
		x.wait(x.waitingFor, x.wakeAt)
	case x.now.Before(x.deadline):
		x.waitedTooLong()
	default:
		x.interrupt(timedOut)
	}
}

// Cancel ends the request of one generation, because its consumer has gone.
func (x *exchange) Cancel(generation uint64) {
	x.lock()
	defer x.unlock()
	if x.generation == generation && x.interrupted == notInterrupted {
		x.interrupt(cancelled)
	}
}

// interrupt ends a wait early. Where the wait is ending anyway, whoever resumes
// the exchange finds the mark.
func (x *exchange) interrupt(why interruption) {
	x.interrupted = why
	switch x.waitingFor {
	case forSlot:
		if x.proxy.admission.withdraw(&x.ticket) {
			x.giveUp()
		}
	case forAnswer:
		if detached, sent := x.call.Cancel(); detached {
			x.conclude(abandoned(sent))
		}
	case forWork:
		x.stopWork()
	case forNothing:
	}
}

// over reports whether nobody waits for the answer any more.
func (x *exchange) over() bool {
	if x.interrupted == notInterrupted && !x.now.Before(x.deadline) {
		x.interrupted = timedOut
	}
	return x.interrupted != notInterrupted
}

// offload runs what may block on a goroutine of its own. What work returns
// then runs with the exchange locked.
func (x *exchange) offload(work func(context.Context) (resume func())) {
	ctx, stop := context.WithTimeout(context.Background(), x.deadline.Sub(x.now))
	x.stopWork = stop
	x.wait(forWork, x.deadline)
	go func() {
		stack.Reserve()
		resume := work(ctx)
		stop()
		x.lock()
		defer x.unlock()
		x.waitingFor = forNothing
		resume()
	}()
}

// waiter is the responder of a caller that blocks.
type waiter chan *sbi.Message

func (w waiter) Respond(resp *sbi.Message, _ bool) { w <- resp.Clone() }

// await runs a request for a caller that has a goroutine to block.
func (p *Proxy) await(ctx context.Context, from *consumer, req *sbi.Message, unread h2.Refusal) *sbi.Message {
	answer := make(waiter, 1)
	x := p.begin(from, req, answer, p.clock.Now())
	generation := x.generation
	if deadline, ok := ctx.Deadline(); ok {
		x.deadline = x.now.Add(time.Until(deadline))
	}
	if ctx.Err() != nil {
		x.interrupted = cancelled
	}
	x.run(unread)
	x.unlock()
	select {
	case resp := <-answer:
		return resp
	case <-ctx.Done():
		if errors.Is(ctx.Err(), context.Canceled) { // the exchange has a timer for the deadline
			x.Cancel(generation)
		}
		return <-answer
	}
}
