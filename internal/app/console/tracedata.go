package console

import (
	"math"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/app/trace"
)

// signalledTrace tells a trace that traceData began from an operator's.
type signalledTrace struct {
	mu      sync.Mutex
	supi    string
	started time.Time
}

// FollowTraceData starts or ends the trace of a subscriber, as the core has
// signalled. It never displaces or ends another trace, and
// records no message text.
func (c *Console) FollowTraceData(supi, gpsi string, active bool) {
	s := &c.signalled
	s.mu.Lock()
	defer s.mu.Unlock()
	switch running := c.recorder.Snapshot(math.MaxInt); {
	case !active:
		if running.Active && s.supi == supi && s.started.Equal(running.Started) {
			c.recorder.Stop()
		}
	case running.Active:
		if !slices.Contains(running.Subscribers, supi) {
			c.Log.Info("traceData starts no trace while another runs", zap.String("subscriber", supi))
		}
	case isTraceable(supi):
		ids := slices.DeleteFunc([]string{supi, gpsi}, func(id string) bool { return !isTraceable(id) })
		c.recorder.Start(trace.Request{Subscribers: ids, Duration: trace.MaxDuration})
		s.supi, s.started = supi, c.recorder.Snapshot(math.MaxInt).Started
		c.Log.Info("traceData started a trace", zap.String("subscriber", supi))
	}
}

func isTraceable(id string) bool { return len(id) >= shortestID && len(id) <= trace.MaxIDLength }
