package relay

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

// payload returns the body that belongs to one request or answer, and to no other.
func payload(id uint64, size int, answer bool) []byte {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], id)
	if answer {
		seed[8] = 1
	}
	body := make([]byte, size)
	_, _ = rand.NewChaCha8(seed).Read(body) // it never fails
	return body
}

// harm is the most that a fault may do to a request.
type harm uint8

const (
	// harmless: the request is served.
	harmless harm = iota
	// refused: it may fail, but then no producer has processed it.
	refused
	// lost: it may fail whether or not it was processed.
	lost
)

// call is one request, and all that became of it.
type call struct {
	id                   uint64
	route                *route
	method               string
	size, answerSize     int
	wantStatus           int
	status               int
	detail               string
	saidUnprocessed      bool
	wrongAnswer, garbled bool
	// processedBy has an entry for each time that a producer had the whole request.
	processedBy []string
	// excuse is the worst harm of the faults that overlapped the request, and fault the last of them.
	excuse harm
	fault  string
}

// ledger is the record that consumers and producers keep together.
type ledger struct {
	mu    sync.Mutex
	calls []*call
	open  map[*call]bool
	// fault is under way, and may do harms to the routes.
	fault string
	harms map[*route]harm
	// overlapping are the requests that have been open during the fault.
	overlapping []*call
}

func (l *ledger) begin(c *call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	c.id, c.fault, c.excuse = uint64(len(l.calls)), l.fault, l.harms[c.route]
	l.calls, l.overlapping, l.open[c] = append(l.calls, c), append(l.overlapping, c), true
}

func (l *ledger) end(c *call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.open, c)
}

// announce starts a fault, which also concerns the requests that are open. With no name it ends one.
func (l *ledger) announce(fault string, harms map[*route]harm) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fault, l.harms, l.overlapping = fault, harms, slices.Collect(maps.Keys(l.open))
	for c := range l.open {
		if c.excuse = max(c.excuse, harms[c.route]); fault != "" {
			c.fault = fault
		}
	}
}

// wasAbrupt says that the fault under way has turned out to be a crash on one route.
func (l *ledger) wasAbrupt(r *route) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range l.overlapping {
		if c.route == r {
			c.excuse = lost
		}
	}
}

// process records that a producer has a whole request. A nil body is not compared.
func (l *ledger) process(id uint64, producer string, body []byte) *call {
	l.mu.Lock()
	c := l.calls[id]
	l.mu.Unlock()
	garbled := body != nil && !bytes.Equal(body, payload(id, c.size, false))
	l.mu.Lock()
	defer l.mu.Unlock()
	c.processedBy, c.garbled = append(c.processedBy, producer), c.garbled || garbled
	return c
}

// violation returns the promise that a request has seen broken, or "".
func (c *call) violation() string {
	served, times := c.status == c.wantStatus, len(c.processedBy)
	switch {
	case slices.ContainsFunc(c.processedBy, func(name string) bool { return !slices.Contains(c.route.producers, name) }):
		return "misdelivered"
	case times > 1 && (c.method == "POST" || c.excuse != lost):
		return "duplicated"
	case c.garbled:
		return "request garbled"
	case served && c.wrongAnswer:
		return "answer garbled"
	case served && times == 0:
		return "answered but never processed"
	case served:
		return ""
	case c.excuse == harmless:
		return "failed needlessly"
	case times > 0 && c.excuse == refused:
		return "processed, but its answer was lost"
	case times > 0 && c.method == "POST" && c.saidUnprocessed:
		return "processed, but said not to be"
	}
	return ""
}

// audit reports each kind of violation once, with its count and an example.
func (l *ledger) audit(t *testing.T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	violations, failed, volume := map[string][]*call{}, 0, 0
	for _, c := range l.calls {
		if v := c.violation(); v != "" {
			kind := fmt.Sprintf("%s, on the route %q", v, c.route.name)
			violations[kind] = append(violations[kind], c)
		} else if c.status != c.wantStatus {
			failed++
		}
		volume += c.size + c.answerSize
	}
	for _, kind := range slices.Sorted(maps.Keys(violations)) {
		during := map[string]int{}
		for _, c := range violations[kind] {
			during[c.fault]++
		}
		c := violations[kind][0]
		t.Errorf("%s: %d requests, by fault %v\nthe first: %s %d of %d bytes and %d back, processed by %v, got %d %s",
			kind, len(violations[kind]), during, c.method, c.id, c.size, c.answerSize, c.processedBy, c.status, c.detail)
	}
	t.Logf("%d requests with %d MB of bodies; %d failed as their faults allow", len(l.calls), volume/1e6, failed)
}

func TestTheLedgerFindsEachViolation(t *testing.T) {
	toA := &route{producers: []string{"a"}}
	for want, c := range map[string]call{
		"":                                   {status: 504, excuse: lost, processedBy: []string{"a"}},
		"misdelivered":                       {status: 200, processedBy: []string{"b"}},
		"duplicated":                         {status: 200, excuse: lost, processedBy: []string{"a", "a"}},
		"request garbled":                    {status: 200, garbled: true},
		"answer garbled":                     {status: 200, wrongAnswer: true},
		"answered but never processed":       {status: 200},
		"failed needlessly":                  {status: 504},
		"processed, but its answer was lost": {excuse: refused, processedBy: []string{"a"}},
		"processed, but said not to be":      {status: 504, excuse: lost, saidUnprocessed: true, processedBy: []string{"a"}},
	} {
		if c.route, c.method, c.wantStatus = toA, "POST", 200; c.violation() != want {
			t.Errorf("got %q, want %q", c.violation(), want)
		}
	}
}
