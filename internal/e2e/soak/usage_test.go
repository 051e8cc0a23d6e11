package soak

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// usage is what the node holds while it is idle.
type usage struct {
	goroutines, descriptors, heap, buffered float64
	// records are by table, and file is the size of the store on disk.
	records map[string]int
	file    int64
}

func (u usage) String() string {
	return fmt.Sprintf("%.0f goroutines, %.0f descriptors, %.1f MiB of heap, %.0f bytes buffered, %d records in %d KiB",
		u.goroutines, u.descriptors, u.heap/(1<<20), u.buffered, u.allRecords(), u.file>>10)
}

func (u usage) allRecords() (n int) {
	for _, count := range u.records {
		n += count
	}
	return n
}

// near allows for connections that come and go, for metrics of outcomes that the first round
// did not meet, and for one step in the growth of the file. It does not widen with the run's length.
func (u usage) near(baseline usage) bool {
	const connections = 12
	for table, count := range u.records {
		most := baseline.records[table] + 32
		if strings.HasPrefix(table, "history.") { // it fills at the pace of the run
			most = historyCap
		}
		if count > most {
			return false
		}
	}
	return u.descriptors <= baseline.descriptors+connections && u.goroutines <= baseline.goroutines+2*connections &&
		u.heap <= baseline.heap+4<<20 && u.buffered == 0 && u.file <= 2*baseline.file+1<<20
}

func (s *soak) usage() usage {
	records, file := s.stored()
	for range 2 { // a pool gives up its buffers at the second collection
		s.node.Call("GET", "/debug/pprof/heap?gc=1", "")
	}
	m := s.metrics()
	return usage{m.sum("go_goroutines"), m.sum("process_open_fds"), m.sum("go_memstats_heap_alloc_bytes"), m.sum("sbiproxy_buffered_bytes"), records, file}
}

// stored counts the records in a backup.
func (s *soak) stored() (records map[string]int, file int64) {
	folder := filepath.Join(s.node.Dir, "sbiproxy-data")
	_, answer := s.node.Call("POST", "/api/store/backup", "")
	backup, err := os.ReadFile(filepath.Join(folder, "backup.jsonl"))
	if err != nil {
		s.Fatalf("%v, after %s", err, answer)
	}
	records = map[string]int{}
	for line := range bytes.Lines(backup) {
		var record struct{ Table string }
		if json.Unmarshal(line, &record) == nil && record.Table != "" {
			records[record.Table]++
		}
	}
	info, err := os.Stat(filepath.Join(folder, "state.db"))
	if err != nil {
		s.Fatal(err)
	}
	return records, info.Size()
}

// metrics is one reading of /metrics.
type metrics struct {
	*soak
	page string
}

func (s *soak) metrics() metrics {
	_, page := s.node.Call("GET", "/metrics", "")
	return metrics{s, page}
}

// sum adds up the series that start with a prefix, of which there must be one.
func (m metrics) sum(prefix string) (sum float64) {
	series := strings.Split(m.page, "\n"+prefix)[1:]
	if len(series) == 0 {
		m.Fatalf("there is no metric %s", prefix)
	}
	for _, rest := range series {
		line, _, _ := strings.Cut(rest, "\n")
		value, err := strconv.ParseFloat(line[strings.LastIndexByte(line, ' ')+1:], 64)
		if err != nil {
			m.Fatalf("reading the metric %s: %v", prefix, err)
		}
		sum += value
	}
	return sum
}

// usageNear gives the last transfers time to end, and fails if usage stays high.
func (s *soak) usageNear(baseline usage) usage {
	u := s.usage()
	for limit := time.Now().Add(20 * time.Second); !u.near(baseline); u = s.usage() {
		if time.Now().After(limit) {
			_, stacks := s.node.Call("GET", "/debug/pprof/goroutine?debug=1", "")
			s.Errorf("the node holds %v, after %v at first\nrecords: %v\nat first: %v\n%s", u, baseline, u.records, baseline.records, stacks)
			break
		}
		time.Sleep(200 * time.Millisecond)
	}
	return u
}
