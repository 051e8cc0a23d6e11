package history

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/internal/base/phonenumber"
)

// Query selects entries. A field that is zero selects all.
type Query struct {
	// Subscriber is a SUPI, a GPSI, a number as people write it, or an application, on either side.
	Subscriber                 string
	ID, Outcome, NF, Direction string
	OnlyFailed                 bool
	// Since is included, and Until is not.
	Since, Until time.Time
}

// Entry is what an operator sees.
type Entry struct {
	// Time is when it ended.
	Time      time.Time `json:"time"`
	NF        string    `json:"nf"`
	Node      string    `json:"node"`
	Direction string    `json:"direction"`
	Outcome   string    `json:"outcome"`
	Failed    bool      `json:"failed"`

	SUPI        string `json:"supi,omitempty"`
	GPSI        string `json:"gpsi,omitempty"`
	From        string `json:"from,omitempty"`
	To          string `json:"to,omitempty"`
	ID          string `json:"id,omitempty"`
	Application string `json:"application,omitempty"`
	Operation   string `json:"operation,omitempty"`
	Peer        string `json:"peer,omitempty"`

	Cause       string `json:"cause,omitempty"`
	Explanation string `json:"explanation,omitempty"`
	Advice      string `json:"advice,omitempty"`

	Bytes    int               `json:"bytes,omitempty"`
	Seconds  float64           `json:"seconds,omitempty"`
	Text     string            `json:"text,omitempty"`
	Attempts []journal.Attempt `json:"attempts,omitempty"`
}

// Page is a part of a query's result, newest first.
type Page struct {
	Entries []Entry `json:"entries"`
	// Next is the cursor of the next page, or "" after the last.
	Next string `json:"next,omitempty"`
	// Dropped counts the entries that this node could not write since it started.
	Dropped uint64 `json:"dropped"`
	// Unreadable counts the batches that were damaged, or of a later format.
	Unreadable int `json:"unreadable,omitempty"`
}

// maxTriesShown keeps the newest attempts of one message.
const maxTriesShown = 100

// Find returns up to limit entries. The last entry of a message that waited also has its
// earlier attempts, for which the scan goes on past the end of the page and past Since.
func (h *History) Find(ctx context.Context, q Query, limit int) (Page, error) {
	s, matches, err := h.plan(ctx, q)
	if err != nil {
		return Page{}, err
	}
	type message struct{ nf, id, gpsi string }
	page, open := Page{Entries: []Entry{}}, map[message]int{}
	since, horizon := s.since, int64(math.MaxInt64)
	s.since = h.oldest()
	// Every batch must yield something, or the scan would not learn that it may end.
	s.wants = func(r *record) bool { return r.Stage == journal.Try || r.time < since || matches(r) }
	err = s.run(ctx, h, func(r *record) bool {
		key := message{r.NF, r.ID, r.GPSI}
		if i, ok := open[key]; ok && r.Stage == journal.Try && len(page.Entries[i].Attempts) < maxTriesShown {
			e := h.show(r)
			try := journal.Attempt{Time: e.Time, Outcome: e.Outcome, Peer: e.Peer, Detail: e.Explanation}
			page.Entries[i].Attempts = slices.Insert(page.Entries[i].Attempts, 0, try)
		}
		switch {
		case r.time < since || page.Next != "":
			s.since = max(s.since, horizon)
		case !matches(r):
		case len(page.Entries) == limit:
			page.Next = strconv.FormatInt(page.Entries[limit-1].Time.UnixNano(), 10)
			s.since = max(s.since, horizon)
		default:
			if _, ok := open[key]; !ok && r.Stage == journal.Final {
				open[key], horizon = len(page.Entries), min(horizon, r.time-int64(r.Took+time.Second))
			}
			page.Entries = append(page.Entries, h.show(r))
		}
		return true
	})
	page.Dropped, page.Unreadable = h.dropped.Load(), s.unreadable
	return page, err
}

// Each gives every entry to yield, until that returns false.
func (h *History) Each(ctx context.Context, q Query, yield func(Entry) bool) error {
	s, _, err := h.plan(ctx, q)
	if err != nil {
		return err
	}
	return s.run(ctx, h, func(r *record) bool { return yield(h.show(r)) })
}

func (h *History) oldest() int64 { return h.options.Clock.Now().Add(-h.options.MaxAge).UnixNano() }

// plan flushes first, so that a node shows at once what it has done itself.
func (h *History) plan(ctx context.Context, q Query) (s *scan, matches func(*record) bool, err error) {
	h.flush()
	s = &scan{since: h.oldest(), until: math.MaxInt64}
	if q.Since.After(time.Unix(0, s.since)) {
		s.since = nanosOf(q.Since)
	}
	if !q.Until.IsZero() {
		s.until = nanosOf(q.Until)
	}
	var parties []string
	if q.Subscriber != "" {
		if parties, err = h.identitiesOf(ctx, typedIdentity(q.Subscriber)); err != nil {
			return nil, nil, err
		}
	}
	for _, party := range parties {
		s.needles = append(s.needles, []byte(party))
	}
	if q.ID != "" {
		s.needles = [][]byte{[]byte(q.ID)}
	}
	is := func(wanted, value string) bool { return wanted == "" || strings.EqualFold(wanted, value) }
	s.wants = func(r *record) bool {
		return is(q.Outcome, r.Outcome) && is(q.NF, r.NF) && is(q.Direction, r.Direction) && (q.ID == "" || q.ID == r.ID) &&
			(!q.OnlyFailed || isFailure(r.Outcome)) && (parties == nil || slices.ContainsFunc(parties, r.involves))
	}
	return s, s.wants, nil
}

func nanosOf(t time.Time) int64 { return max(int64(t.Sub(time.Unix(0, 0))), 0) } // Sub saturates

// identitiesOf adds the SUPI or GPSI that last went with an identity, since some NFs know only one of them.
func (h *History) identitiesOf(ctx context.Context, id string) ([]string, error) {
	ids := []string{id}
	s := scan{since: h.oldest(), until: math.MaxInt64, needles: [][]byte{[]byte(id)}, wants: func(r *record) bool {
		return r.SUPI != "" && r.publicID() != "" && (unprefixed(r.SUPI) == id || unprefixed(r.publicID()) == id)
	}}
	err := s.run(ctx, h, func(r *record) bool {
		ids = []string{unprefixed(r.SUPI), unprefixed(r.publicID())}
		return false
	})
	return ids, err
}

// publicID returns the GPSI or the number that goes with the entry's SUPI. With a number
// list, only the service centre knows it.
func (r *record) publicID() string {
	switch {
	case r.NF != sbi.NFTypeSMSIWMSC:
		return r.GPSI
	case r.Direction == journal.Submit:
		return r.From
	}
	return r.To
}

func (r *record) involves(id string) bool {
	return unprefixed(r.SUPI) == id || unprefixed(r.GPSI) == id || unprefixed(r.From) == id || unprefixed(r.To) == id || r.Application == id
}

// unprefixed removes what marks the kind of an identity.
func unprefixed(id string) string {
	for _, prefix := range [...]string{"+", "tel:", "imsi-", "msisdn-", "extid-", "nai-"} {
		if len(id) > len(prefix) && strings.EqualFold(id[:len(prefix)], prefix) {
			return id[len(prefix):]
		}
	}
	return id
}

func typedIdentity(text string) string {
	id := unprefixed(strings.TrimSpace(text))
	if number, ok := phonenumber.Parse(id); ok {
		return number.Value
	}
	return cmp.Or(id, text)
}

func (h *History) show(r *record) Entry {
	r.detach()
	e := Entry{
		Time: time.Unix(0, r.time).UTC(), NF: r.NF, Node: r.node, Direction: r.Direction, Outcome: r.Outcome, Failed: isFailure(r.Outcome),
		SUPI: r.SUPI, GPSI: r.GPSI, From: r.From, To: r.To, ID: r.ID, Application: r.Application, Operation: r.Operation, Peer: r.Peer,
		Cause: r.Cause, Bytes: r.size, Seconds: r.Took.Seconds(), Attempts: r.Attempts,
	}
	if e.Explanation, e.Advice = explain(&r.Entry); h.options.Text {
		e.Text = r.text
	}
	return e
}
