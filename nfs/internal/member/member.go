// Package member makes an NF a member of a set that shares one store: typed
// records, leases on them, transactions, redirects and draining.
package member

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/tasks"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Member is one NF instance. Make its tables, then call Start.
type Member struct {
	// Options have their defaults filled in. Only Registerer may be nil.
	nfs.Options
	NFType string
	// Name is "<NFType>-<instance ID>", the value of Server and User-Agent.
	Name string
	// Batcher is Store, with its batches.
	Batcher store.Batcher

	self        Peer
	holder      string // self, as leases name it
	binding     string
	onStart     []func()
	collections map[string]collection
	leases      leases
	locking     keyLocks
	updates     updateGuard
	roster      roster

	ctx        context.Context
	stop       context.CancelFunc
	goMu       sync.RWMutex // orders Go before the wait in Close
	goroutines sync.WaitGroup
	runner     tasks.Runner
	// leaving is 0 in service, and then the status that sends requests away.
	leaving atomic.Int32
	// busy counts the requests and leases that a drain waits for.
	busy atomic.Int64
}

// New returns a member that has not started.
func New(nfType string, o nfs.Options) *Member {
	if o.Store == nil {
		o.Store = store.NewMemory()
	}
	o.Lease = cmp.Or(o.Lease, nfs.DefaultLease)
	o.Clock = clock.OrSystem(o.Clock)
	o.Logger = cmp.Or(o.Logger, zap.NewNop()).Named(strings.ToLower(nfType))
	m := &Member{Options: o, NFType: nfType, Name: nfType + "-" + o.InstanceID, collections: map[string]collection{}}
	m.Batcher = store.AsBatcher(o.Store)
	m.self = Peer{o.InstanceID, o.APIRoot.String()}
	m.holder = m.self.InstanceID + " " + m.self.APIRoot
	binding := sbi.Binding{Level: sbi.BindInstance, ProducerID: sbi.ProducerID{Instance: o.InstanceID, Set: o.SetID}}
	if o.SetID != "" && o.Store.Shared() {
		binding.Level = sbi.BindSet
	}
	m.binding = binding.String()
	m.leases.held, m.leases.releasing = map[store.Key]*lease{}, map[string]chan struct{}{}
	m.ctx, m.stop = context.WithCancel(context.Background())
	return m
}

// OnStart has Start call f.
func (m *Member) OnStart(f func()) { m.onStart = append(m.onStart, f) }

// TableName returns the name in the store of one of the NF's tables.
func (m *Member) TableName(name string) string {
	return strings.ReplaceAll(strings.ToLower(m.NFType), "_", "-") + "." + name
}

// Context ends when the NF closes. Work that outlives its request runs on it.
func (m *Member) Context() context.Context { return m.ctx }

// Go runs f on a goroutine that Close waits for, and reports false, without
// running it, if the NF has closed. Drain waits only for requests and holds.
func (m *Member) Go(f func()) bool {
	m.goMu.RLock()
	defer m.goMu.RUnlock()
	if m.ctx.Err() != nil {
		return false
	}
	m.goroutines.Add(1)
	m.start(f)
	return true
}

// start runs a function that goroutines has counted.
func (m *Member) start(f func()) {
	m.runner.Go(func() {
		defer m.goroutines.Done()
		f()
	})
}

// Call sends one of the NF's own requests, which gains a User-Agent. It refuses
// to within an update or a transaction, which may be run again or not commit.
func (m *Member) Call(ctx context.Context, req *sbi.Message) *sbi.Message {
	if m.updates.onStack() {
		return m.Problem(errCallInUpdate).Response()
	}
	req.Header.Set(sbi.HeaderUserAgent, m.Name)
	if m.Outgoing == nil {
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseNFDiscoveryFailure, "this NF has no way to call others").Response()
	}
	return m.Outgoing.ServeSBI(ctx, req)
}

// Binding returns the 3gpp-Sbi-Binding for a request that gives out a callback
// URI. It names the set, and binds to it where the members share their state.
func (m *Member) Binding() string { return m.binding }

// URI returns the absolute URI of a path on this node.
func (m *Member) URI(path string) string { return m.self.APIRoot + path }

// Draining reports whether the NF has been told to drain or retire.
func (m *Member) Draining() bool { return m.leaving.Load() != 0 }
