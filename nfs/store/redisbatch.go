package store

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/redis/rueidis"
)

func (r *redis) Put(ctx context.Context, key Key, record Record, cond Condition) error {
	return put(ctx, r, key, record, cond)
}

func (r *redis) Delete(ctx context.Context, key Key, cond Condition) error {
	return remove(ctx, r, key, cond)
}

func (r *redis) Apply(ctx context.Context, b *Batch) error {
	if err := b.validate(); err != nil {
		return err
	}
	if len(b.Writes) == 0 {
		if b.Release == nil {
			return nil
		}
		return r.Release(ctx, *b.Release)
	}
	shard := shardOf(b.Writes[0].Key)
	spans := b.Release != nil && shardOf(b.Release.Key) != shard ||
		slices.ContainsFunc(b.Writes[1:], func(w Write) bool { return shardOf(w.Key) != shard })
	if spans && r.cluster.Load() {
		return r.applyAcrossShards(ctx, b)
	}
	c := r.batchCall(b, false)
	r.run(ctx, c)
	return b.settle(c)
}

// batchCall lays out a batch that has a write for batchScript.
func (r *redis) batchCall(b *Batch, checkOnly bool) *call {
	c := &call{shard: shardOf(b.Writes[0].Key), script: batchScript, writes: !checkOnly, replicated: !checkOnly,
		keys: make([]string, 0, 5*len(b.Writes)+1), args: make([]string, 2, 8*len(b.Writes)+2)}
	if checkOnly {
		c.args[0] = "check"
	} else if b.Drains {
		c.args[0] = "drain"
	}
	for i := range b.Writes {
		w := &b.Writes[i]
		shard := shardOf(w.Key)
		lease, expected, token, data, optional := r.tablesKey(shard), "any", "", "", ""
		if !w.Cond.AnyVersion {
			expected = w.Cond.Version.stored()
		}
		if w.Cond.Lease != nil {
			lease, token = r.leaseKey(shard, w.Cond.Lease.Key), w.Cond.Lease.Token.stored()
		}
		if !w.deletes() {
			data = rueidis.BinaryString(encodeRecord(w.Record))
		}
		if w.Optional {
			optional = "1"
		}
		c.keys = append(c.keys, r.recordKey(shard, w.Key), r.idsKey(shard, w.Key.Table), r.dueKey(shard, w.Key.Table), r.tablesKey(shard), lease)
		c.args = append(c.args, w.Key.Table, w.Key.ID, expected, token, data,
			strconv.FormatUint(dueMillis(w.Record.Due), 10), strconv.Itoa(w.MaxInGroup), optional)
	}
	if b.Release != nil {
		c.keys, c.args[1] = append(c.keys, r.leaseKey(shardOf(b.Release.Key), b.Release.Key)), b.Release.Token.stored()
	}
	return c
}

// outcomes are the refusals among the letters that batchScript answers. The
// others are 'c' for a record that was created and 'w' for any other write.
var outcomes = map[byte]error{'C': ErrConflict, 'L': ErrLeaseLost, 'F': ErrGroupFull}

// settle sets the outcome of each write from the answer to its batchCall.
func (b *Batch) settle(c *call) error {
	if c.err != nil {
		return c.err
	}
	answer, err := c.reply.ToString()
	if err != nil || len(answer) > len(b.Writes) {
		return fmt.Errorf("%w: a script in Redis answered %.32q", ErrUncertain, answer)
	}
	for i, letter := range []byte(answer) {
		w := &b.Writes[i]
		if w.Created, w.Refusal = letter == 'c', outcomes[letter]; w.Refusal != nil && !w.Optional {
			return w.Refusal
		}
	}
	return nil
}
