package history

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// slowStore takes a time for each page of a listing.
type slowStore struct {
	store.Store
	delay time.Duration
}

func (s slowStore) List(ctx context.Context, table, prefix, cursor string, limit int) (store.Page, error) {
	time.Sleep(s.delay)
	return s.Store.List(context.WithoutCancel(ctx), table, prefix, cursor, limit)
}

func search(h *History, slots chan struct{}, query string) int {
	var ctx fasthttp.RequestCtx
	ctx.Request.SetRequestURI("/api/history?" + query)
	h.serve(&ctx, slots)
	return ctx.Response.StatusCode()
}

func TestBoundsAreExact(t *testing.T) {
	// shown returns the last of some entries, as a search gives it.
	shown := func(t *testing.T, entries ...journal.Entry) Entry {
		h := start(t, memory(t), func(o *Options) { o.Text = true })
		for _, e := range entries {
			h.Record(e)
		}
		page, err := h.Find(t.Context(), Query{}, 1)
		if err != nil {
			t.Fatal(err)
		}
		return page.Entries[0]
	}
	// keepsFirst records in a batch each, so that the slack of whole batches does not show.
	keepsFirst := func(direction string) func(*testing.T, int) bool {
		return func(t *testing.T, n int) bool {
			h := start(t, memory(t), func(o *Options) { o.MaxEntries, o.MaxRequests = 10, 20 })
			for range n {
				h.Record(journal.Entry{Direction: direction})
			}
			return len(ids(t, h, Query{})) == n
		}
	}
	testenv.TryBounds(t, synctest.Test, []testenv.Bound[*testing.T]{
		{What: "entries", Most: 10, Takes: keepsFirst(journal.MT)},
		{What: "failed requests", Most: 20, Takes: keepsFirst(journal.Request)},
		{What: "ms of age", Most: 3_600_000, Takes: func(t *testing.T, n int) bool {
			h := start(t, memory(t))
			h.Record(delivered(1))
			time.Sleep(time.Duration(n) * time.Millisecond)
			return len(ids(t, h, Query{})) == 1
		}},
		{What: "KiB that wait for the store", Most: 8 << 10, Takes: func(t *testing.T, n int) bool {
			h := start(t, memory(t))
			for range n {
				h.transfers.add(make([]byte, 1023)) // and a byte for its time
			}
			return h.dropped.Load() == 0
		}},
		{What: "bytes of a field", Most: 300, Takes: func(t *testing.T, n int) bool { return len(shown(t, delivered(strings.Repeat("x", n))).ID) == n }},
		{What: "pairs of digits in a text", Most: 1000, Takes: func(t *testing.T, n int) bool { return len(shown(t, journal.Entry{Data: make([]byte, n)}).Text) == 2*n }},
		{What: "attempts within an entry", Most: 16, Takes: func(t *testing.T, n int) bool {
			return len(shown(t, journal.Entry{Attempts: slices.Repeat([]journal.Attempt{{Time: time.Now()}}, n)}).Attempts) == n
		}},
		{What: "attempts shown for a message", Most: 100, Takes: func(t *testing.T, n int) bool {
			tries := slices.Repeat([]journal.Entry{{ID: "m", Stage: journal.Try}}, n)
			return len(shown(t, append(tries, journal.Entry{ID: "m", Stage: journal.Final})...).Attempts) == n
		}},
		{What: "lines in the log", Most: 10, Takes: func(t *testing.T, n int) bool {
			core, logs := observer.New(zap.InfoLevel)
			h := start(t, nil, func(o *Options) { o.Log = zap.New(core) })
			for range n {
				h.Record(journal.Entry{Outcome: "failed"})
			}
			time.Sleep(time.Second)
			return logs.FilterMessage("an SMS failed").Len() == n
		}},
		{What: "a page", Most: 1000, Takes: func(t *testing.T, n int) bool {
			return search(start(t, memory(t)), make(chan struct{}, 1), "limit="+strconv.Itoa(n)) == http.StatusOK
		}},
		{What: "seconds of a search", Most: 24, Takes: func(t *testing.T, n int) bool {
			h := start(t, slowStore{memory(t), (time.Duration(n)*time.Second + 999*time.Millisecond) / 2}) // it lists two tables
			h.Record(delivered(1))
			return search(h, make(chan struct{}, 1), "") == http.StatusOK
		}},
		{What: "searches at one time", Most: 4, Takes: func(t *testing.T, n int) bool {
			h, slots := start(t, slowStore{memory(t), time.Minute}), make(chan struct{}, maxQueries)
			var earlier sync.WaitGroup
			defer earlier.Wait()
			for range n - 1 {
				earlier.Go(func() { search(h, slots, "") })
			}
			synctest.Wait()
			return search(h, slots, "") != http.StatusTooManyRequests
		}},
	})
}
