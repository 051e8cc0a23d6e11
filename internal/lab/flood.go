package lab

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// These start the SUPI and the GPSI of each phone of a flood.
const (
	CrowdPrefix     = "imsi-001010009"
	CrowdGPSIPrefix = "msisdn-15559"
)

const floodTick = 10 * time.Millisecond

// FloodOptions bound a flood.
type FloodOptions struct {
	// Phones is the size of the crowd (200). Each has one message out at a time.
	Phones int
	// Rate is the messages a second that the crowd tries to send (300).
	Rate int
	// Limit is when the flood ends by itself (1 minute).
	Limit time.Duration
}

// FloodStatus says how the latest flood is going. Sent includes those that wait.
type FloodStatus struct {
	On       bool `json:"on"`
	Sent     int  `json:"sent"`
	Accepted int  `json:"accepted"`
	Refused  int  `json:"refused"`
}

type flood struct {
	// switching lets one caller at a time start or stop, and guards stop and done.
	switching sync.Mutex
	stop      context.CancelFunc
	done      chan struct{}

	mu     sync.Mutex
	status FloodStatus
}

func (f *flood) update(change func(*FloodStatus)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.status)
}

// Flood returns the state of the latest flood.
func (l *Lab) Flood() (status FloodStatus) {
	l.flood.update(func(s *FloodStatus) { status = *s })
	return status
}

// StartFlood has a crowd of phones send ordinary messages, each to itself, until
// StopFlood or the limit. It does nothing while a flood is on.
func (l *Lab) StartFlood(o FloodOptions) {
	o.Phones, o.Rate, o.Limit = cmp.Or(o.Phones, 200), cmp.Or(o.Rate, 300), cmp.Or(o.Limit, time.Minute)
	f := &l.flood
	f.switching.Lock()
	defer f.switching.Unlock()
	if l.Flood().On {
		return
	}
	ctx, stop := context.WithCancel(l.ctx)
	done := make(chan struct{})
	f.stop, f.done = stop, done
	f.update(func(s *FloodStatus) { *s = FloodStatus{On: true} })
	l.spawn(func() {
		defer close(done)
		defer f.update(func(s *FloodStatus) { s.On = false })
		defer l.clock.AfterFunc(o.Limit, stop).Stop()
		l.runFlood(ctx, o)
	})
}

// StopFlood ends the flood, and waits for the messages that are under way.
func (l *Lab) StopFlood() {
	f := &l.flood
	f.switching.Lock()
	defer f.switching.Unlock()
	if f.stop != nil {
		f.stop()
		select {
		case <-f.done:
		case <-l.ctx.Done():
		}
	}
}

// runFlood offers turns at a steady rate. One that finds no idle phone is lost.
func (l *Lab) runFlood(ctx context.Context, o FloodOptions) {
	var crowd sync.WaitGroup
	defer crowd.Wait()
	turns := make(chan struct{})
	defer close(turns)
	for i := range o.Phones {
		s := Numbered(crowdNumbers + i)
		phone := l.Phone(s.SUPI)
		if phone == nil {
			phone = l.AddPhone(s)
		}
		crowd.Go(func() { l.sendOnEachTurn(phone, turns) })
	}
	for owed := 0.0; clock.Sleep(l.clock, floodTick, ctx.Done()); {
		for owed += float64(o.Rate) * floodTick.Seconds(); owed >= 1; owed-- {
			offer(turns, struct{}{})
		}
	}
}

func (l *Lab) sendOnEachTurn(phone *Phone, turns <-chan struct{}) {
	active := false
	for range turns {
		l.flood.update(func(s *FloodStatus) { s.Sent++ })
		active = active || phone.Activate(l.ctx) == nil
		if active && phone.SendText(l.ctx, phone.Number, "Is anybody there?") == nil {
			l.flood.update(func(s *FloodStatus) { s.Accepted++ })
		} else {
			l.flood.update(func(s *FloodStatus) { s.Refused++ })
		}
	}
}
