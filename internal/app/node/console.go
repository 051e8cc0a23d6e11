package node

import (
	"github.com/sbiproxy/sbiproxy/internal/app/console"
)

// startConsole comes after the embedded NFs and the lab, which it shows.
func (n *Node) startConsole() error {
	options := console.Options{
		FQDN: n.config.FQDN, APIRoot: n.apiRoot.String(), Ready: n.ready, Proxy: n.proxy, NFs: n.nfs,
		Subscribers: n.config.Log.Subscribers, Log: n.log,
	}
	if n.config.Metrics {
		options.Metrics = n.registry
	}
	if l := n.options.Lab; l != nil {
		options.Lab = console.NewLab(l.Lab, l.Alice, l.Bob)
	}
	n.onClose = append(n.onClose, console.Mount(n.admin, options).Close)
	return nil
}
