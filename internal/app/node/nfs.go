package node

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// embedded is the node's NFs and what they share.
type embedded struct {
	// nfs is by NF type.
	nfs map[string]nfs.NF
	// centre is nil unless SMS_IWMSC is embedded.
	centre *smsc.Centre
	// These are the NFs' own ports, and "" where one is not open.
	nefAddress, smscAddress, sipAddress string
	// store is nil where no NF is embedded.
	store store.Store
	// serving is closed once the proxy can take the NFs' own calls.
	serving chan struct{}
	// leaving is how the admin API has asked the node to stop, if it has.
	leaving atomic.Pointer[drainRequest]
}

// prepareNFs comes before the steps that call embed.
func (n *Node) prepareNFs() error {
	n.nfs, n.serving = map[string]nfs.NF{}, make(chan struct{})
	n.onServing = append(n.onServing, func() error { close(n.serving); return nil })
	n.onDrain = append(n.onDrain, n.drainNFs)
	n.admin.Handle("POST /api/drain", n.serveLeave(false))
	n.admin.Handle("POST /api/retire", n.serveLeave(true))
	n.admin.Handle("POST /api/store/backup", n.serveBackup())
	return nil
}

// embed starts the NF of a type, if the settings embed one. The node then
// routes to it, drains it and closes it.
func (n *Node) embed(nfType string, start func(nfs.Options) (nfs.NF, error)) error {
	set, instance, ok := n.config.Embedded(configs.NFType(nfType))
	if !ok {
		return nil
	}
	nf, err := start(nfs.Options{
		InstanceID: string(instance.ID), SetID: strings.ToLower(set.ID), APIRoot: n.apiRoot,
		MCC: n.config.PLMN.MCC, MNC: n.config.PLMN.MNC,
		Store: n.store, Lease: n.config.Redis.Lease, Outgoing: n.withDepartures(sbi.HandlerFunc(n.callForNF)),
		Compat: n.config.Departures(), History: n.history, Tap: n.recorder, Logger: n.log, Registerer: n.registry,
	})
	if err != nil {
		return fmt.Errorf("starting the embedded %s: %w", nfType, err)
	}
	n.nfs[nfType], n.peers.Embedded[nfType] = nf, n.withDepartures(nf)
	n.onClose = append(n.onClose, nf.Close)
	return nil
}

// callForNF holds back the work that an NF finds due as it starts, which would
// otherwise fail for want of the other NFs and the NRF.
func (n *Node) callForNF(ctx context.Context, req *sbi.Message) *sbi.Message {
	select {
	case <-n.serving:
	case <-ctx.Done():
	}
	return n.proxy.ServeSBI(ctx, req)
}
