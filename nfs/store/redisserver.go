package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// server is one Redis, or whichever Sentinel names as the master. Once it has
// failed, its calls are refused with nothing sent, until a check reaches it again.
type server struct {
	link    *link
	address string
	// wanted is when the server was last named. Guarded by link.mu.
	wanted time.Time

	// dialled is closed after the first check. From then on, client is set unless down is.
	dialled chan struct{}
	client  atomic.Pointer[rueidis.Client]
	down    atomic.Pointer[error]
	suspect chan struct{}
	ctx     context.Context
	stop    context.CancelFunc

	checking sync.Mutex
	replicas replicaSet
	commits  commitQueue
}

// startServer needs link.mu.
func startServer(l *link, address string) *server {
	s := &server{link: l, address: address, dialled: make(chan struct{}), suspect: make(chan struct{}, 1)}
	if s.ctx, s.stop = context.WithCancel(l.ctx); s.ctx.Err() != nil {
		s.fail(s.ctx.Err())
		close(s.dialled)
		return s
	}
	l.goroutines.Go(func() {
		err := s.check()
		close(s.dialled)
		monitor(s.ctx, s.suspect, err, s.check)
		s.checking.Lock()
		defer s.checking.Unlock()
		s.fail(errors.New("it is closed"))
		if client := s.client.Load(); client != nil {
			(*client).Close()
		}
	})
	return s
}

func (s *server) connection() (rueidis.Client, error) {
	<-s.dialled
	if down := s.down.Load(); down != nil {
		return nil, *down
	}
	return *s.client.Load(), nil
}

func (s *server) fail(err error) {
	err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	s.down.Store(&err)
	signal(s.suspect)
	signal(s.link.stale)
}

// check learns whether the server is up, and its replicas. It dials again if the
// connection has failed, or leads to a replica where the address may lead to a master.
func (s *server) check() error {
	s.checking.Lock()
	defer s.checking.Unlock()
	if s.ctx.Err() != nil {
		return errClosed
	}
	info, err := replicationInfo{}, errClosed
	old := s.client.Load()
	if old != nil {
		info, err = s.askReplication(*old)
	}
	if err != nil || info.isReplica && !s.link.cluster.Load() {
		client, fresh, failure := s.dial(s.address, s.link.option.Sentinel)
		switch {
		case failure != nil && err != nil:
			s.fail(failure)
			return failure
		case failure != nil:
		case err == nil && fresh.isReplica:
			client.Close()
		default:
			if s.client.Store(&client); old != nil {
				s.link.goroutines.Go((*old).Close)
			}
			info = fresh
		}
	}
	err = s.trackReplicas(info)
	s.down.Store(nil)
	return err
}

func (s *server) dial(address string, sentinel rueidis.SentinelOption) (rueidis.Client, replicationInfo, error) {
	option := s.link.option
	if option.Sentinel = sentinel; sentinel.MasterSet == "" {
		option.InitAddress, option.ForceSingleClient = []string{address}, true
	}
	var info replicationInfo
	client, err := rueidis.NewClient(option)
	if err == nil {
		info, err = s.askReplication(client)
	}
	if err != nil && client != nil {
		client.Close()
	}
	return client, info, err
}
