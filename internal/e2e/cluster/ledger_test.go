package cluster

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/lab"
)

type kind string

const (
	text     kind = "SMS"
	uplink   kind = "uplink"
	downlink kind = "downlink"
)

// promise is what the sender of a message was told.
type promise string

const (
	acknowledged promise = "acknowledged"
	buffered     promise = "buffered"
	refused      promise = "refused"
	leftOpen     promise = "left open"
)

// entry is all that the peers have seen of one message, whose text is its name.
type entry struct {
	kind    kind
	promise promise
	err     error
	// arrivals are at the phone, the application or the meter, and keys are the
	// Idempotency-Keys that they came under.
	arrivals int
	keys     map[string]bool
	// transfer is the resource of a buffered packet.
	transfer string
}

// ledger is kept by the peers alone: it asks the nodes nothing.
type ledger struct {
	mu      sync.Mutex
	entries map[string]*entry
	// results are the delivery statuses of each transfer, and commands what each meter got, in order.
	results, commands map[string][]string
	// kept counts the promises made, by kind.
	kept map[kind]int
}

func newLedger() *ledger {
	return &ledger{entries: map[string]*entry{}, results: map[string][]string{}, commands: map[string][]string{}, kept: map[kind]int{}}
}

func (l *ledger) write(name string, change func(*entry)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.entries[name] == nil {
		l.entries[name] = &entry{keys: map[string]bool{}}
	}
	change(l.entries[name])
}

func (l *ledger) sent(name string, k kind, p promise, transfer string, err error) {
	l.write(name, func(e *entry) {
		e.kind, e.promise, e.transfer, e.err = k, p, transfer, err
		if err == nil {
			l.kept[k]++
		}
	})
}

func (l *ledger) textArrived(m lab.Message) { l.write(m.Text, func(e *entry) { e.arrivals++ }) }

func (l *ledger) commandArrived(meter, name string) {
	l.write(name, func(e *entry) { e.arrivals, l.commands[meter] = e.arrivals+1, append(l.commands[meter], name) })
}

func (l *ledger) notified(n lab.Notification) {
	if n.Data != nil {
		l.write(string(n.Data), func(e *entry) { e.arrivals, e.keys[n.Key] = e.arrivals+1, true })
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.Contains(l.results[n.Transfer], n.DeliveryStatus) {
		l.results[n.Transfer] = append(l.results[n.Transfer], n.DeliveryStatus)
	}
}

func (l *ledger) promises() map[kind]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.kept)
}

// errWaiting marks a fault that time may still mend.
var errWaiting = errors.New("has not happened")

// audit returns what breaks a promise of docs/cluster.md, and a tally.
func (l *ledger) audit(centre []lab.Record) (faults []error, tally map[string]int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	submitted, tally := map[string][]lab.Record{}, map[string]int{}
	for _, r := range centre {
		submitted[r.Text] = append(submitted[r.Text], r)
	}
	for name, e := range l.entries {
		err := errors.New("nobody sent it")
		switch e.kind {
		case text:
			err = e.auditText(submitted[name])
		case uplink:
			err = e.auditUplink()
		case downlink:
			err = e.auditDownlink(l.results[e.transfer])
		}
		if err != nil {
			faults = append(faults, fmt.Errorf("%s, %s (%s): %w", name, e.promise, fmt.Sprint(e.err), err))
		}
		tally[fmt.Sprint(e.kind, " ", e.promise)]++
		if e.arrivals > 1 {
			tally[fmt.Sprint(e.kind, " arrived more than once")]++
		}
		if e.promise == buffered && slices.Contains(l.results[e.transfer], statusUnknown) {
			tally[fmt.Sprintf("downlink buffered, then reported as unknown, that arrived %d times", e.arrivals)]++
		}
	}
	return append(faults, l.auditOrder()...), tally
}

// auditCount holds something that must never happen twice against the promise.
func (e *entry) auditCount(what string, times int) error {
	switch {
	case times > 1:
		return fmt.Errorf("%s happened %d times", what, times)
	case times == 0 && e.promise == acknowledged:
		return fmt.Errorf("%s %w", what, errWaiting)
	case times == 1 && e.promise == refused:
		return fmt.Errorf("%s happened all the same", what)
	}
	return nil
}

func (e *entry) auditText(records []lab.Record) error {
	if err := e.auditCount("submission", len(records)); err != nil || len(records) == 0 {
		return err
	}
	switch r := records[0]; {
	case r.State == lab.Held:
		return fmt.Errorf("delivery %w: %s", errWaiting, fmt.Sprint(r.LastError))
	case r.State != lab.Delivered:
		return fmt.Errorf("the centre gave up: %w", r.LastError)
	case e.arrivals == 0 || e.arrivals > r.Attempts:
		return fmt.Errorf("the centre sent it %d times and was told that it arrived; the phone got it %d times", r.Attempts, e.arrivals)
	}
	return nil
}

func (e *entry) auditUplink() error { return e.auditCount("arrival under a new key", len(e.keys)) }

const (
	statusDelivered = "SUCCESS_NEXT_HOP_ACKNOWLEDGED"
	statusUnknown   = "FAILURE"
)

func (e *entry) auditDownlink(results []string) error {
	if err := e.auditCount("arrival", e.arrivals); err != nil || e.promise != buffered {
		return err
	}
	switch {
	case len(results) == 0:
		return fmt.Errorf("the notification of its result %w", errWaiting)
	case len(results) > 1, results[0] != statusUnknown && (results[0] != statusDelivered || e.arrivals == 0):
		return fmt.Errorf("it arrived %d times, and the application was told %v", e.arrivals, results)
	}
	return nil
}

// auditOrder looks at the commands that are known to have arrived, whose names sort as they were sent.
func (l *ledger) auditOrder() (faults []error) {
	for meter, names := range l.commands {
		names = slices.DeleteFunc(slices.Clone(names), func(name string) bool {
			e := l.entries[name]
			return e.promise != acknowledged && !slices.Contains(l.results[e.transfer], statusDelivered)
		})
		if !slices.IsSorted(names) {
			faults = append(faults, fmt.Errorf("%s got its commands out of order: %s", meter, strings.Join(names, ", ")))
		}
	}
	return faults
}

func TestAuditFindsEachKindOfFault(t *testing.T) {
	one, two := map[string]bool{"a": true}, map[string]bool{"a": true, "b": true}
	delivered := lab.Record{Text: "m", State: lab.Delivered, Attempts: 1}
	for name, c := range map[string]struct {
		entry
		centre []lab.Record
		result []string
	}{
		"SMS lost":                {entry: entry{kind: text, promise: acknowledged}},
		"SMS submitted twice":     {entry{kind: text, promise: leftOpen, arrivals: 1}, []lab.Record{delivered, delivered}, nil},
		"SMS delivered twice":     {entry{kind: text, promise: acknowledged, arrivals: 2}, []lab.Record{delivered}, nil},
		"SMS falsely reported":    {entry{kind: text, promise: acknowledged}, []lab.Record{delivered}, nil},
		"uplink lost":             {entry: entry{kind: uplink, promise: acknowledged}},
		"uplink under two keys":   {entry: entry{kind: uplink, promise: acknowledged, keys: two}},
		"uplink falsely refused":  {entry: entry{kind: uplink, promise: refused, keys: one}},
		"downlink twice":          {entry: entry{kind: downlink, promise: leftOpen, arrivals: 2}},
		"downlink forgotten":      {entry: entry{kind: downlink, promise: buffered}},
		"downlink falsely result": {entry{kind: downlink, promise: buffered}, nil, []string{statusDelivered}},
	} {
		l := newLedger()
		l.entries["m"], l.results[""] = &c.entry, c.result
		if faults, _ := l.audit(c.centre); len(faults) != 1 {
			t.Errorf("%s: found %v", name, faults)
		}
	}
}
