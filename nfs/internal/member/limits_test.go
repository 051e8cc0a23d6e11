package member

import (
	"context"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func TestLeaseThatIsNotRenewedLastsFiveSeconds(t *testing.T) {
	for after, status := range map[time.Duration]int{5*time.Second - time.Millisecond: 307, 5 * time.Second: 204, 5*time.Second + time.Millisecond: 204} {
		synctest.Test(t, func(t *testing.T) {
			a, b := startPair(t, nfs.Options{})
			a.loseStore()
			hold := a.hold(t, "x")
			time.Sleep(after)
			equal(t, "whether the holder goes on", hold.Err() == nil, status == 307)
			b.ask(t, sbi.OpUplinkSMS, "x", status)
		})
	}
}

func TestWriteThatOthersKeepBeatingIsTried32Times(t *testing.T) {
	for needed, status := range map[int]int{31: 0, 32: 0, 33: 503} {
		synctest.Test(t, func(t *testing.T) {
			a, b := startPair(t, nfs.Options{})
			tries := 0
			_, err := a.notes.Update(t.Context(), "x", func(Item[note]) (*note, error) {
				if tries++; tries < needed {
					b.put(t, "x", note{Text: "theirs"})
				}
				return &note{Text: "ours"}, nil
			})
			equal(t, "tries", tries, min(needed, 32))
			stored, _ := b.notes.Get(t.Context(), "x")
			equal(t, "whether it was written", stored.Value.Text == "ours", status == 0)
			if status == 0 {
				want(t, err, nil)
			} else {
				nftest.Expect(t, a.m.Fail(&sbi.Message{}, err), status, "NF_CONGESTION")
			}
		})
	}
}

func TestRecordBeyondTheStoresBoundsIsABadRequest(t *testing.T) {
	nf := startNF(t, "a", nfs.Options{}, Spec[note]{
		Append: func(data []byte, n *note) []byte { return append(data, n.Text...) },
	})
	text := strings.Repeat("x", 8<<20)
	for _, over := range []int{-1, 0, 1} {
		// The first byte of a record is its format.
		for id, n := range map[string]*note{text[:1024+over]: {}, "large": {Text: text[:len(text)-1+over]}} {
			if _, err := nf.notes.Put(t.Context(), id, n); over <= 0 {
				want(t, err, nil)
			} else {
				equal(t, "status", nf.m.Fail(&sbi.Message{}, err).Status, 400)
			}
		}
	}
}

func TestDrainWaitsForATransferUntilItsDeadline(t *testing.T) {
	const limit = 2 * time.Minute
	for takes, wanted := range map[time.Duration]error{limit - 2*drainPoll: nil, limit + time.Millisecond: context.DeadlineExceeded} {
		synctest.Test(t, func(t *testing.T) {
			nf := startNF(t, "a", nfs.Options{}, Spec[note]{})
			hold, began := nf.hold(t, "x"), time.Now()
			defer time.AfterFunc(takes, hold.Release).Stop()
			ctx, cancel := context.WithTimeout(t.Context(), limit)
			defer cancel()
			want(t, nf.Drain(ctx, false), wanted)
			if took := time.Since(began); took < min(takes, limit) || took > limit {
				t.Errorf("the drain took %v, and the transfer %v", took, takes)
			}
			nf.Close()
			want(t, hold.Err(), store.ErrLeaseLost)
		})
	}
}

func TestCallToAPeersURIFollowsThreeRedirects(t *testing.T) {
	for redirects, status := range map[int]int{2: 204, 3: 204, 4: 307} {
		calls := 0
		m := New(sbi.NFTypeNEF, nfs.Options{Outgoing: sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
			equal(t, "path", req.Path, "/"+strconv.Itoa(calls))
			if calls++; calls > redirects {
				return &sbi.Message{Status: 204}
			}
			return nftest.With(&sbi.Message{Status: 307}, sbi.HeaderLocation, "/"+strconv.Itoa(calls))
		})})
		equal(t, "status", m.CallURI(t.Context(), Target{URI: "http://smf.test/0"}, &sbi.Message{Method: "POST"}).Status, status)
		equal(t, "calls", calls, min(redirects, 3)+1)
	}
}
