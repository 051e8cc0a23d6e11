package trace

import (
	"slices"

	"go.uber.org/zap"
)

// FollowTraceData starts or ends the trace of a subscriber, as the core has signalled.
// It never displaces or ends another trace, and records no message text.
func (r *Recorder) FollowTraceData(supi, gpsi string, active bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch running := r.current(); {
	case !active:
		if running != nil && running.signalledFor == supi && IsID(supi) {
			r.discard()
		}
	case running != nil:
		if !running.has(supi) {
			r.log.Info("traceData starts no trace while another runs", zap.String("subscriber", supi))
		}
	case IsID(supi):
		ids := slices.DeleteFunc([]string{supi, gpsi}, func(id string) bool { return !IsID(id) })
		r.start(Request{Subscribers: ids, Duration: MaxDuration}).signalledFor = supi
		r.log.Info("traceData started a trace", zap.String("subscriber", supi))
	}
}
