package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"
)

// askShards makes one call in each shard, in one round trip, and returns their
// lists of strings. The error is that of the first shard that failed.
func (r *redis) askShards(ctx context.Context, ask func(shard int) call) (answers [shards][]string, err error) {
	calls := make([]*call, shards)
	for shard := range shards {
		c := ask(shard)
		c.shard, calls[shard] = shard, &c
	}
	r.run(ctx, calls...)
	for shard, c := range calls {
		if c.err == nil {
			answers[shard], c.err = c.reply.AsStrSlice()
		}
		err = cmp.Or(err, c.err)
	}
	return answers, err
}

// share is how much to ask of each shard so that together they nearly always fill a limit.
func share(limit int) int { return 2*limit/shards + 8 }

// Due still reports the records of the other shards if one cannot be reached.
func (r *redis) Due(ctx context.Context, table string, now time.Time, limit int) ([]string, error) {
	answers, err := r.askDue(ctx, table, strconv.FormatInt(now.UnixMilli(), 10), strconv.Itoa(share(limit)))
	type dueID struct {
		id string
		at float64
	}
	var due []dueID
	for _, answer := range answers {
		for i := 0; i+1 < len(answer); i += 2 {
			at, _ := strconv.ParseFloat(answer[i+1], 64) // a score is always a number
			due = append(due, dueID{answer[i], at})
		}
	}
	slices.SortFunc(due, func(a, b dueID) int { return cmp.Compare(a.at, b.at) })
	var ids []string
	for _, d := range due[:min(len(due), limit)] {
		ids = append(ids, d.id)
	}
	return ids, err
}

// askDue returns lists of IDs and due times. Outside a cluster, one script reads all shards.
func (r *redis) askDue(ctx context.Context, table, now, each string) (answers [][]string, err error) {
	perCall := shards
	if r.cluster.Load() {
		perCall = 1
	}
	var calls []*call
	for first := 0; first < shards; first += perCall {
		c := &call{shard: first, script: dueScript, args: []string{table, now, each, strconv.Itoa(perCall)}}
		for shard := first; shard < first+perCall; shard++ {
			c.keys = append(c.keys, r.dueKey(shard, table))
		}
		calls = append(calls, c)
	}
	r.run(ctx, calls...)
	for _, c := range calls {
		if errors.Is(c.err, errMigrating) {
			// This may report a leased record, which its reader then fails to acquire.
			c = &call{shard: c.shard, command: "ZRANGEBYSCORE", keys: c.keys, args: []string{"-inf", now, "LIMIT", "0", each}}
			r.run(ctx, c)
			ids, _ := c.reply.AsStrSlice()
			for _, id := range ids {
				answers = append(answers, []string{id, now})
			}
		} else if c.err == nil {
			answer, _ := c.reply.AsStrSlice()
			answers = append(answers, answer)
		}
		err = cmp.Or(err, c.err)
	}
	return answers, err
}

func (r *redis) List(ctx context.Context, table, prefix, cursor string, limit int) (Page, error) {
	if key := (Key{table, prefix}); key.group() != key {
		if page, err := r.listGroup(ctx, key, cursor, max(limit, 1)); !errors.Is(err, errMigrating) {
			return page, err
		}
	}
	ids, more, err := r.listIDs(ctx, table, prefix, cursor, max(limit, 1))
	if err != nil {
		return Page{}, err
	}
	calls := make([]*call, len(ids))
	for i, id := range ids {
		calls[i] = r.getCall(Key{table, id})
	}
	r.run(ctx, calls...)
	var page Page
	for i, c := range calls {
		record, err := c.record()
		if err != nil {
			return Page{}, err
		}
		if record.Version != Absent {
			page.Entries = append(page.Entries, Entry{ids[i], record})
		}
	}
	if more {
		page.Next = ids[len(ids)-1]
	}
	return page, nil
}

// listGroup asks the one shard that has the IDs with a prefix, in one round trip.
func (r *redis) listGroup(ctx context.Context, prefix Key, cursor string, limit int) (page Page, err error) {
	shard := shardOf(prefix)
	c := &call{shard: shard, script: rangeScript, keys: []string{r.idsKey(shard, prefix.Table), r.recordKey(shard, Key{Table: prefix.Table})},
		args: []string{"[" + listStart(prefix.ID, cursor), lexEnd(prefix.ID), strconv.Itoa(limit)}}
	if r.run(ctx, c); c.err != nil {
		return Page{}, c.err
	}
	answer, err := c.reply.AsStrSlice()
	if len(answer)%2 == 1 {
		page.Next = answer[len(answer)-3]
	}
	for ; err == nil && len(answer) >= 2; answer = answer[2:] {
		if answer[1] != "" {
			entry := Entry{ID: answer[0]}
			entry.Record, err = decodeRecord([]byte(answer[1]))
			page.Entries = append(page.Entries, entry)
		}
	}
	return page, err
}

func (r *redis) Count(ctx context.Context, table, group string) (total int, err error) {
	var calls []*call
	if shard := shardOf(Key{table, group}); group != "" {
		prefix := group + GroupSeparator
		calls = []*call{{shard: shard, command: "ZLEXCOUNT", keys: []string{r.idsKey(shard, table)}, args: []string{"[" + prefix, lexEnd(prefix)}}}
	} else {
		for shard := range shards {
			calls = append(calls, &call{shard: shard, command: "ZCARD", keys: []string{r.idsKey(shard, table)}})
		}
	}
	r.run(ctx, calls...)
	for _, c := range calls {
		if err = cmp.Or(err, c.err); c.err == nil {
			n, _ := c.reply.AsInt64()
			total += int(n)
		}
	}
	return total, err
}

// listIDs merges the shards' first IDs, as far as no shard can have one missing.
func (r *redis) listIDs(ctx context.Context, table, prefix, cursor string, limit int) (ids []string, more bool, err error) {
	each := share(limit)
	args := []string{"[" + listStart(prefix, cursor), lexEnd(prefix), "LIMIT", "0", strconv.Itoa(each)}
	answers, err := r.askShards(ctx, func(shard int) call {
		return call{command: "ZRANGEBYLEX", keys: []string{r.idsKey(shard, table)}, args: args}
	})
	ids = slices.Concat(answers[:]...)
	slices.Sort(ids)
	for _, answer := range answers {
		if len(answer) == each {
			last, _ := slices.BinarySearch(ids, answer[each-1])
			ids, more = ids[:min(last+1, len(ids))], true
		}
	}
	return ids[:min(len(ids), limit)], more || len(ids) > limit, err
}

// lexEnd returns the bound of ZRANGEBYLEX that follows all IDs with a prefix.
func lexEnd(prefix string) string {
	for strings.HasSuffix(prefix, "\xff") {
		prefix = prefix[:len(prefix)-1]
	}
	if prefix == "" {
		return "+"
	}
	end := []byte("(" + prefix)
	end[len(end)-1]++
	return string(end)
}

func (r *redis) Tables(ctx context.Context) (map[string]int, error) {
	answers, err := r.askShards(ctx, func(shard int) call {
		return call{command: "SMEMBERS", keys: []string{r.tablesKey(shard)}}
	})
	if err != nil {
		return nil, err
	}
	var calls []*call
	for shard, tables := range answers {
		for _, table := range tables {
			calls = append(calls, &call{shard: shard, command: "ZCARD", keys: []string{r.idsKey(shard, table)}})
		}
	}
	r.run(ctx, calls...)
	counts := map[string]int{}
	for i, table := range slices.Concat(answers[:]...) {
		if calls[i].err != nil {
			return nil, calls[i].err
		}
		if n, _ := calls[i].reply.AsInt64(); n > 0 {
			counts[table] += int(n)
		}
	}
	return counts, nil
}
