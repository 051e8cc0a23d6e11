// Package node is the wiring: it turns settings into each package's options,
// starts the parts in order and stops them in reverse.
package node

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/app/history"
	"github.com/sbiproxy/sbiproxy/internal/app/trace"
	"github.com/sbiproxy/sbiproxy/proxy"
)

// Options are what a node needs besides its settings. All are optional.
type Options struct {
	Log *zap.Logger
	// Level is changed by a reload, if it is set.
	Level *zap.AtomicLevel
	// Out takes what is written for a person, such as the lab's greeting.
	Out io.Writer
	// Load reads the settings again, for a reload.
	Load func() (*configs.Config, error)
	// Lab is the simulated network, which the node closes when it stops.
	Lab *Lab
	// Listeners are open TCP sockets, each of which a port with the same address
	// takes in place of binding one.
	Listeners []net.Listener
}

// Node is one running sbiproxy.
type Node struct {
	options Options
	// config is the settings at the start; current follows reloads.
	config  *configs.Config
	current atomic.Pointer[configs.Config]
	log     *zap.Logger
	// registry is what /metrics serves.
	registry *prometheus.Registry

	sbiListener, adminListener net.Listener
	apiRoot                    sbi.APIRoot
	proxy                      *proxy.Proxy
	admin                      *admin.Server
	history                    *history.History
	recorder                   *trace.Recorder
	// inherited is those of Options.Listeners that no port has taken yet.
	inherited []net.Listener
	// peers is filled in by the steps, and handed to the proxy before it serves.
	peers proxy.Peers

	embedded
	hooks
	reloading sync.Mutex
	stopping  atomic.Bool
	stopOnce  sync.Once
	// exit takes the reason why the node should stop by itself.
	exit chan error
}

// hooks are added by the steps, and by nothing after them.
type hooks struct {
	// onServing run once the ports answer and the proxy has its peers.
	onServing []func() error
	// onDrain run in reverse at a stop, while the proxy still serves.
	onDrain []func(context.Context)
	// onClose run in reverse once the consumers' requests have finished. The
	// proxy still takes the node's own calls.
	onClose []func()
}

// steps is the order in which a node starts.
func (n *Node) steps() []func() error {
	return []func() error{
		n.listen,
		n.startTLS,
		n.openStore,
		n.startAdmin,
		n.startHistory,
		n.startProxy,
		n.startRecorder,
		n.prepareNFs,
		n.startCentre,
		n.startSMS,
		n.startNIDD,
		n.startLab,
		n.startMeters,
		n.startConsole,
		n.startNRF,
		n.serve,
	}
}

// Start returns a node that serves, or has closed all that it opened.
func Start(config *configs.Config, options Options) (*Node, error) {
	options.Out = cmp.Or(options.Out, io.Discard)
	n := &Node{
		options: options, config: config, log: cmp.Or(options.Log, zap.NewNop()), registry: prometheus.NewRegistry(),
		peers: proxy.Peers{Embedded: map[string]sbi.Handler{}}, exit: make(chan error, 1),
		inherited: slices.Clone(options.Listeners),
	}
	n.current.Store(config)
	n.logWarnings(config)
	for _, step := range n.steps() {
		if err := step(); err != nil {
			n.close()
			return nil, err
		}
	}
	return n, nil
}

// APIRoot returns how others reach the node.
func (n *Node) APIRoot() sbi.APIRoot { return n.apiRoot }

// AdminAddress returns the admin port's host and port.
func (n *Node) AdminAddress() string { return n.adminListener.Addr().String() }

// Proxy returns the node's proxy.
func (n *Node) Proxy() *proxy.Proxy { return n.proxy }

// Exit delivers nil where the node has been asked to stop, or the failure that ends it.
func (n *Node) Exit() <-chan error { return n.exit }

func (n *Node) requestExit(reason error) {
	select {
	case n.exit <- reason:
	default:
	}
}

var errStopping = errors.New("the node is stopping")

func (n *Node) ready() error {
	if n.stopping.Load() {
		return errStopping
	}
	return nil
}

// Stop finishes the requests in flight, for as long as ctx and
// timeouts.shutdown allow, and closes the node.
func (n *Node) Stop(ctx context.Context) (err error) {
	n.stopOnce.Do(func() {
		ctx, cancel := context.WithTimeout(ctx, n.current.Load().Timeouts.Shutdown)
		defer cancel()
		n.stopping.Store(true)
		for _, drain := range slices.Backward(n.onDrain) {
			drain(ctx)
		}
		err = n.proxy.Shutdown(ctx)
		n.close()
	})
	return err
}

func (n *Node) close() {
	for _, closeOne := range slices.Backward(n.onClose) {
		closeOne()
	}
}

func (n *Node) logWarnings(config *configs.Config) {
	for _, warning := range config.Warnings() {
		n.log.Warn(warning)
	}
}
