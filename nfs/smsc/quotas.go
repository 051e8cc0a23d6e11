package smsc

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

const (
	quotaInterval = time.Second
	// quotaWriters bounds the writes of one flush that are under way, and so share a commit.
	quotaWriters = 32
)

// quotas counts the waiting messages of each sender. A node keeps its changes in
// memory and adds them to the store once a second, so a message that is delivered
// in between costs no write. The count is exact on one node, and lags by that second
// in a set. What a crash loses is mended when the messages' validity has ended.
type quotas struct {
	m      *member.Member
	stored *member.Table[tally]
	// total returns about how many messages the set holds.
	total func() int

	mu       sync.Mutex
	accounts map[string]*account
}

// tally counts messages by the day, from 1970, on which their validity ends.
type tally struct {
	ByDay map[int64]int `json:"byDay"`
}

type account struct {
	changes tally
	// stored is what the store had at the last read or write, if known is set.
	stored int
	known  bool
}

func dayOf(t time.Time) int64 { return t.Unix() / int64(day/time.Second) }

// sum leaves out the days that are over. A node's part of a count may be negative.
func (t *tally) sum(today int64) (n int) {
	if t == nil {
		return 0
	}
	for d, count := range t.ByDay {
		if d >= today {
			n += count
		}
	}
	return n
}

func (t *tally) add(day int64, n int) {
	if t.ByDay == nil {
		t.ByDay = map[int64]int{}
	}
	if t.ByDay[day] += n; t.ByDay[day] == 0 {
		delete(t.ByDay, day)
	}
}

func (t *tally) expires() time.Time {
	var last int64
	for d := range t.ByDay {
		last = max(last, d)
	}
	return time.Unix((last+1)*int64(day/time.Second), 0)
}

func newQuotas(m *member.Member, total func() int) *quotas {
	stored := member.NewTable(m, member.Spec[tally]{Name: "quotas", Expires: (*tally).expires})
	return &quotas{m: m, stored: stored, total: total, accounts: map[string]*account{}}
}

func (q *quotas) account(name string) *account {
	a := q.accounts[name]
	if a == nil {
		a = new(account)
		q.accounts[name] = a
	}
	return a
}

// add changes a sender's count, whatever its limit.
func (q *quotas) add(name string, validUntil time.Time, n int) {
	if name == "" {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.account(name).changes.add(dayOf(validUntil), n)
}

// reserve counts one more message, and reports false if the sender has limit already.
func (q *quotas) reserve(ctx context.Context, name string, validUntil time.Time, limit int) (bool, error) {
	today := dayOf(q.m.Clock.Now())
	q.mu.Lock()
	defer q.mu.Unlock()
	a := q.account(name)
	// No sender has more than there are in all, which mostly spares the read.
	if q.total()+max(a.changes.sum(today), 0) >= limit {
		if !a.known {
			q.mu.Unlock()
			item, err := q.stored.Get(ctx, name)
			q.mu.Lock()
			if err != nil {
				return false, err
			}
			if a = q.account(name); !a.known {
				a.stored, a.known = item.Value.sum(today), true
			}
		}
		if a.stored+a.changes.sum(today) >= limit {
			return false, nil
		}
	}
	a.changes.add(dayOf(validUntil), 1)
	return true, nil
}

// start flushes until the member closes, and once more then.
func (q *quotas) start() {
	ctx := q.m.Context()
	q.m.Go(func() {
		for clock.Sleep(q.m.Clock, quotaInterval, ctx.Done()) {
			q.flush(ctx)
		}
		last, cancel := context.WithTimeout(context.WithoutCancel(ctx), quotaInterval)
		defer cancel()
		q.flush(last)
	})
}

func (q *quotas) flush(ctx context.Context) {
	var writing sync.WaitGroup
	slots := make(chan struct{}, quotaWriters)
	for name, changes := range q.takeChanges() {
		slots <- struct{}{}
		writing.Go(func() {
			defer func() { <-slots }()
			q.write(ctx, name, changes)
		})
	}
	writing.Wait()
}

// takeChanges copies the changes, and forgets the accounts that have none.
func (q *quotas) takeChanges() map[string]map[int64]int {
	q.mu.Lock()
	defer q.mu.Unlock()
	due := map[string]map[int64]int{}
	for name, a := range q.accounts {
		if len(a.changes.ByDay) == 0 {
			delete(q.accounts, name)
		} else {
			due[name] = maps.Clone(a.changes.ByDay)
		}
	}
	return due
}

// write leaves the changes for the next flush if it fails.
func (q *quotas) write(ctx context.Context, name string, changes map[int64]int) {
	today := dayOf(q.m.Clock.Now())
	item, err := q.stored.Update(ctx, name, func(old member.Item[tally]) (*tally, error) {
		next := old.Value
		if next == nil {
			next = new(tally)
		}
		for d, n := range changes {
			next.add(d, n)
		}
		if maps.DeleteFunc(next.ByDay, func(d int64, _ int) bool { return d < today }); len(next.ByDay) == 0 {
			return nil, nil
		}
		return next, nil
	})
	if err != nil {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	a := q.account(name)
	for d, n := range changes {
		a.changes.add(d, -n)
	}
	a.stored, a.known = item.Value.sum(today), true
}
