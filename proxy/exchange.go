package proxy

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/internal/base/lazyctx"
	"github.com/sbiproxy/sbiproxy/proxy/internal/admission"
	"github.com/sbiproxy/sbiproxy/proxy/internal/endpoint"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
	"github.com/sbiproxy/sbiproxy/routing"
)

// responder takes the one answer to a request. It copies what it keeps.
type responder interface {
	Respond(resp *sbi.Message, urgent bool)
}

// exchange is one request, from its arrival to its answer. Its methods suspend
// and resume it; what happens to it is in the stages (see pipeline.go).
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
	// out is the request as the current attempt sends it, and call that attempt.
	out  sbi.Message
	call endpoint.Call
	plan routing.Plan
}

// progress is the part of an exchange that starts from zero for each request.
type progress struct {
	inbound
	responder responder

	now time.Time
	// wakeAt is the deadline, or the end of a wait in a queue.
	wakeAt     time.Time
	waitingFor waiting
	// interrupted is set by a cancellation or the deadline.
	interrupted interruption
	work        *lazyctx.Context
	ticket      admission.Ticket
	// woken are other requests that this one has admitted or evicted. They
	// resume after the unlock, so that no two exchanges are ever locked at once.
	woken admission.Wakeups

	choice   routing.Choice
	upstream *upstream
	sentAt   time.Time
	queued   time.Duration
	// result is that of the last attempt. Its response is valid only within one run.
	result result
	history
	token token
	trace trace

	// response is the answer, and own is set where the proxy has made it.
	response      *sbi.Message
	own, answered bool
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
	x.mu.Lock()
	x.progress = progress{}
	x.settings, x.consumer, x.req, x.responder = p.current.Load(), from, req, to
	x.now, x.arrival = arrival, arrival
	from.open.Add(1)
	from.usage.Arrived()
	return x
}

// refuse ends the request with an error of the proxy's own.
func (x *exchange) refuse(resp *sbi.Message) stage {
	x.response, x.own = resp, true
	return stageAnswer
}

func (x *exchange) lock() {
	x.mu.Lock()
	x.now = x.proxy.clock.Now()
}

// unlock also resumes the requests that this one has woken, and those that they wake.
func (x *exchange) unlock() {
	woken := x.unlockAlone()
	for t := woken.Pop(); t != nil; t = woken.Pop() {
		next := t.Owner.(*exchange)
		next.lock()
		next.run(stageDequeue)
		woken.Join(next.unlockAlone())
	}
}

// mostPooledBytes is the largest header list that a pooled exchange may keep alive.
const mostPooledBytes = 4 << 10

func (x *exchange) unlockAlone() admission.Wakeups {
	woken := x.woken
	x.woken = admission.Wakeups{}
	if !x.answered {
		x.mu.Unlock()
		return woken
	}
	// Only what may be large is dropped. The rest is overwritten by the next
	// request, which spares the answer from loading it only to clear it.
	if x.headerBytes > mostPooledBytes {
		x.plan, x.out, x.progress = routing.Plan{}, sbi.Message{}, progress{}
	}
	x.req, x.responder, x.out.Body, x.kept, x.result.resp, x.response, x.answered = nil, nil, nil, nil, nil, nil, false
	x.generation++
	x.mu.Unlock()
	x.proxy.exchanges.Put(x)
	return woken
}

// wait leaves the exchange to whatever will resume it, until a given time.
func (x *exchange) wait(what waiting, until time.Time) stage {
	x.waitingFor, x.wakeAt = what, until
	switch {
	case !x.timerAt.IsZero() && !until.Before(x.timerAt):
		return suspend
	case x.timer == nil:
		x.timer = x.proxy.clock.AfterFunc(until.Sub(x.now), x.tick)
	default:
		x.timer.Reset(until.Sub(x.now))
	}
	x.timerAt = until
	return suspend
}

// offload runs what may block on another goroutine. What work returns then
// runs with the exchange locked, and says where to go on.
func (x *exchange) offload(work func(context.Context) (resume func() stage)) stage {
	ctx := new(lazyctx.Context)
	ctx.Init(context.Background(), time.Now().Add(x.deadline.Sub(x.now)))
	x.work = ctx
	x.proxy.tasks.Go(func() {
		resume := work(ctx)
		ctx.Cancel()
		x.lock()
		defer x.unlock()
		x.waitingFor = forNothing
		x.run(resume())
	})
	return x.wait(forWork, x.deadline)
}

// Receive resumes the exchange with the end of its call.
func (x *exchange) Receive(r endpoint.Result) {
	x.mu.Lock()
	if x.now = r.At; r.Outcome != h2.Answered { // spares each response a reading of the clock
		x.now = x.proxy.clock.Now()
	}
	x.result = result{r.Outcome, r.Response, r.Err}
	if resends := x.call.Resends(); resends > 0 {
		x.proxy.metrics.retries.WithLabelValues(string(stepReplay)).Add(float64(resends))
	}
	x.run(stageConclude)
	x.unlock()
}

func (x *exchange) tick() {
	x.lock()
	defer x.unlock()
	x.timerAt = time.Time{}
	switch {
	case x.waitingFor == forNothing || x.interrupted != notInterrupted:
	case x.now.Before(x.wakeAt):
		x.wait(x.waitingFor, x.wakeAt)
	case !x.now.Before(x.deadline):
		x.run(x.interrupt(timedOut))
	case x.proxy.admission.Withdraw(&x.ticket): // only a wait in a queue ends before the deadline
		x.run(stageDequeue)
	}
}

// Cancel ends the request of one generation, because its consumer has gone.
func (x *exchange) Cancel(generation uint64) {
	x.lock()
	defer x.unlock()
	if x.generation == generation && x.interrupted == notInterrupted {
		x.run(x.interrupt(cancelled))
	}
}

// interrupt ends a wait early. Where the wait is ending anyway, whoever resumes
// the exchange finds the mark.
func (x *exchange) interrupt(why interruption) stage {
	x.interrupted = why
	switch x.waitingFor {
	case forSlot:
		if x.proxy.admission.Withdraw(&x.ticket) {
			return stageDequeue
		}
	case forAnswer:
		keepStream := x.req.Method == http.MethodDelete || x.proxy.departures.Has(compat.KeepStreams)
		if detached, sent := x.call.Cancel(keepStream); detached {
			x.result = abandoned(sent)
			return stageConclude
		}
	case forWork:
		x.work.Cancel()
	case forNothing:
	}
	return suspend
}

// over reports whether nobody waits for the answer any more.
func (x *exchange) over() bool {
	if x.interrupted == notInterrupted && !x.now.Before(x.deadline) {
		x.interrupted = timedOut
	}
	return x.interrupted != notInterrupted
}

// waiter is the responder of a caller that blocks.
type waiter chan *sbi.Message

func (w waiter) Respond(resp *sbi.Message, _ bool) { w <- resp.Clone() }

// await runs a request for a caller that has a goroutine to block.
func (p *Proxy) await(ctx context.Context, from *consumer, req *sbi.Message, unread h2.Refusal) *sbi.Message {
	answer := make(waiter, 1)
	x := p.begin(from, req, answer, p.clock.Now())
	x.unread, x.headerBytes = unread, h2.RequestSize(req)
	generation := x.generation
	if deadline, ok := ctx.Deadline(); ok {
		x.deadline = x.now.Add(time.Until(deadline))
	}
	if ctx.Err() != nil {
		x.interrupted = cancelled
	}
	x.run(stageClassify)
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
