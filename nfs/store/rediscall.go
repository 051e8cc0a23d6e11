package store

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redis/rueidis"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// call is one command or script, on keys of one server, and then its outcome.
type call struct {
	shard int
	// Either command or script is set.
	command    string
	script     *script
	keys, args []string
	// writes is set where the caller must know if a failed call may have happened.
	writes bool
	// replicated is set where a failover must not undo the call.
	replicated bool

	reply rueidis.RedisResult
	err   error

	// again is set with an error if the call was not run, and another try may succeed.
	again      bool
	withSource bool
	// importer, if set, is the server to which the shard is moving, for the next try.
	importer *server
}

// run makes calls, in one round trip unless a server asks for another try. Once
// sent they are not cancelled, so that their outcome is known.
func (l *link) run(ctx context.Context, calls ...*call) {
	err := ctx.Err()
	if refusal := l.refusal.Load(); refusal != nil {
		err = *refusal
	}
	if err == nil {
		l.persist(ctx, calls)
		return
	}
	for _, c := range calls {
		c.err = err
	}
}

// persist tries calls again until the timeout, the first few times at once.
func (l *link) persist(ctx context.Context, calls []*call) {
	const promptTries, pause = 3, 20 * time.Millisecond
	began := time.Now()
	for try := 1; ; try++ {
		l.dispatch(calls)
		var again []*call
		for _, c := range calls {
			if c.again {
				again = append(again, c)
			}
		}
		if calls = again; len(calls) == 0 ||
			try > promptTries && (time.Since(began) > l.timeout || !clock.Sleep(clock.OrSystem(nil), pause, ctx.Done())) {
			return
		}
	}
}

// dispatch sends each server its calls, all at one time.
func (l *link) dispatch(calls []*call) {
	if len(calls) == 1 {
		l.serverFor(calls[0]).send(calls)
		return
	}
	byServer := map[*server][]*call{}
	for _, c := range calls {
		s := l.serverFor(c)
		byServer[s] = append(byServer[s], c)
	}
	var sends sync.WaitGroup
	for s, calls := range byServer {
		sends.Go(func() { s.send(calls) })
	}
	sends.Wait()
}

func (l *link) serverFor(c *call) *server {
	if c.again = false; c.importer != nil {
		return c.importer
	}
	return l.routes[c.shard].Load()
}

// send may be called on nil, which is the server of an unassigned slot.
func (s *server) send(calls []*call) {
	if s == nil {
		for _, c := range calls {
			c.err = errNoMaster
		}
		return
	}
	if <-s.dialled; s.replicas.needed.Load() != 0 && slices.ContainsFunc(calls, func(c *call) bool { return c.replicated }) {
		s.commit(calls)
	} else {
		_, _ = s.pipeline(calls, 0) // the calls have their errors
	}
	for _, c := range calls {
		if c.again {
			s.redirect(c)
		}
	}
}

// pipeline sends calls on one connection. If replicas is not 0 it waits for so many,
// and returns how many have the calls' writes.
func (s *server) pipeline(calls []*call, replicas int64) (reached int64, err error) {
	client, err := s.connection()
	if err != nil {
		for _, c := range calls {
			c.err = err
		}
		return 0, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), s.link.timeout)
	defer cancel()
	b := client.B()
	if c := calls[0]; len(calls) == 1 && replicas == 0 && c.importer == nil {
		s.settle(c, client.Do(ctx, s.link.build(b, c)))
		return 0, nil
	}
	commands := make([]rueidis.Completed, 0, len(calls)+1)
	for _, c := range calls {
		if c.importer != nil {
			commands = append(commands, b.Asking().Build())
		}
		commands = append(commands, s.link.build(b, c))
	}
	if replicas > 0 {
		// rueidis gives a pipeline that blocks a connection of its own, so no read waits for it.
		commands = append(commands, b.Wait().Numreplicas(replicas).Timeout(max(s.link.timeout.Milliseconds()/2, 1)).Build())
	}
	results := client.DoMulti(ctx, commands...)
	for _, c := range calls {
		if c.importer != nil {
			results = results[1:]
		}
		s.settle(c, results[0])
		results = results[1:]
	}
	if replicas > 0 {
		return results[0].AsInt64()
	}
	return 0, nil
}

func (l *link) build(b rueidis.Builder, c *call) rueidis.Completed {
	keys := c.keys
	switch {
	case c.script == nil:
		return b.Arbitrary(c.command).Keys(keys...).Args(c.args...).Build()
	case c.importer != nil:
		return c.buildForImporter(b)
	case l.cluster.Load():
		keys = append(slices.Clip(keys), l.absentKey(c.shard))
	}
	if c.withSource {
		return b.Eval().Script(c.script.source).Numkeys(int64(len(keys))).Key(keys...).Arg(c.args...).Build()
	}
	return b.Evalsha().Sha1(c.script.sha).Numkeys(int64(len(keys))).Key(keys...).Arg(c.args...).Build()
}

// settle gives a call its reply, or an error of this package.
func (s *server) settle(c *call, result rueidis.RedisResult) {
	c.reply, c.err = result, nil
	err := result.Error()
	if err == nil || rueidis.IsRedisNil(err) {
		return
	}
	// A script is refused before its first write or not at all.
	if reply, answered := errors.AsType[*rueidis.RedisError](err); answered {
		kind, text := ErrUnavailable, reply.Error()
		if strings.Contains(text, "OOM command") || strings.Contains(text, "No space left") {
			kind = ErrFull
		}
		c.err = fmt.Errorf("%w: %w", kind, err)
		c.again = replyStartsWith(err, "NOSCRIPT", "MOVED ", "ASK ", "TRYAGAIN") || strings.Contains(text, "READONLY")
		return
	}
	s.fail(err)
	if op, isNet := errors.AsType[*net.OpError](err); isNet && op.Op == "dial" {
		c.err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	} else {
		c.err = c.unconfirmed(err)
	}
}

func (c *call) unconfirmed(err error) error {
	if c.writes {
		return fmt.Errorf("%w: %w", ErrUncertain, err)
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

// redirect prepares the next try at a call that was not run.
func (s *server) redirect(c *call) {
	wasImporter := c.importer != nil
	switch c.importer = nil; {
	case replyStartsWith(c.err, "NOSCRIPT"):
		c.withSource = true
	case replyStartsWith(c.err, "MOVED "):
		s.link.routes[c.shard].Store(s.redirectTarget(c.err))
		signal(s.link.stale)
	case replyStartsWith(c.err, "ASK ", "TRYAGAIN") && !wasImporter:
		s.followMigration(c)
	default:
		signal(s.suspect)
	}
}
