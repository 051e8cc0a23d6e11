package admission

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

const (
	// Tick is how often the Monitor looks at the CPU.
	Tick = 100 * time.Millisecond
	// A burst or a pause of the garbage collector is over before this many ticks.
	ticksBeforeShedding = 3
	// Shedding rises fast and falls slowly, in percent a tick.
	sheddingRise, sheddingFall, mostShedding = 10, 5, 95
	// busy is the use of the cores, or for a reader that of one core, above which lag is blamed on it.
	busy = 0.8
	// mostUnconnected bounds the consumers that are remembered between two connections.
	mostUnconnected = 16384
)

// MonitorSettings say when the CPU counts as short.
type MonitorSettings struct {
	// FQDN names the proxy in its announcements.
	FQDN string
	// MaxLag is how long work may wait for a busy CPU, and CPU the cores that may be used. 0 is no limit.
	MaxLag time.Duration
	CPU    float64
}

// Monitor watches the proxy's own load, and tells each Consumer its part in relieving it.
type Monitor struct {
	clock  clock.Clock
	maxLag atomic.Int64 // of settings, for Lagging to read without the lock

	mu          sync.Mutex
	settings    MonitorSettings
	consumers   map[Flow]*Consumer
	unconnected int
	timer       clock.Timer
	stopped     bool
	measure     func(elapsed time.Duration) CPUReading
	// overall is what is cut of all requests, and mostForReader the most that one consumer's reader has had cut.
	overall       ramp
	mostForReader int
	// lagging is set while any consumer has a lag or is cut for one.
	lagging              bool
	lastTick, lastReport time.Time
}

// ramp is a percentage of requests to cut.
type ramp struct{ percent, hotTicks int }

func (r *ramp) adjust(hot bool) {
	if !hot {
		r.hotTicks, r.percent = 0, max(r.percent-sheddingFall, 0)
	} else if r.hotTicks++; r.hotTicks >= ticksBeforeShedding || r.percent > 0 {
		r.percent = min(r.percent+sheddingRise, mostShedding)
	}
}

// NewMonitor returns a Monitor that runs until Stop.
func NewMonitor(clk clock.Clock) *Monitor {
	m := &Monitor{clock: clk, consumers: map[Flow]*Consumer{}, measure: newCPUMeter().read, lastTick: clk.Now(), lastReport: clk.Now()}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.timer = clk.AfterFunc(Tick, m.tick)
	return m
}

// Configure replaces the settings.
func (m *Monitor) Configure(s MonitorSettings) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.settings = s
	m.maxLag.Store(int64(s.MaxLag))
}

// SetMeter takes the place of the process's own CPU meter, for tests.
func (m *Monitor) SetMeter(measure func(elapsed time.Duration) CPUReading) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.measure = measure
}

// Stop ends the Monitor's timer.
func (m *Monitor) Stop() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stopped = true
	m.timer.Stop()
}

// Lagging notes how long a consumer's requests wait for the reader of one of its connections.
func (m *Monitor) Lagging(c *Consumer, wait time.Duration) {
	if limit := time.Duration(m.maxLag.Load()); limit > 0 && wait > limit {
		m.mu.Lock()
		defer m.mu.Unlock()
		c.lagging, m.lagging = true, true
	}
}

// Shedding returns the percentage that the Monitor means to cut of all requests,
// or of those of one consumer whose reader is saturated, whichever is higher.
func (m *Monitor) Shedding() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return max(m.overall.percent, m.mostForReader)
}

// Connect returns the Consumer of a connection, which ends with Disconnect.
func (m *Monitor) Connect(flow Flow) *Consumer {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.consumers[flow]
	if c == nil {
		c = new(Consumer)
		m.consumers[flow] = c
	} else if c.conns == 0 {
		m.unconnected--
	}
	c.conns++
	return c
}

// Disconnect keeps the Consumer for a second or two, since it may open a connection for each request.
func (m *Monitor) Disconnect(flow Flow) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.consumers[flow]
	switch c.conns--; {
	case c.conns > 0:
	case m.unconnected < mostUnconnected:
		m.unconnected++
	default:
		delete(m.consumers, flow)
	}
}

func (m *Monitor) tick() {
	now := m.clock.Now()
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stopped {
		return
	}
	elapsed := now.Sub(m.lastTick)
	m.lastTick = now
	reading := m.measure(elapsed)
	reading.Lag = max(reading.Lag, elapsed-Tick)
	if hot := m.settings.exceeded(reading); hot || m.overall != (ramp{}) || m.lagging {
		m.overall.adjust(hot)
		m.shareShedding(reading.Cores > busy)
	}
	// A timestamp counts seconds, and a consumer ignores one that it has seen.
	if now.Sub(m.lastReport) >= time.Second {
		m.lastReport = now
		for flow, c := range m.consumers {
			if active := c.announce(now, m.settings.FQDN, reading); !active && c.conns == 0 {
				delete(m.consumers, flow)
				m.unconnected--
			}
		}
	}
	m.timer.Reset(Tick)
}

// exceeded leaves out lag on an idle CPU: that comes from the machine, and shedding would not help.
func (s *MonitorSettings) exceeded(r CPUReading) bool {
	return s.CPU > 0 && r.Cores > s.CPU || s.MaxLag > 0 && r.Lag > s.MaxLag && r.Share > busy
}

// shareShedding gives each consumer its part of the overall cut. A saturated
// reader delays only its own consumer, so no other is cut for it.
func (m *Monitor) shareShedding(coreBusy bool) {
	consumers, arrivals := make([]*Consumer, 0, len(m.consumers)), make([]int64, 0, len(m.consumers))
	for _, c := range m.consumers {
		total := c.arrivals.Load()
		consumers, arrivals = append(consumers, c), append(arrivals, total-c.atTick)
		c.atTick = total
	}
	m.lagging, m.mostForReader = false, 0
	for i, percent := range fairCuts(arrivals, m.overall.percent) {
		c := consumers[i]
		c.forReader.adjust(c.lagging && coreBusy)
		c.lagging = false
		m.lagging, m.mostForReader = m.lagging || c.forReader != ramp{}, max(m.mostForReader, c.forReader.percent)
		c.shedding.Store(int32(max(percent, c.forReader.percent)))
	}
}

// fairCuts returns by what percentage to cut each consumer, so that all together
// are cut by percent. The heaviest are cut down to one level (max-min fairness).
// Refusing a flood takes CPU too, which may hold percent at its top. So while the
// heaviest send most of the requests, one that sends under an eighth as many is never cut.
func fairCuts(arrivals []int64, percent int) []int {
	var total, light int64
	sorted := slices.Sorted(slices.Values(arrivals))
	isLight := func(n int64) bool { return 8*n < sorted[len(sorted)-1] }
	for _, n := range sorted {
		if total += n; isLight(n) {
			light += n
		}
	}
	level, left := 0.0, float64(total)*float64(100-percent)/100
	for i, n := range sorted {
		if level = left / float64(len(sorted)-i); float64(n) >= level {
			break
		}
		left -= float64(n)
	}
	cuts := make([]int, len(arrivals))
	for i, n := range arrivals {
		switch {
		case total == 0:
			cuts[i] = percent
		case float64(n) > level && (!isLight(n) || 2*light > total):
			cuts[i] = min(int(100.5-100*level/float64(n)), mostShedding)
		}
	}
	return cuts
}
