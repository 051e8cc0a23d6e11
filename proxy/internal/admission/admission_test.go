package admission

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/loss"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

func ticket(w *Window, consumer string, priority sbi.Priority) *Ticket {
	t := &Ticket{Window: w, Flow: Flow{Name: consumer}, Priority: priority, Tier: loss.Ordinary}
	if priority <= 3 {
		t.Tier = loss.MPS
	}
	return t
}

// full returns a window whose one slot is taken.
func full(c *Controller) *Window {
	w := new(Window)
	w.Resize(1, 0)
	c.Enter(ticket(w, "", 24), 0, new(Wakeups))
	return w
}

func TestProducersShareAFullQueueEvenly(t *testing.T) {
	const limit = 100
	for name, c := range map[string]struct {
		// flood returns the nth ticket for the producer that hangs.
		flood func(w *Window, n int) *Ticket
		want  int
	}{
		"of one consumer":      {func(w *Window, _ int) *Ticket { return ticket(w, "flood", 24) }, 50},
		"of many consumers":    {func(w *Window, n int) *Ticket { return ticket(w, strconv.Itoa(n), 24) }, 50},
		"of a higher priority": {func(w *Window, _ int) *Ticket { return ticket(w, "flood", 4) }, 49},
		"of MPS":               {func(w *Window, _ int) *Ticket { return ticket(w, "flood", 0) }, 0},
	} {
		controller := NewController(h2.NewBudget(1 << 20))
		hung, healthy := full(controller), full(controller)
		for n := range 10 * limit {
			controller.Enter(c.flood(hung, n), limit, new(Wakeups))
			if n >= limit {
				controller.Enter(ticket(healthy, "other", 24), limit, new(Wakeups))
			}
		}
		if got := controller.Queued(healthy); got < c.want || got > c.want+1 || controller.Waiting() != limit {
			t.Errorf("beside a flood %s, the other producer has %d of %d places, want %d", name, got, controller.Waiting(), c.want)
		}
	}
}

func TestHungProducersNeverUseUpTheBuffers(t *testing.T) {
	const buffers, size = 256 << 20, 1 << 20
	budget := h2.NewBudget(buffers)
	controller := NewController(budget)
	offer := func(w *Window) bool {
		budget.Take(size, true)
		claim := ticket(w, "", 24)
		claim.Bytes = size
		verdict, _ := controller.Enter(claim, 4096, new(Wakeups))
		if verdict == OverShare {
			budget.Give(size)
		}
		return verdict != OverShare
	}
	var held []int
	for range 3 {
		w, n := full(controller), 0
		for offer(w) {
			n++
		}
		held = append(held, n)
	}
	if !slices.Equal(held, []int{128, 42, 14}) || controller.buffersFor(loss.Ordinary)-budget.Used() < size {
		t.Errorf("they hold %v MiB", held)
	}
}

func TestNoSlotByteOrPlaceIsLost(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := NewController(h2.NewBudget(100))
		windows := make([]Window, 3)
		var open []*Ticket
		var woken Wakeups
		end := func(claim *Ticket) {
			if !c.Withdraw(claim) {
				c.Release(claim, &woken)
			}
		}
		for range rapid.IntRange(0, 200).Draw(t, "steps") {
			if i := rapid.IntRange(-2*len(open)-1, len(open)-1).Draw(t, "end"); i >= 0 {
				end(open[i])
				open = slices.Delete(open, i, i+1)
			} else {
				w := &windows[rapid.IntRange(0, 2).Draw(t, "window")]
				w.Resize(2, 50)
				claim := ticket(w, rapid.SampledFrom([]string{"a", "b"}).Draw(t, "consumer"), rapid.SampledFrom([]sbi.Priority{0, 10, 24}).Draw(t, "priority"))
				claim.Bytes, claim.Lends, claim.NoWait = rapid.Int64Range(0, 40).Draw(t, "bytes"), i%3 == 0, i%5 == 0
				claim.Completes = !claim.Lends && i%2 == 0
				c.Enter(claim, 6, &woken)
				open = append(open, claim)
			}
			for woken.Pop() != nil {
			}
			for i := range windows {
				if w := &windows[i]; c.Waiting() > 6 || c.Queued(w) > 0 && w.inUse(inWindow) < 2 {
					t.Fatalf("%d wait in all, and %d of them beside %d in flight", c.Waiting(), c.Queued(w), w.InFlight())
				}
			}
		}
		for _, claim := range open {
			end(claim)
		}
		for i := range windows {
			if w := &windows[i]; w.InFlight() != 0 || w.bytes.Load() != 0 || w.size[onLoan].Load() != 0 || len(c.congested) > 0 {
				t.Fatalf("%d slots and %d bytes are left", w.InFlight(), w.bytes.Load())
			}
		}
	})
}

func TestOneConsumerCannotTakeAllLookups(t *testing.T) {
	c := NewController(h2.NewBudget(1))
	granted := func() (n int) {
		for from := new(Consumer); c.StartLookup(from, false); {
			n++
		}
		return n
	}
	if got := []int{granted(), granted(), granted(), granted(), granted(), granted()}; !slices.Equal(got, []int{2048, 512, 512, 512, 512, 0}) {
		t.Errorf("granted %v", got)
	}
}

func TestSheddingFallsOnTheHeaviest(t *testing.T) {
	for _, c := range []struct {
		arrivals []int64
		percent  int
		want     []int
	}{
		{[]int64{100, 100}, 30, []int{30, 30}},
		{[]int64{1000, 200, 0}, 50, []int{60, 0, 0}},
		{[]int64{1000, 600, 400}, 55, []int{70, 50, 25}},
		{[]int64{1000, 100}, 95, []int{95, 0}},
		// Light consumers that are most of the load are not spared.
		{append(slices.Repeat([]int64{100}, 19), 1000), 80, append(slices.Repeat([]int{71}, 19), 95)},
		{[]int64{0, 0}, 30, []int{30, 30}},
		{[]int64{5, 7}, 0, []int{0, 0}},
		{nil, 30, nil},
	} {
		if got := fairCuts(c.arrivals, c.percent); !slices.Equal(got, c.want) {
			t.Errorf("%d%% of %v: %v, want %v", c.percent, c.arrivals, got, c.want)
		}
	}
}

func TestConsumersBetweenConnectionsAreBoundedAndForgotten(t *testing.T) {
	fake := clock.NewFake()
	m := NewMonitor(fake)
	defer m.Stop()
	for n := range 16384 + 10 {
		flow := Flow{Agent: strconv.Itoa(n)}
		m.Connect(flow).Arrived()
		m.Disconnect(flow)
	}
	if fake.Advance(time.Second); len(m.consumers) != 16384 {
		t.Errorf("%d are remembered", len(m.consumers))
	}
	if fake.Advance(time.Second); len(m.consumers)+m.unconnected != 0 {
		t.Errorf("%d are left", len(m.consumers))
	}
}

func TestLeastRecentlyUsedRateBucketIsForgotten(t *testing.T) {
	for consumers, remembered := range map[int]bool{16383: true, 16384: true, 16385: false} {
		rates, now := NewRateLimiter(), time.Now()
		for n := range consumers {
			rates.Take(0, strconv.Itoa(n), 1, 1, now)
		}
		if wait := rates.Take(0, "0", 1, 1, now); wait > 0 != remembered {
			t.Errorf("after %d consumers, the first waits for %v", consumers, wait)
		}
	}
}
