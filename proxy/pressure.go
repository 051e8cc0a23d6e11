package proxy

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/loss"
)

const (
	pressureTick = 100 * time.Millisecond
	// A burst or a pause of the garbage collector is over before this many ticks.
	ticksBeforeShedding = 3
	// Shedding rises fast and falls slowly, in percent a tick.
	sheddingRise, sheddingFall, mostShedding = 10, 5, 95
	ociValidity                              = 5 * time.Second
)

// pressure watches the proxy's own load, sheds for it and announces it.
type pressure struct {
	arrivals, refusals atomic.Int64
	// shedding is the percentage of requests to cut for lack of CPU.
	shedding atomic.Int32
	// announced is nil while there is nothing to tell consumers.
	announced atomic.Pointer[announcement]

	mu      sync.Mutex
	account loss.Account
	timer   clock.Timer
	stopped bool
	// measure is the CPU meter; tests put their own in.
	measure    func(elapsed time.Duration) cpuReading
	lastTick   time.Time
	hotTicks   int
	lastReport time.Time
}

// announcement is the proxy's own OCI and LCI (TS 29.500 6.3.3, 6.4.3).
type announcement struct {
	oci, lci  string
	reduction int
	at        time.Time
}

func (pr *pressure) start(p *Proxy) {
	pr.mu.Lock()
	defer pr.mu.Unlock()
	pr.measure, pr.lastTick = newCPUMeter().read, p.clock.Now()
	pr.lastReport = pr.lastTick
	pr.timer = p.clock.AfterFunc(pressureTick, func() { pr.tick(p.clock.Now(), p.current.Load()) })
}

func (pr *pressure) stop() {
	pr.mu.Lock()
	defer pr.mu.Unlock()
	pr.stopped = true
	pr.timer.Stop()
}

func (pr *pressure) tick(now time.Time, s *settings) {
	pr.mu.Lock()
	defer pr.mu.Unlock()
	if pr.stopped {
		return
	}
	elapsed := now.Sub(pr.lastTick)
	pr.lastTick = now
	reading := pr.measure(elapsed)
	reading.lag = max(reading.lag, elapsed-pressureTick)
	pr.adjust(s.Overload.exceeded(reading))
	// A timestamp counts seconds, and a consumer ignores one that it has seen.
	if now.Sub(pr.lastReport) >= time.Second {
		pr.lastReport = now
		pr.announce(now, s.FQDN, reading)
	}
	pr.timer.Reset(pressureTick)
}

// exceeded leaves out lag on an idle CPU: that comes from the machine, and shedding would not help.
func (o *Overload) exceeded(r cpuReading) bool {
	return o.CPU > 0 && r.cores > o.CPU || o.MaxLag > 0 && r.lag > o.MaxLag && r.share > 0.8
}

func (pr *pressure) adjust(hot bool) {
	shedding := pr.shedding.Load()
	if !hot {
		pr.hotTicks = 0
		pr.shedding.Store(max(shedding-sheddingFall, 0))
	} else if pr.hotTicks++; pr.hotTicks >= ticksBeforeShedding || shedding > 0 {
		pr.shedding.Store(min(shedding+sheddingRise, mostShedding))
	}
}

// announce asks consumers to hold back the share of requests that the proxy had
// to refuse for want of its own means. A full producer is not among those: an
// OCI of the SCP would cut the traffic to every other producer too.
func (pr *pressure) announce(now time.Time, fqdn string, reading cpuReading) {
	arrivals, refusals := pr.arrivals.Swap(0), pr.refusals.Swap(0)
	reduction := int(min(refusals*100/max(arrivals, 1), mostShedding))
	if last := pr.announced.Load(); reduction == 0 && (last == nil || last.reduction == 0) {
		// The end of an overload is told for as long as its last OCI could be in force.
		if last != nil && now.Sub(last.at) >= ociValidity {
			pr.announced.Store(nil)
		}
		return
	}
	load := 100
	if reduction == 0 {
		load = min(int(reading.share*100), 100)
	}
	pr.announced.Store(&announcement{sbi.ProxyOCI(now, ociValidity, reduction, fqdn), sbi.ProxyLCI(now, load, fqdn), reduction, now})
}

func (pr *pressure) cut(standing loss.Standing) bool {
	shedding := pr.shedding.Load()
	if shedding == 0 {
		return false
	}
	pr.mu.Lock()
	defer pr.mu.Unlock()
	return pr.account.Cut(int(shedding), standing)
}
