package store

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// commitsOf queues writes of the given sizes behind a commit that is under way,
// and returns how many commits they take.
func commitsOf(t *testing.T, sizes []int, whileQueued func(*folder)) (commits int) {
	f := open(t, t.TempDir(), Options{}).(*observed).Batcher.(*folder)
	write := func(id, size int) *pendingBatch {
		return pending(Key{"t", strconv.Itoa(id)}, Record{Value: make([]byte, size), Version: 1})
	}
	// The committer takes this one first, and waits for the test to hear its outcome.
	first := write(-1, 0)
	first.done = make(chan error)
	want(t, f.enqueue(t.Context(), first), nil)
	testenv.Eventually(t, "the first write is committed", func() bool {
		r, _ := f.Get(t.Context(), first.Writes[0].Key)
		return r.Version != Absent
	})
	want(t, f.db.View(func(tx *bolt.Tx) error { commits = -tx.ID(); return nil }), nil)

	var writes []*pendingBatch
	for i, size := range sizes {
		writes = append(writes, write(i, size))
	}
	queued := min(len(writes), cap(f.writes))
	for _, w := range writes[:queued] {
		want(t, f.enqueue(t.Context(), w), nil)
	}
	func() {
		defer func() { want(t, <-first.done, nil) }()
		whileQueued(f)
	}()
	for _, w := range writes[queued:] {
		want(t, f.enqueue(t.Context(), w), nil)
	}
	for _, w := range writes {
		want(t, <-w.done, nil)
	}
	want(t, f.db.View(func(tx *bolt.Tx) error { commits += tx.ID(); return nil }), nil)
	return commits
}

func TestCommitTakes1024WritesAndFurtherWritersWaitUntilTheirDeadline(t *testing.T) {
	t.Parallel()
	for writes, wanted := range map[int]int{1023: 1, 1024: 1, 1025: 2} {
		commits := commitsOf(t, make([]int, writes), func(f *folder) {
			if writes < 1024 {
				return
			}
			ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
			defer cancel()
			want(t, f.Put(ctx, Key{"t", "late"}, record(""), always), context.DeadlineExceeded)
		})
		if commits != wanted {
			t.Errorf("%d writes took %d commits, want %d", writes, commits, wanted)
		}
	}
}

func TestCommitTakesNoMoreWritesOnceItHas16MiB(t *testing.T) {
	t.Parallel()
	for over, wanted := range map[int]int{-1: 1, 0: 2, 1: 2} {
		if commits := commitsOf(t, []int{8 << 20, 4 << 20, 4<<20 + over, 0}, func(*folder) {}); commits != wanted {
			t.Errorf("a write behind 16 MiB and %d bytes made it %d commits, want %d", over, commits, wanted)
		}
	}
}

func TestUpTo64MastersOfAClusterHoldShards(t *testing.T) {
	for _, masters := range []int{3, 16, 32, 63, 64, 65, 128} {
		held := map[int]int{} // with the slots split evenly
		for _, tag := range shardTags() {
			held[clusterSlot(strings.Trim(tag, ":{}"))*masters/clusterSlots]++
		}
		// A master's range may fall between two shards' slots, unless the ranges line up.
		least := min(masters, 64) * 3 / 4
		if 64%masters == 0 || masters%64 == 0 {
			least = min(masters, 64)
		}
		if len(held) < least || len(held) > 64 || slices.Max(slices.Collect(maps.Values(held))) > 64/masters+2 {
			t.Errorf("of %d masters, %d hold shards: %v", masters, len(held), held)
		}
	}
}

// slowRedis plays an empty server that takes a while over each call about a record.
func slowRedis(conn net.Conn, takes time.Duration) {
	defer conn.Close()
	for in := bufio.NewReader(conn); ; {
		var count, length int
		if _, err := fmt.Fscanf(in, "*%d\r\n", &count); err != nil {
			return
		}
		words := make([]string, count)
		for i := range words {
			_, _ = fmt.Fscanf(in, "$%d\r\n", &length) // a failure ends the next round
			word := make([]byte, length+2)
			_, _ = io.ReadFull(in, word)
			words[i] = string(word[:length])
		}
		if strings.Contains(strings.Join(words, " "), ":r:") {
			time.Sleep(takes)
		}
		fmt.Fprint(conn, cmp.Or(map[string]string{"HELLO": "%1\r\n+proto\r\n:3", "GET": "_", "EVALSHA": "+w", "INFO": "+role:master", "CLUSTER": "-ERR no cluster"}[words[0]], ":0"), "\r\n")
	}
}

func TestCallToRedisTakesASecondAtMost(t *testing.T) {
	// An answer and a deadline at the same instant may come in either order.
	for takes, wanted := range map[time.Duration][2]error{
		time.Second - time.Nanosecond: {nil, nil},
		time.Second + time.Nanosecond: {ErrUnavailable, ErrUncertain},
	} {
		synctest.Test(t, func(t *testing.T) {
			u, _ := parseRedisURL("redis://127.0.0.1")
			r := &redis{link{prefix: "p", timeout: DefaultTimeout, log: zap.NewNop()}}
			r.option, _ = u.clientOption(Options{Timeout: DefaultTimeout})
			r.option.DialCtxFn = func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error) {
				near, far := net.Pipe()
				go slowRedis(far, takes)
				return near, nil
			}
			want(t, r.open(), nil)
			defer func() { r.Close(); time.Sleep(time.Minute) }() // the client's goroutines end after a sleep
			for i, call := range []func() error{
				func() error { _, err := r.Get(t.Context(), Key{"t", "x"}); return err },
				func() error { return r.Put(t.Context(), Key{"t", "x"}, record(""), always) },
			} {
				began := time.Now()
				if want(t, call(), wanted[i]); time.Since(began) != min(takes, time.Second) {
					t.Errorf("the call took %v, and Redis %v", time.Since(began), takes)
				}
				time.Sleep(2 * probeInterval)
			}
		})
	}
}
