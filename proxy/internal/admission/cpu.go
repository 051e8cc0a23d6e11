package admission

import (
	"runtime"
	runtimemetrics "runtime/metrics"
	"syscall"
	"time"
)

// CPUReading is the process's use of the CPU since the last reading.
type CPUReading struct {
	// Cores is the time used over the time passed; Share is that over the cores it may use.
	Cores, Share float64
	// Lag is how long a tenth of the goroutines, or more, waited to run.
	Lag time.Duration
}

type cpuMeter struct {
	used    time.Duration
	samples []runtimemetrics.Sample
	counts  []uint64
}

func newCPUMeter() *cpuMeter {
	m := &cpuMeter{samples: []runtimemetrics.Sample{{Name: "/sched/latencies:seconds"}}}
	m.read(time.Second)
	return m
}

func (m *cpuMeter) read(elapsed time.Duration) CPUReading {
	reading := CPUReading{Lag: m.schedulerLag()}
	var usage syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &usage) == nil && elapsed > 0 {
		used := time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
		reading.Cores, m.used = float64(used-m.used)/float64(elapsed), used
		reading.Share = reading.Cores / float64(runtime.GOMAXPROCS(0))
	}
	return reading
}

func (m *cpuMeter) schedulerLag() time.Duration {
	runtimemetrics.Read(m.samples)
	histogram := m.samples[0].Value.Float64Histogram()
	if m.counts == nil {
		m.counts = make([]uint64, len(histogram.Counts))
	}
	defer copy(m.counts, histogram.Counts)
	var total, slower uint64
	for i, count := range histogram.Counts {
		total += count - m.counts[i]
	}
	for i := len(m.counts) - 1; i > 0; i-- {
		if slower += histogram.Counts[i] - m.counts[i]; slower*10 > total {
			return time.Duration(histogram.Buckets[i] * float64(time.Second))
		}
	}
	return 0
}
