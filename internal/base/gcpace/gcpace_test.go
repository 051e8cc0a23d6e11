package gcpace

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestHeadroomIsForSmallHeapsAlone(t *testing.T) {
	await := func(heap string, reached func(percent uint64) bool) {
		t.Helper()
		gogc := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); runtime.GC() {
			if metrics.Read(gogc); reached(gogc[0].Value.Uint64()) {
				return
			}
		}
		t.Fatalf("GOGC is %d with a %s heap", gogc[0].Value.Uint64(), heap)
	}
	t.Setenv("GOGC", "")
	Start()
	large := make([]byte, 2*headroom)
	await("large", func(percent uint64) bool { return percent == 100 })
	runtime.KeepAlive(large)
	await("small", func(percent uint64) bool { return percent == 100*headroom/leastHeap })
}
