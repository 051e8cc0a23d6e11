package node

import (
	"net"
	"strconv"

	"github.com/sbiproxy/sbiproxy/internal/app/history"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// startHistory comes after the store and before all that records, and so closes between them.
func (n *Node) startHistory() (err error) {
	c := &n.config.History
	options := history.Options{
		Node:   net.JoinHostPort(n.config.FQDN, strconv.Itoa(n.sbiListener.Addr().(*net.TCPAddr).Port)),
		MaxAge: c.MaxAge, MaxEntries: c.MaxEntries, MaxRequests: c.MaxRequests, Text: c.Text, Log: n.log, Registerer: n.registry,
	}
	if c.Enabled {
		if options.Store = n.store; n.store == nil {
			if options.Store, err = store.Open("memory", store.Options{}); err != nil {
				return err
			}
			n.onClose = append(n.onClose, func() { _ = options.Store.Close() })
		}
	}
	n.history = history.New(options)
	n.history.Mount(n.admin)
	n.onClose = append(n.onClose, n.history.Close)
	return nil
}
