package store

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
)

// Options may all be left out.
type Options struct {
	// Timeout bounds each call to Redis. Default: DefaultTimeout.
	Timeout time.Duration
	// Password is for Redis, where the URL has none.
	Password string
	// MustExist refuses a folder or a Redis with no store in it, in place of making one.
	MustExist bool
	// SkipReplicas acknowledges a write to Redis before its replicas have it, so
	// that a failover can lose it.
	SkipReplicas bool
	// Logger is told when the store starts and stops failing.
	Logger     *zap.Logger
	Registerer prometheus.Registerer
}

// DefaultTimeout is the default of Options.Timeout.
const DefaultTimeout = time.Second

// ErrLocked says that another process has a folder open.
var ErrLocked = errors.New("another process has it open")

// layout is the format of a folder or of Redis. Format 2 adds grouped tables, and so
// reads format 1 as it is. It is marked so that a version that knows nothing of the
// queues refuses the store, in place of leaving their items undone.
const layout = "2"

var errLayout = errors.New("a different version of sbiproxy wrote it")

func checkLayout(found string) error {
	if found != layout && found != "1" {
		return fmt.Errorf("%w: it has format %.16q, and this version reads up to format %s", errLayout, found, layout)
	}
	return nil
}

// Open opens "memory", a redis:// or rediss:// URL, or a folder, which it makes
// if need be. A Redis that cannot be reached is no error: calls fail with
// ErrUnavailable until it can.
func Open(location string, o Options) (Store, error) {
	o.Timeout = cmp.Or(o.Timeout, DefaultTimeout)
	o.Logger = cmp.Or(o.Logger, zap.NewNop()).Named("store")
	var s Store
	var err error
	switch {
	case location == "memory":
		s = NewMemory()
	case isURL(location):
		s, err = openRedis(location, o)
	default:
		s, err = openFolder(location, o.MustExist)
	}
	if err != nil {
		return nil, err
	}
	return observe(s, o), nil
}

// CheckLocation says what is wrong with an argument of Open, without opening it.
func CheckLocation(location string) error {
	if !isURL(location) {
		return nil
	}
	_, err := parseRedisURL(location)
	return err
}

func isURL(location string) bool { return strings.Contains(location, "://") }
