package node

import (
	"github.com/sbiproxy/sbiproxy/internal/app/console"
	"github.com/sbiproxy/sbiproxy/internal/app/trace"
)

// startRecorder comes before the embedded NFs, which feed its traces and captures.
func (n *Node) startRecorder() error {
	n.recorder = trace.NewRecorder(n.proxy.SetTracer, nil, n.log)
	n.onClose = append(n.onClose, n.recorder.Close)
	return nil
}

// startConsole comes after the embedded NFs and the lab, which it shows.
func (n *Node) startConsole() error {
	options := console.Options{
		FQDN: n.config.FQDN, APIRoot: n.apiRoot.String(), Ready: n.ready, Proxy: n.proxy, NFs: n.nfs, Store: n.store, Centre: n.centre,
		Recorder: n.recorder, Subscribers: n.config.Log.Subscribers, Log: n.log,
	}
	if n.config.Metrics {
		options.Metrics = n.registry
	}
	if l := n.options.Lab; l != nil {
		options.Lab = console.NewLab(l.Lab, l.Alice, l.Bob, l.Carol)
	}
	n.onClose = append(n.onClose, console.Mount(n.admin, options).Close)
	return nil
}
