package node

import (
	"github.com/sbiproxy/sbiproxy/internal/app/console"
)

// startConsole comes after the embedded NFs and the lab, which it shows.
func (n *Node) startConsole() error {
	options := console.Options{
		FQDN: n.config.FQDN, APIRoot: n.apiRoot.String(), Ready: n.ready, Proxy: n.proxy, NFs: n.nfs, Store: n.store, Centre: n.centre,
		Subscribers: n.config.Log.Subscribers, Log: n.log,
	}
	if n.config.Metrics {
		options.Metrics = n.registry
	}
	if l := n.options.Lab; l != nil {
		options.Lab = console.NewLab(l.Lab, l.Alice, l.Bob)
	}
	c := console.Mount(n.admin, options)
	n.console.Store(c)
	n.onClose = append(n.onClose, c.Close)
	return nil
}

// followTraceData does nothing before the console is mounted, when no request is served yet.
func (n *Node) followTraceData(supi, gpsi string, active bool) {
	if c := n.console.Load(); c != nil {
		c.FollowTraceData(supi, gpsi, active)
	}
}
