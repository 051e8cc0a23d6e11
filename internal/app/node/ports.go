package node

import (
	"context"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus/collectors"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/admin"
)

// listen binds the ports first, so that a second copy fails before it touches the store.
func (n *Node) listen() (err error) {
	if n.sbiListener, err = n.bind("listen", n.config.Listen); err != nil {
		return err
	}
	n.apiRoot = n.config.OwnAPIRoot(n.sbiListener.Addr().(*net.TCPAddr).Port)
	n.adminListener, err = n.bind("admin", n.config.Admin)
	return err
}

// bind opens a port, or takes the socket that systemd holds for it.
func (n *Node) bind(key string, address configs.Address) (listener net.Listener, err error) {
	if listener = n.takeInherited(address); listener != nil {
		n.log.Info("using the socket from systemd", zap.String("key", key), zap.Stringer("address", listener.Addr()))
	} else if listener, err = net.Listen("tcp", string(address)); err != nil {
		if slices.ContainsFunc(n.inherited, func(l net.Listener) bool { return l.Addr().(*net.TCPAddr).Port == address.Port() }) {
			return nil, fmt.Errorf("%w; systemd holds that port on another address, so give `%s` and ListenStream the same one", err, key)
		}
		return nil, fmt.Errorf("%w; stop what uses the address, or set `%s` to another", err, key)
	}
	n.onClose = append(n.onClose, func() { listener.Close() })
	return listener, nil
}

func (n *Node) startAdmin() error {
	n.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	n.admin = admin.New(n.adminListener, admin.Options{
		Token: string(n.config.AdminToken), Ready: n.ready, Metrics: n.registry, Pprof: n.config.Pprof, Log: n.log,
	})
	n.admin.Handle("POST /api/reload", n.serveReload)
	return nil
}

// serve opens the admin port last, so that /readyz speaks for a whole node.
func (n *Node) serve() error {
	if err := n.checkInherited(); err != nil {
		return err
	}
	n.proxy.Connect(n.peers)
	go n.exitOnFailure("the SBI port", func() error { return n.proxy.Serve(n.sbiListener) })
	for _, start := range n.onServing {
		if err := start(); err != nil {
			return err
		}
	}
	go n.exitOnFailure("the admin port", n.admin.Serve)
	n.onClose = append(n.onClose, func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = n.admin.Shutdown(ctx) // a request that is still open ends with the process
	})
	n.log.Info("serving", zap.Stringer("listen", n.sbiListener.Addr()), zap.Stringer("apiRoot", n.apiRoot), zap.Stringer("admin", n.adminListener.Addr()))
	return nil
}

func (n *Node) exitOnFailure(what string, serve func() error) {
	if err := serve(); err != nil && !n.stopping.Load() {
		n.requestExit(fmt.Errorf("%s: %w", what, err))
	}
}
