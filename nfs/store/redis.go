package store

import (
	"context"
	"encoding/binary"
	"fmt"
	"strconv"
	"time"

	"github.com/redis/rueidis"
)

// redis is a single server, a master that Sentinel names, or a cluster.
type redis struct{ link }

func openRedis(location string, o Options) (Store, error) {
	u, err := parseRedisURL(location)
	if err != nil {
		return nil, err
	}
	r := &redis{link{prefix: u.prefix(), timeout: o.Timeout, log: o.Logger, mustExist: o.MustExist}}
	r.skipWait.Store(o.SkipReplicas)
	if r.option, err = u.clientOption(o); err == nil {
		err = r.open()
	}
	if err == nil && o.MustExist && r.isBlank() {
		r.Close()
		err = fmt.Errorf("there is no store there with the prefix %q", r.prefix)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the store in Redis at %s: %w", u.addresses[0], err)
	}
	if !o.MustExist {
		r.goroutines.Go(func() { monitor(r.ctx, nil, nil, r.finishOverdueIntents) })
	}
	return r, nil
}

// isBlank reports whether Redis is known to hold nothing of a store.
func (r *redis) isBlank() bool {
	if found, err := r.readLayout(); err != nil || found != "" {
		return false
	}
	tables, err := r.Tables(r.ctx)
	return err == nil && len(tables) == 0
}

func (r *redis) Shared() bool { return true }

func (r *redis) Get(ctx context.Context, key Key) (Record, error) {
	c := r.getCall(key)
	r.run(ctx, c)
	return c.record()
}

func (r *redis) getCall(key Key) *call {
	shard := shardOf(key)
	return &call{shard: shard, command: "GET", keys: []string{r.recordKey(shard, key)}}
}

func (c *call) record() (Record, error) {
	if c.err != nil {
		return Record{}, c.err
	}
	data, err := c.reply.AsBytes()
	if err != nil && !rueidis.IsRedisNil(err) {
		return Record{}, err
	}
	return decodeRecord(data)
}

// stored returns a version as GETRANGE reads it from the start of a key.
func (v Version) stored() string {
	if v == Absent {
		return ""
	}
	return string(binary.BigEndian.AppendUint64(nil, uint64(v)))
}

func (c *call) verdict() error {
	if c.err != nil {
		return c.err
	}
	if answer, err := c.reply.AsInt64(); err != nil || answer == 0 {
		return err
	}
	return ErrLeaseLost
}

// millis rounds up, so that a lease never ends before its holder thinks it does.
func millis(ttl time.Duration) string {
	return strconv.FormatInt((ttl + time.Millisecond - 1).Milliseconds(), 10)
}

func (r *redis) Acquire(ctx context.Context, lease Lease, ttl time.Duration) (string, Record, error) {
	shard := shardOf(lease.Key)
	c := &call{shard: shard, script: acquireScript, replicated: true,
		keys: []string{r.leaseKey(shard, lease.Key), r.recordKey(shard, lease.Key)},
		args: []string{lease.Token.stored(), lease.Holder, millis(ttl)}}
	if r.run(ctx, c); c.err != nil {
		return "", Record{}, c.err
	}
	answer, err := c.reply.AsStrSlice()
	if err != nil || len(answer) != 2 {
		return "", Record{}, errDamaged
	}
	if answer[1] == "" {
		return answer[0], Record{}, nil
	}
	record, err := decodeRecord([]byte(answer[1]))
	return answer[0], record, err
}

func (r *redis) Renew(ctx context.Context, leases []Lease, ttl time.Duration) []error {
	calls := make([]*call, len(leases))
	for i, lease := range leases {
		calls[i] = r.renewCall(lease, ttl)
	}
	r.run(ctx, calls...)
	errs := make([]error, len(calls))
	for i, c := range calls {
		errs[i] = c.verdict()
	}
	return errs
}

func (r *redis) Release(ctx context.Context, lease Lease) error {
	c := r.renewCall(lease, 0)
	r.run(ctx, c)
	return c.err
}

func (r *redis) renewCall(lease Lease, ttl time.Duration) *call {
	shard := shardOf(lease.Key)
	return &call{shard: shard, script: renewScript, keys: []string{r.leaseKey(shard, lease.Key)},
		args: []string{lease.Token.stored(), millis(ttl)}}
}
