package store

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"
)

// link is the way to Redis: the server that has each shard. It routes a cluster's
// calls itself, because rueidis fails a whole pipeline for one unassigned slot, and
// follows a redirect on a connection that WAIT knows nothing of.
type link struct {
	option  rueidis.ClientOption
	prefix  string
	timeout time.Duration
	log     *zap.Logger
	// mustExist leaves the format as it is found.
	mustExist bool
	// skipWait acknowledges a write before a replica has it.
	skipWait atomic.Bool

	// refusal, if set, fails every call: the link has yet to open, or has closed.
	refusal atomic.Pointer[error]
	cluster atomic.Bool
	routes  [shards + 1]atomic.Pointer[server]
	// adopted is set once the format needs no more attention. Only refresh uses it.
	adopted bool

	mu      sync.Mutex
	servers map[string]*server

	stale      chan struct{}
	ctx        context.Context
	stop       context.CancelFunc
	goroutines sync.WaitGroup
}

// formatShard stands in routes for the slot of the format key.
const formatShard = shards

const (
	// A server or a topology is checked every checkInterval, and while it fails, every probeInterval.
	checkInterval = time.Second
	probeInterval = 100 * time.Millisecond
)

func (l *link) open() error {
	l.servers, l.stale = map[string]*server{}, make(chan struct{}, 1)
	l.ctx, l.stop = context.WithCancel(context.Background())
	l.refuse(errors.New("it is being opened"))
	err := l.refresh()
	if misconfigured(err) {
		l.Close()
		return err
	}
	if err != nil {
		l.log.Warn("Redis cannot be reached; requests that need it fail until it can", zap.Error(err))
	}
	l.goroutines.Go(func() { monitor(l.ctx, l.stale, err, l.refresh) })
	return nil
}

// monitor calls check until ctx ends: now and then, when signalled, and while it fails.
func monitor(ctx context.Context, signalled <-chan struct{}, err error, check func() error) {
	for {
		if err == nil {
			select {
			case <-signalled:
			case <-time.After(checkInterval - probeInterval):
			case <-ctx.Done():
				return
			}
			err = check()
		}
		select {
		case <-time.After(probeInterval):
		case <-ctx.Done():
			return
		}
		if err != nil {
			err = check()
		}
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (l *link) refuse(err error) {
	if !errors.Is(err, ErrUnavailable) {
		err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	l.refusal.Store(&err)
}

// refresh finds the shards' servers and checks the format. A cluster whose format
// key is out of reach serves its other shards meanwhile.
func (l *link) refresh() (err error) {
	if l.cluster.Load() || l.routes[0].Load() == nil {
		err = l.discover()
	}
	if l.adopted {
		return err
	}
	if err == nil || errors.Is(err, errPartlyDown) {
		failure := l.adoptLayout()
		if failure == nil || l.cluster.Load() && !misconfigured(failure) {
			if l.refusal.Swap(nil) != nil {
				l.warnOfSettings()
			}
			return errors.Join(err, failure)
		}
		err = failure
	}
	l.refuse(err)
	return err
}

var errSeveralServers = errors.New("the URL names several servers, which are no cluster; for Sentinel, add master_set")

// misconfigured reports whether waiting will not mend an error.
func misconfigured(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return untrusted || errors.Is(err, errLayout) || errors.Is(err, errSeveralServers) ||
		replyStartsWith(err, "NOAUTH", "WRONGPASS", "NOPERM", "DB index", "SELECT is not allowed")
}

func replyStartsWith(err error, words ...string) bool {
	if err == nil {
		return false
	}
	reply, ok := errors.AsType[*rueidis.RedisError](err)
	return ok && slices.ContainsFunc(words, func(word string) bool { return strings.HasPrefix(reply.Error(), word) })
}

func (l *link) formatKey() string { return l.prefix + ":format" }

// adoptLayout checks the format, and raises an earlier one. A server that takes no
// write is used all the same, and asked again.
func (l *link) adoptLayout() error {
	found, err := l.readLayout()
	if err == nil && found != "" {
		err = checkLayout(found)
	}
	if l.adopted = err == nil && (found == layout || l.mustExist); err != nil || l.adopted {
		return err
	}
	c := &call{shard: formatShard, command: "SET", keys: []string{l.formatKey()}, args: []string{layout}}
	l.dispatch([]*call{c})
	l.adopted = c.err == nil
	return nil
}

// readLayout returns "" if the store has no format key.
func (l *link) readLayout() (string, error) {
	c := &call{shard: formatShard, command: "GET", keys: []string{l.formatKey()}}
	if l.persist(l.ctx, []*call{c}); c.err != nil || rueidis.IsRedisNil(c.reply.Error()) {
		return "", c.err
	}
	return c.reply.ToString()
}

// warnOfSettings names the settings that would break a promise of durability.
// Hosted servers often refuse CONFIG, and then nothing can be said.
func (l *link) warnOfSettings() {
	ctx, cancel := context.WithTimeout(l.ctx, l.timeout)
	defer cancel()
	for _, s := range l.allServers() {
		client, err := s.connection()
		if err != nil {
			continue
		}
		for _, want := range [][2]string{{"appendonly", "yes"}, {"appendfsync", "always"}, {"maxmemory-policy", "noeviction"}} {
			found, _ := client.Do(ctx, client.B().ConfigGet().Parameter(want[0]).Build()).AsStrMap()
			if value, ok := found[want[0]]; ok && value != want[1] {
				l.log.Warn("a setting of Redis lets it lose writes that it has confirmed", zap.String("server", s.address),
					zap.String("setting", want[0]), zap.String("is", value), zap.String("needs", want[1]))
			}
		}
	}
}

func (l *link) Close() error {
	l.mu.Lock() // orders the start of a server's goroutine before the wait
	l.stop()
	l.mu.Unlock()
	l.goroutines.Wait()
	l.refuse(errClosed)
	return nil
}
