package store

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"
)

// link is the way to Redis. A shard whose server has failed is refused at once,
// with nothing sent, until a probe reaches it again.
type link struct {
	option  rueidis.ClientOption
	prefix  string
	timeout time.Duration
	log     *zap.Logger

	// client is set once, before any shard is first up.
	client rueidis.Client
	// down holds, for each shard, why it cannot be reached.
	down    [shards]atomic.Pointer[error]
	failed  chan struct{}
	stop    context.CancelFunc
	stopped chan struct{}
}

const probeInterval = 100 * time.Millisecond

func (l *link) open(periodic func(context.Context)) error {
	err := l.connect()
	if misconfigured(err) {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	l.stop, l.failed, l.stopped = stop, make(chan struct{}, 1), make(chan struct{})
	if err != nil {
		l.log.Warn("Redis cannot be reached; requests that need it fail until it can", zap.Error(err))
		l.failAll(err)
	}
	go l.recover(ctx, periodic)
	return nil
}

// misconfigured reports whether waiting will not mend an error.
func misconfigured(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return untrusted || errors.Is(err, errLayout) ||
		replyStartsWith(err, "NOAUTH", "WRONGPASS", "NOPERM", "DB index", "SELECT is not allowed")
}

func replyStartsWith(err error, words ...string) bool {
	reply, ok := errors.AsType[*rueidis.RedisError](err)
	for _, word := range words {
		if ok && strings.HasPrefix(reply.Error(), word) {
			return true
		}
	}
	return false
}

func (l *link) connect() error {
	client, err := rueidis.NewClient(l.option)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), l.timeout)
	defer cancel()
	if err := l.adoptLayout(ctx, client); err != nil {
		client.Close()
		return err
	}
	l.warnOfSettings(ctx, client)
	l.client = client
	return nil
}

func (l *link) adoptLayout(ctx context.Context, client rueidis.Client) error {
	key := l.prefix + ":format"
	found, err := client.Do(ctx, client.B().Get().Key(key).Build()).ToString()
	if rueidis.IsRedisNil(err) {
		return client.Do(ctx, client.B().Setnx().Key(key).Value(layout).Build()).Error()
	}
	if err != nil {
		return err
	}
	return checkLayout(found)
}

// warnOfSettings names the settings that would break a promise of durability.
// Hosted servers often refuse CONFIG, and then nothing can be said.
func (l *link) warnOfSettings(ctx context.Context, client rueidis.Client) {
	for address, server := range client.Nodes() {
		for _, want := range [][2]string{{"appendonly", "yes"}, {"appendfsync", "always"}, {"maxmemory-policy", "noeviction"}} {
			found, _ := server.Do(ctx, server.B().ConfigGet().Parameter(want[0]).Build()).AsStrMap()
			if value, ok := found[want[0]]; ok && value != want[1] {
				l.log.Warn("a setting of Redis lets it lose writes that it has confirmed", zap.String("server", address),
					zap.String("setting", want[0]), zap.String("is", value), zap.String("needs", want[1]))
			}
		}
	}
}

func (l *link) fail(shard int, err error) {
	err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	l.down[shard].Store(&err)
	select {
	case l.failed <- struct{}{}:
	default:
	}
}

func (l *link) failAll(err error) {
	for shard := range shards {
		l.fail(shard, err)
	}
}

func (l *link) recover(ctx context.Context, periodic func(context.Context)) {
	defer close(l.stopped)
	ticker := time.NewTicker(intentPoll)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if l.client != nil && l.client.Mode() == rueidis.ClientModeCluster {
				periodic(ctx)
			}
		case <-l.failed:
			l.probe(ctx)
		case <-ctx.Done():
			return
		}
		select {
		case <-time.After(probeInterval):
		case <-ctx.Done():
		}
	}
}

func (l *link) probe(ctx context.Context) {
	if l.client == nil {
		if err := l.connect(); err != nil {
			l.failAll(err)
			return
		}
	}
	var probed []int
	var commands []rueidis.Completed
	for shard := range shards {
		if l.down[shard].Load() != nil {
			probed = append(probed, shard)
			commands = append(commands, l.client.B().Exists().Key(l.tablesKey(shard)).Build())
		}
	}
	ctx, cancel := context.WithTimeout(ctx, l.timeout)
	defer cancel()
	for i, result := range l.client.DoMulti(ctx, commands...) {
		if err := result.Error(); err != nil {
			l.fail(probed[i], err)
		} else {
			l.down[probed[i]].Store(nil)
		}
	}
}

func (l *link) Close() error {
	l.stop()
	<-l.stopped
	l.failAll(errors.New("it is closed"))
	if l.client != nil {
		l.client.Close()
	}
	return nil
}

// call is one command or script, on keys of one shard, and then its outcome.
type call struct {
	shard int
	// Either command or script is set.
	command    string
	script     *script
	keys, args []string
	// writes is set where the caller must know if a failed call may have happened.
	writes bool

	reply rueidis.RedisResult
	err   error
}

// run makes calls in one round trip, and one more for a server that has yet to
// see a script. Once sent they are not cancelled, so that their outcome is known.
func (l *link) run(ctx context.Context, calls ...*call) {
	sendable := make([]*call, 0, len(calls))
	for _, c := range calls {
		if down := l.down[c.shard].Load(); down != nil {
			c.err = *down
		} else if c.err = ctx.Err(); c.err == nil {
			sendable = append(sendable, c)
		}
	}
	timed, cancel := context.WithTimeout(context.Background(), l.timeout)
	defer cancel()
	l.send(timed, l.send(timed, sendable, false), true)
}

// send returns the calls whose script the server does not know.
func (l *link) send(ctx context.Context, calls []*call, withSource bool) (unknown []*call) {
	settle := func(c *call, result rueidis.RedisResult) {
		if err := result.Error(); !withSource && replyStartsWith(err, "NOSCRIPT") {
			unknown = append(unknown, c)
		} else {
			c.reply, c.err = result, l.explain(c, err)
		}
	}
	switch len(calls) {
	case 0:
	case 1:
		settle(calls[0], l.client.Do(ctx, l.build(calls[0], withSource)))
	default:
		commands := make([]rueidis.Completed, len(calls))
		for i, c := range calls {
			commands[i] = l.build(c, withSource)
		}
		for i, result := range l.client.DoMulti(ctx, commands...) {
			settle(calls[i], result)
		}
	}
	return unknown
}

func (l *link) build(c *call, withSource bool) rueidis.Completed {
	b := l.client.B()
	switch {
	case c.script == nil:
		return b.Arbitrary(c.command).Keys(c.keys...).Args(c.args...).Build()
	case withSource:
		return b.Eval().Script(c.script.source).Numkeys(int64(len(c.keys))).Key(c.keys...).Arg(c.args...).Build()
	}
	return b.Evalsha().Sha1(c.script.sha).Numkeys(int64(len(c.keys))).Key(c.keys...).Arg(c.args...).Build()
}

// explain turns the error of a call into one of this package.
func (l *link) explain(c *call, err error) error {
	if err == nil || rueidis.IsRedisNil(err) {
		return nil
	}
	// A script is refused before its first write or not at all.
	if reply, answered := errors.AsType[*rueidis.RedisError](err); answered {
		if text := reply.Error(); strings.Contains(text, "OOM command") || strings.Contains(text, "No space left") {
			return fmt.Errorf("%w: %w", ErrFull, err)
		}
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	l.fail(c.shard, err)
	op, isNet := errors.AsType[*net.OpError](err)
	if unsent := isNet && op.Op == "dial" || errors.Is(err, rueidis.ErrNoSlot); c.writes && !unsent {
		return fmt.Errorf("%w: %w", ErrUncertain, err)
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}
