package history

import (
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const supi, gpsi = "imsi-001010000000001", "msisdn-15550100001"

// faultyStore fails or stalls its writes on demand.
type faultyStore struct {
	store.Store
	failure atomic.Pointer[error]
	stall   chan struct{}
}

func (s *faultyStore) Put(ctx context.Context, key store.Key, r store.Record, c store.Condition) error {
	if s.stall != nil {
		<-s.stall
	}
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return s.Store.Put(ctx, key, r, c)
}

func memory(t testing.TB) *faultyStore {
	s, err := store.Open("memory", store.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return &faultyStore{Store: s}
}

func start(t testing.TB, s store.Store, change ...func(*Options)) *History {
	o := Options{Store: s, Node: "a", MaxAge: time.Hour, MaxEntries: 100_000, MaxRequests: 100}
	for _, c := range change {
		c(&o)
	}
	h := New(o)
	t.Cleanup(h.Close)
	return h
}

func ids(t *testing.T, h *History, q Query) (found []string) {
	t.Helper()
	if err := h.Each(t.Context(), q, func(e Entry) bool { found = append(found, e.ID); return true }); err != nil {
		t.Fatal(err)
	}
	return found
}

func delivered(id any) journal.Entry {
	return journal.Entry{NF: "SMSF", Direction: journal.MT, Outcome: "accepted", ID: fmt.Sprint(id)}
}

func rpData(t testing.TB, text string) []byte {
	tpdu, err := (&sms.Submit{Destination: sms.Address{Type: sms.NumberInternational, Value: "15550100002"}, UserData: sms.UserData{Data: []byte(text)}}).Encode()
	if err != nil {
		t.Fatal(err)
	}
	rpdu, err := sms.RP{Type: sms.RPData, Direction: sms.FromPhone, Destination: sms.Address{Value: "1"}, TPDU: tpdu}.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return rpdu
}

func TestEntriesOfAllNodesComeNewestFirstInPages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := memory(t)
		nodes := []*History{start(t, s), start(t, s), start(t, s)}
		var want, got []string
		for i := range 500 {
			e := delivered(i)
			if i%7 == 0 {
				e.Direction = journal.Request
			}
			nodes[i*i%3].Record(e)
			want = slices.Insert(want, 0, e.ID)
			time.Sleep(17 * time.Millisecond)
		}
		time.Sleep(time.Second) // which is all that a write may wait
		for q := (Query{}); ; {
			page, err := nodes[2].Find(t.Context(), q, 33)
			if err != nil {
				t.Fatal(err)
			}
			for _, e := range page.Entries {
				got, q.Until = append(got, e.ID), e.Time
			}
			if page.Next == "" {
				break
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %v", got)
		}
	})
}

func TestQueriesSelect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, began := start(t, memory(t)), time.Now()
		for _, e := range []journal.Entry{
			{ID: "1", NF: "SMSF", Direction: journal.MO, Outcome: "accepted", SUPI: supi, GPSI: gpsi, RPDU: rpData(t, "hi")},
			{ID: "2", NF: "SMS_IWMSC", Direction: journal.MT, Outcome: "expired", From: "7000", To: "+15550100001", Application: "alerts"},
			{ID: "3", NF: "SMSF", Direction: journal.MT, Outcome: "failed", SUPI: supi},
			{ID: "4", NF: "NEF", Direction: journal.Uplink, Outcome: "delivered", SUPI: supi + "1", GPSI: "extid-m1@example.net"},
		} {
			h.Record(e)
			time.Sleep(time.Minute)
		}
		for q, want := range map[Query]string{
			{Subscriber: supi}: "3 2 1", {Subscriber: " 1 (555) 010-0001"}: "3 2 1", {Subscriber: "MSISDN-15550100001"}: "3 2 1",
			{Subscriber: "+15550100002"}: "1", {Subscriber: "alerts"}: "2", {Subscriber: "m1@example.net"}: "4", {Subscriber: "1555"}: "",
			{ID: "2"}: "2", {Outcome: "expired"}: "2", {OnlyFailed: true}: "3 2", {NF: "smsf", Direction: "mo"}: "1",
			{Since: began.Add(time.Minute), Until: began.Add(3 * time.Minute)}: "3 2", {Since: began.AddDate(900, 0, 0)}: "",
		} {
			if got := strings.Join(ids(t, h, q), " "); got != want {
				t.Errorf("%+v gives %q, not %q", q, got, want)
			}
		}
	})
}

func TestNumberFindsTheEntriesOfAnSMSFThatKnowsOnlyTheSUPI(t *testing.T) {
	for _, centre := range []journal.Entry{
		{Direction: journal.MT, From: "+15550100002", To: "+15550100001"},
		{Direction: journal.Submit, From: "+15550100001", To: "+15550100002"},
	} {
		h := start(t, memory(t))
		h.Record(journal.Entry{ID: "1", NF: "SMSF", Direction: journal.MT, Outcome: "failed", SUPI: supi})
		centre.ID, centre.NF, centre.SUPI = "2", "SMS_IWMSC", supi
		h.Record(centre)
		for number, want := range map[string]string{"+15550100001": "2 1", "+15550100002": "2"} {
			if got := strings.Join(ids(t, h, Query{Subscriber: number}), " "); got != want {
				t.Errorf("after %s, %s gives %q, not %q", centre.Direction, number, got, want)
			}
		}
	}
}

func TestLastEntryHasTheAttemptsOfEveryNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := memory(t)
		a, b := start(t, s), start(t, s)
		for _, step := range []struct {
			node        *History
			id, outcome string
		}{{a, "m", "absent"}, {a, "other", "refused"}, {b, "m", "memory_full"}} {
			step.node.Record(journal.Entry{ID: step.id, Stage: journal.Try, Outcome: step.outcome})
			time.Sleep(10 * time.Minute)
		}
		a.Record(journal.Entry{ID: "m", Stage: journal.Final, Outcome: "expired", Took: 30 * time.Minute})
		page, err := a.Find(t.Context(), Query{Outcome: "expired", Since: time.Now().Add(-time.Minute)}, 1)
		if err != nil || len(page.Entries) != 1 || page.Next != "" {
			t.Fatal(page, err)
		}
		if e := page.Entries[0]; len(e.Attempts) != 2 || e.Attempts[0].Outcome != "absent" || e.Attempts[1].Outcome != "memory_full" || e.Advice == "" {
			t.Fatalf("%+v", e)
		}
	})
}

func TestBoundsOfCountAndAgeHoldAcrossTheSet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, small := memory(t), func(o *Options) { o.MaxEntries = 1000 }
		nodes := []*History{start(t, s, small), start(t, s, small)}
		for i := range 5000 {
			nodes[i%2].Record(delivered(i))
			time.Sleep(3 * time.Millisecond)
		}
		for range 3000 {
			nodes[0].Record(journal.Entry{Direction: journal.Request, Outcome: "failed"})
		}
		time.Sleep(time.Minute)
		transfers, requests := ids(t, nodes[1], Query{NF: "SMSF"}), ids(t, nodes[1], Query{Direction: journal.Request})
		if len(transfers) < 1000 || len(transfers) > 1100 || transfers[0] != "4999" || len(requests) < 100 || len(requests) > 110 {
			t.Fatalf("%d transfers and %d requests are kept", len(transfers), len(requests))
		}
		time.Sleep(time.Hour)
		if tables, _ := s.Tables(t.Context()); len(tables) != 1 {
			t.Fatalf("after maxAge the store has %v", tables)
		}
	})
}

func TestFailedStoreCostsNoEntryUntilTheBound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := memory(t)
		h := start(t, s)
		s.failure.Store(&store.ErrUnavailable)
		for i := range 3 {
			h.Record(delivered(i))
			time.Sleep(time.Minute)
		}
		s.failure.Store(nil)
		if got := ids(t, h, Query{}); !slices.Equal(got, []string{"2", "1", "0"}) {
			t.Fatal(got)
		}
	})
}

func TestStalledStoreHoldsUpNoMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := memory(t)
		s.stall = make(chan struct{})
		h, e := start(t, s), delivered(strings.Repeat("x", 1000))
		h.Record(e)
		time.Sleep(time.Second)
		const total = 2 * maxPendingBytes / maxFieldBytes
		for range total - 1 {
			h.Record(e) // the bubble would report a deadlock
		}
		close(s.stall)
		time.Sleep(time.Second)
		if kept, dropped := len(ids(t, h, Query{})), int(h.dropped.Load()); dropped == 0 || kept+dropped != total {
			t.Fatalf("of %d, %d are kept and %d dropped", total, kept, dropped)
		}
	})
}

func TestTextIsKeptOnlyOnRequest(t *testing.T) {
	for _, keep := range []bool{false, true} {
		s := memory(t)
		h := start(t, s, func(o *Options) { o.Text = keep })
		h.Record(journal.Entry{RPDU: rpData(t, "private")})
		h.Record(journal.Entry{Data: []byte{0xca, 0xfe}})
		h.flush()
		page, _ := start(t, s, func(o *Options) { o.Text = true }).Find(t.Context(), Query{}, 2)
		if got := page.Entries[1].Text + page.Entries[0].Text; got != map[bool]string{true: "privatecafe"}[keep] {
			t.Errorf("with Text %v the store has %q", keep, got)
		}
	}
}

func TestCellsStayText(t *testing.T) {
	h := start(t, memory(t))
	h.Record(journal.Entry{From: "=1+1", To: "+15550100001", ID: "0012345678", Application: "a; @x\n-1", Peer: "\t=x", SUPI: supi, Cause: "TRUE", Operation: "Mar-1"})
	var out bytes.Buffer
	if err := h.writeCSV(t.Context(), Query{}, math.MaxInt, &out); err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(&out).ReadAll()
	if err != nil || len(rows) != 2 {
		t.Fatal(rows, err)
	}
	for column, want := range map[string]string{"from": "'=1+1", "to": "'+15550100001", "id": "'0012345678", "application": "a; '@x\n'-1", "peer": "'\t'=x", "supi": supi, "cause": "'TRUE", "operation": "'Mar-1"} {
		if got := rows[1][slices.Index(csvColumns, column)]; got != want {
			t.Errorf("%s is %q, not %q", column, got, want)
		}
	}
}

func TestFailuresAreLoggedAtABoundedRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.InfoLevel)
		h := start(t, nil, func(o *Options) { o.Log = zap.New(core) })
		time.Sleep(time.Second)
		h.Record(delivered(0))
		for range 1000 {
			h.Record(journal.Entry{Outcome: "failed", Cause: "unreachable", SUPI: supi})
		}
		time.Sleep(2 * failureWindow)
		lines := logs.All()
		if len(lines) != maxFailureLines+1 || lines[0].ContextMap()["subscriber"] != supi || lines[maxFailureLines].ContextMap()["count"] != int64(1000-maxFailureLines) {
			t.Fatal(lines)
		}
	})
}

func TestEveryFailureSaysWhatToDo(t *testing.T) {
	for _, table := range []map[string]meaning{smsOutcomes, packetOutcomes} {
		for outcome, m := range table {
			if isFailure(outcome) != (m.advice != "") {
				t.Errorf("%s: %+v", outcome, m)
			}
		}
	}
}

func TestExplanationSaysEachThingOnce(t *testing.T) {
	centre := func(outcome, detail string) journal.Entry {
		return journal.Entry{NF: "SMS_IWMSC", Direction: journal.MT, Stage: journal.Try, Outcome: outcome, Detail: detail}
	}
	for want, e := range map[string]journal.Entry{
		"The phone cannot be reached.": centre("absent", "the phone cannot be reached"),
		"The phone's memory is full.":  centre("memory_full", "the phone's memory is full"),
		"The device is asleep or out of coverage. The AMF answered 504 UE_NOT_REACHABLE.": {
			Direction: journal.Downlink, Outcome: "not_reachable", Detail: "the answer was 504 UE_NOT_REACHABLE: the AMF answered 504 UE_NOT_REACHABLE"},
		"The NEF does not know this session. It has ended (404 CONTEXT_NOT_FOUND).": {
			Direction: journal.Uplink, Outcome: "no_context", Detail: "404 CONTEXT_NOT_FOUND: it has ended"},
	} {
		if got, _ := explain(&e); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestBadQueriesAreRefused(t *testing.T) {
	for query, valid := range map[string]bool{
		"subscriber=+1555&since=1h&until=2026-03-01T14:00:00+02:00&id=": true, "format=CSV&limit=5000": true, "since=2d": true,
		"supi=x": false, "limit=0": false, "limit=1001": false, "since=yesterday": false, "outcome=lost": false, "cursor=x": false, "format=xml": false, "failed=1": false,
	} {
		var args fasthttp.Args
		args.Parse(query)
		if _, err := readRequest(&args, time.Now()); valid != (err == nil) {
			t.Errorf("%s: %v", query, err)
		}
	}
}

func TestDamagedBatchIsSkippedAndReported(t *testing.T) {
	s := memory(t)
	h := start(t, s)
	h.Record(delivered(1))
	key := store.Key{Table: h.transfers.table, ID: batchID{time.Now().UnixNano(), 1}.String()}
	if err := s.Put(t.Context(), key, store.Record{Value: []byte{format + 1}, Version: 1}, store.Condition{}); err != nil {
		t.Fatal(err)
	}
	if page, err := h.Find(t.Context(), Query{}, 10); err != nil || len(page.Entries) != 1 || page.Unreadable != 1 {
		t.Fatal(page, err)
	}
}

func FuzzDecodeBatch(f *testing.F) {
	f.Add(appendEntry([]byte{1, 'a', 5, 0}, &journal.Entry{SUPI: supi, Attempts: []journal.Attempt{{Outcome: "sent"}}}, false))
	f.Fuzz(func(_ *testing.T, data []byte) { _ = decodeBatch(data, func(r *record) { new(History).show(r) }) })
}

// BenchmarkRecord covers an SMSF's entry from Record to the store.
func BenchmarkRecord(b *testing.B) {
	h := start(b, memory(b), func(o *Options) { o.MaxEntries = 1_000_000 })
	e := journal.Entry{NF: "SMSF", Direction: journal.MO, Outcome: "accepted", RPDU: rpData(b, "meter 0042"), Attempts: []journal.Attempt{{Outcome: "sent", Peer: "SMS_IWMSC"}}}
	var supis, gpsis []string
	for i := range 10_000 {
		supis, gpsis = append(supis, fmt.Sprintf("imsi-00101%010d", i*7919)), append(gpsis, fmt.Sprintf("msisdn-1555%07d", i*997))
	}
	for i := 0; b.Loop(); i++ {
		e.SUPI, e.GPSI, e.Took, e.Attempts[0].Time = supis[i%len(supis)], gpsis[i%len(gpsis)], time.Duration(i%977)*time.Microsecond, time.Now()
		if h.Record(e); i%2000 == 0 {
			h.flush()
		}
	}
	began, stored, entries := time.Now(), 0, len(slices.Collect(func(yield func(Entry) bool) { _ = h.Each(b.Context(), Query{Subscriber: supis[1]}, yield) }))
	b.ReportMetric(float64(time.Since(began).Milliseconds()), "search-ms")
	page, _ := h.options.Store.List(b.Context(), h.transfers.table, "", "", math.MaxInt32)
	for _, batch := range page.Entries {
		stored += len(batch.Value)
	}
	b.ReportMetric(float64(stored)/float64(max(entries, 1)*len(supis)), "stored-B/entry")
}
