package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/rueidis"
)

var (
	errNoMaster   = fmt.Errorf("%w: no master of the cluster has this shard", ErrUnavailable)
	errPartlyDown = errors.New("a master of the cluster cannot be reached")
)

// serverIdle is how long a connection is kept to a server that the cluster does not list.
const serverIdle = time.Minute

// server returns the server at an address, which it starts to dial if it is new.
func (l *link) server(address string) *server {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.servers[address]
	if s == nil {
		s = startServer(l, address)
		l.servers[address] = s
	}
	s.wanted = time.Now()
	return s
}

// allServers returns them in no fixed order.
func (l *link) allServers() []*server {
	l.mu.Lock()
	defer l.mu.Unlock()
	for address, s := range l.servers {
		if l.cluster.Load() && time.Since(s.wanted) > serverIdle && !l.routesTo(s) {
			s.stop()
			delete(l.servers, address)
		}
	}
	return slices.Collect(maps.Values(l.servers))
}

func (l *link) routesTo(s *server) bool {
	for shard := range l.routes {
		if l.routes[shard].Load() == s {
			return true
		}
	}
	return false
}

func (l *link) routeAll(s *server) {
	for shard := range l.routes {
		l.routes[shard].Store(s)
	}
}

// discover asks one server after another for the cluster's slots, or finds that there is no cluster.
func (l *link) discover() (failure error) {
	seeds := l.option.InitAddress
	if l.option.Sentinel.MasterSet != "" {
		l.routeAll(l.server(seeds[0]))
		return nil
	}
	for _, address := range seeds {
		l.server(address)
	}
	for _, s := range l.allServers() {
		client, err := s.connection()
		if err != nil {
			failure = cmp.Or(failure, err)
			continue
		}
		ctx, cancel := context.WithTimeout(l.ctx, l.timeout)
		ranges, err := client.Do(ctx, client.B().ClusterSlots().Build()).ToArray()
		cancel()
		reply, refused := errors.AsType[*rueidis.RedisError](err)
		switch {
		case err == nil && len(ranges) > 0:
			l.cluster.Store(true)
			return l.routeSlots(s.address, ranges)
		case refused && !l.cluster.Load() && deniesCluster(reply.Error()):
			if len(seeds) > 1 {
				return errSeveralServers
			}
			l.routeAll(s)
			return nil
		}
		failure = cmp.Or(failure, err)
	}
	return cmp.Or(failure, errNoMaster)
}

// deniesCluster knows the answers of a single server, and of the proxies that hosts put before one.
func deniesCluster(reply string) bool {
	return strings.Contains(strings.ToUpper(reply), "CLUSTER") || strings.Contains(reply, "not allowed")
}

// routeSlots reads the answer to CLUSTER SLOTS: for each range its first and last
// slot, its master and its replicas, which can be asked once all masters have moved.
func (l *link) routeSlots(asked string, ranges []rueidis.RedisMessage) (err error) {
	var masters [len(l.routes)]*server
	formatSlot := clusterSlot(l.formatKey())
	for _, r := range ranges {
		fields, _ := r.ToArray()
		for i := 2; i < len(fields); i++ {
			address := nodeAddress(asked, fields[i])
			if address == "" {
				continue
			}
			s := l.server(address)
			first, _ := fields[0].AsInt64()
			last, _ := fields[1].AsInt64()
			for shard, slot := range append(shardSlots()[:], formatSlot) {
				if i == 2 && int(first) <= slot && slot <= int(last) {
					masters[shard] = s
				}
			}
		}
	}
	for shard, s := range masters {
		if l.routes[shard].Store(s); s == nil || s.down.Load() != nil {
			err = errPartlyDown
		}
	}
	return err
}

func nodeAddress(asked string, node rueidis.RedisMessage) string {
	fields, _ := node.ToArray()
	if len(fields) < 2 {
		return ""
	}
	host, _ := fields[0].ToString()
	port, _ := fields[1].AsInt64()
	if host == "?" {
		return ""
	}
	return joinEndpoint(asked, host, strconv.FormatInt(port, 10))
}

// joinEndpoint takes an empty host to be that of the server that named it.
func joinEndpoint(asked, host, port string) string {
	if host == "" {
		host, _, _ = net.SplitHostPort(asked)
	}
	return net.JoinHostPort(strings.Trim(host, "[]"), port)
}

// redirectTarget returns the server of "MOVED slot host:port" or "ASK slot host:port".
func (s *server) redirectTarget(reply error) *server {
	endpoint := reply.Error()
	endpoint = endpoint[strings.LastIndexByte(endpoint, ' ')+1:]
	colon := max(strings.LastIndexByte(endpoint, ':'), 0)
	return s.link.server(joinEndpoint(s.address, endpoint[:colon], strings.TrimPrefix(endpoint[colon:], ":")))
}
