package node

import (
	"net"

	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/certs"
)

// startTLS secures the SBI and admin ports, and the connections to producers.
func (n *Node) startTLS() (err error) {
	c := &n.config.TLS
	if n.sbiListener, err = n.secure(n.sbiListener, c.SBI, "h2", "http/1.1"); err != nil {
		return err
	}
	if n.adminListener, err = n.secure(n.adminListener, c.Admin, "http/1.1"); err != nil {
		return err
	}
	client, err := watch(n, certs.Client(c.Client.Cert, c.Client.Key, c.Client.CA, c.Client.InsecureSkipVerify))
	if err == nil {
		n.peers.ClientTLS = client.Current
	}
	return err
}

// secure returns the listener with TLS, or as it is where the port has none.
func (n *Node) secure(listener net.Listener, c configs.ServerTLS, protocols ...string) (net.Listener, error) {
	if !c.Enabled() {
		return listener, nil
	}
	server, err := watch(n, certs.Server(c.Cert, c.Key, c.ClientCA, protocols...))
	if err != nil {
		return nil, err
	}
	return certs.Listener(listener, server), nil
}

// watch follows some files until the node closes.
func watch[T any](n *Node, source certs.Source[T]) (*certs.Watched[T], error) {
	watched, err := source.Watch(nil, n.log)
	if err == nil {
		n.onClose = append(n.onClose, watched.Close)
	}
	return watched, err
}
