package gcpace

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
	"time"
)

func TestHeadroomIsForSmallHeapsAlone(t *testing.T) {
	await := func(heap string, reached func(percent, limit uint64) bool) {
		t.Helper()
		gogc := []metrics.Sample{{Name: "/gc/gogc:percent"}, {Name: "/gc/gomemlimit:bytes"}}
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); runtime.GC() {
			if metrics.Read(gogc); reached(gogc[0].Value.Uint64(), gogc[1].Value.Uint64()) {
				return
			}
		}
		t.Fatalf("GOGC is %d and the limit %d with a %s heap", gogc[0].Value.Uint64(), gogc[1].Value.Uint64(), heap)
	}
	t.Setenv("GOGC", "")
	const given = 1 << 40
	debug.SetMemoryLimit(given)
	Start()
	large := make([]byte, 2*headroom)
	await("large", func(percent, limit uint64) bool { return percent == 100 && limit == given })
	runtime.KeepAlive(large)
	await("small", func(percent, limit uint64) bool { return percent == 100*headroom/leastHeap && limit < 8*headroom })
}
