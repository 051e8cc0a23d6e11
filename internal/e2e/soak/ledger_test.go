package soak

import (
	"fmt"
	"slices"
	"strings"
	"sync"
)

// ledger has every message that was offered to the embedded centre, and what became of it.
type ledger struct {
	*soak

	mu      sync.Mutex
	entries []*entry
	// statuses are the final ones that applications were told, by message ID.
	statuses map[string]string
}

type entry struct {
	// way names the protocols at its two ends.
	way            string
	from, to, text string
	acknowledged   bool
	// id is that of an application's message, and want its final status.
	id, want string
	// event is the ID under which an application got it over HTTP.
	event    string
	arrivals int
	counted  bool
}

// add returns a message whose text starts with its place in the ledger. All long texts
// end alike, since a phone may join a repeated last segment to a later message.
func (l *ledger) add(way, from, to string, long bool) *entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := &entry{way: way, from: from, to: to, text: fmt.Sprintf("%09d", len(l.entries)), want: "delivered"}
	if long {
		e.text += strings.Repeat(" я", 40)
	}
	l.entries = append(l.entries, e)
	return e
}

// acknowledge takes the ID that an application was given, or "".
func (l *ledger) acknowledge(e *entry, id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e.acknowledged, e.id = true, id
}

// arrived takes the ID of the event, if the message came in one.
func (l *ledger) arrived(from, to, text, event string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	place := -1
	_, _ = fmt.Sscanf(text, "%9d", &place) // a text with no place is refused below
	if place < 0 || place >= len(l.entries) {
		l.Errorf("%s got %q, which nobody sent", to, text)
		return
	}
	e := l.entries[place]
	switch {
	case e.from != from || e.to != to || e.text != text:
		l.Errorf("%s got %q from %s, and %+v was sent", to, text, from, e)
	case e.arrivals > 0 && e.event != event:
		l.Errorf("%+v came again as the event %s", e, event)
	}
	e.arrivals, e.event = e.arrivals+1, event
}

func (l *ledger) finished(id, status string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if before := l.statuses[id]; before != "" && before != status {
		l.Errorf("message %s was %s, and is now %s", id, before, status)
	}
	l.statuses[id] = status
}

// settle waits until every acknowledged message whose way contains one of the texts has
// its outcome, and checks that. Meanwhile it calls fetch.
func (l *ledger) settle(fetch func(), ways ...string) {
	l.retry("accounting for the messages", func() error {
		fetch()
		l.mu.Lock()
		defer l.mu.Unlock()
		for _, e := range l.entries {
			if !e.acknowledged || e.counted || !slices.ContainsFunc(ways, func(way string) bool { return strings.Contains(e.way, way) }) {
				continue
			}
			status := l.statuses[e.id]
			if e.id == "" && e.arrivals > 0 {
				status = "delivered"
			}
			if status == "" {
				return fmt.Errorf("%+v has no outcome", e)
			} else if status != e.want || (status == "delivered") != (e.arrivals > 0) {
				l.Errorf("%+v has ended as %s", e, status)
			}
			e.counted = true
			l.count("%s: %s", e.way, status)
		}
		return nil
	})
}

// repeats counts the copies that phones got after the first. A message that has ended undelivered may have none.
func (l *ledger) repeats() (n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.entries {
		if e.want != "delivered" && e.arrivals > 0 {
			l.Errorf("%+v has arrived", e)
		} else if strings.HasPrefix(e.to, "+") {
			n += max(e.arrivals-1, 0)
		}
	}
	return n
}
