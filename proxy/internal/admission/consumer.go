package admission

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/loss"
	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

const ociValidity = 5 * time.Second

// Consumer is what all the connections of one Flow use, and are asked to spare.
type Consumer struct {
	// Buffers counts its unfinished requests and unread responses.
	Buffers h2.Share

	arrivals percpu.Counter
	refusals atomic.Int64
	lookups  atomic.Int32
	// shedding is the percentage of its requests to cut for lack of CPU.
	shedding  atomic.Int32
	announced atomic.Pointer[Announcement]

	mu      sync.Mutex
	account loss.Account

	// The Monitor's lock guards the rest: its connections, and arrivals as they last stood.
	conns            int
	atTick, atReport int64
	// lagging is set if one of its readers has been too far behind since the last
	// tick, and forReader is what is cut for that reason alone.
	lagging   bool
	forReader ramp
}

// Announcement is the proxy's own OCI and LCI for one consumer (TS 29.500 6.3.3, 6.4.3).
type Announcement struct {
	OCI, LCI  string
	reduction int
	at        time.Time
}

// Arrived counts a request.
func (c *Consumer) Arrived() { c.arrivals.Add(1) }

// Refused counts a request that was refused for want of the proxy's own means.
// A full producer is not among those: an OCI of the SCP would cut the traffic to every other producer too.
func (c *Consumer) Refused() { c.refusals.Add(1) }

// Announcement returns what to tell the consumer, or nil.
func (c *Consumer) Announcement() *Announcement { return c.announced.Load() }

// Cut reports whether a request is shed for lack of CPU.
func (c *Consumer) Cut(tier loss.Tier) bool {
	shedding := c.shedding.Load()
	if shedding == 0 {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.account.Cut(int(shedding), tier)
}

// announce asks the consumer to hold back the share of its requests that had to
// be refused since the last call. It reports whether there were any requests.
func (c *Consumer) announce(now time.Time, fqdn string, reading CPUReading) (active bool) {
	total, refusals := c.arrivals.Load(), c.refusals.Swap(0)
	arrivals := total - c.atReport
	c.atReport = total
	reduction := int(min(refusals*100/max(arrivals, 1), mostShedding))
	if last := c.announced.Load(); reduction == 0 && (last == nil || last.reduction == 0) {
		// The end of an overload is told for as long as its last OCI could be in force.
		if last != nil && now.Sub(last.at) >= ociValidity {
			c.announced.Store(nil)
		}
		return arrivals > 0
	}
	load := 100
	if reduction == 0 {
		load = min(int(reading.Share*100), 100)
	}
	c.announced.Store(&Announcement{sbi.ProxyOCI(now, ociValidity, reduction, fqdn), sbi.ProxyLCI(now, load, fqdn), reduction, now})
	return arrivals > 0
}
