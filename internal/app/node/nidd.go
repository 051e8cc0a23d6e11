package node

import (
	"fmt"
	"net/netip"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
	"github.com/sbiproxy/sbiproxy/nfs/smf"
)

// NEFAddress returns the host and port of the 3gpp-nidd API, or "" if the NEF is not embedded.
func (n *Node) NEFAddress() string { return n.nefAddress }

// startNIDD starts the SMF first, so that it closes last: the applications' last
// requests need it.
func (n *Node) startNIDD() error {
	reader := n.bodyReader()
	err := n.embed(sbi.NFTypeSMF, func(o nfs.Options) (nfs.NF, error) {
		s := smf.New(smf.Options{Options: o, PagingWait: n.config.SMF.PagingWait, Reader: reader})
		sessionAPI{s, reader}.register(n.admin)
		return s, nil
	})
	if err != nil {
		return err
	}
	return n.embed(sbi.NFTypeNEF, func(o nfs.Options) (nfs.NF, error) {
		c := &n.config.NEF
		listener, err := n.bind("nef.listen", c.Listen)
		if err == nil {
			listener, err = n.secure(listener, n.config.TLS.NEF, "http/1.1")
		}
		if err != nil {
			return nil, err
		}
		n.nefAddress = listener.Addr().String()
		f, err := nef.New(nef.Options{Options: o, Listener: listener, ApplicationAPIRoot: c.APIRoot, Applications: applicationsOf(c),
			UDM: nef.UDMPolicy(c.UDM), APNRateControls: apnRatesOf(c),
			Dial: n.proxy.DialAllowed, CheckDestination: n.checkDestination, Reader: reader,
			Limits: nef.Limits{MaxPacketSize: c.MaxPacketSize, MaxBuffered: c.MaxBuffered, MaxLatency: c.MaxLatency, MaxPending: c.MaxPending,
				GiveUpAfter: c.GiveUpAfter, MaxGroupSize: c.MaxGroupSize, NotifyTimeout: c.NotifyTimeout, DeliverTimeout: c.DeliverTimeout}})
		if err != nil {
			return nil, err
		}
		n.admin.Handle("POST /api/nef/contexts/{id}/release", serveRelease(f))
		n.log.Info("serving the 3gpp-nidd API", zap.String("listen", n.NEFAddress()), zap.Bool("credentials", len(c.Applications) > 0))
		return f, nil
	})
}

func applicationsOf(c *configs.NEF) (applications []nef.Application) {
	for _, a := range c.Applications {
		applications = append(applications, nef.Application{ID: a.ID, Token: string(a.Token), Devices: a.Devices,
			HighestPriority: sbi.Priority(a.HighestPriority), SMSNumber: a.SMSNumber, SMSDestination: a.SMSDestination,
			DNN: a.DNN, Snssai: a.SNSSAI.Slice(), NefID: a.NEFID, TriggerDestination: a.TriggerDestination})
	}
	return applications
}

func apnRatesOf(c *configs.NEF) (rates []nef.APNRateControl) {
	for _, rate := range c.APNRateControl {
		rates = append(rates, nef.APNRateControl(rate))
	}
	return rates
}

// checkDestination judges an address. A name is judged when it is dialled.
func (n *Node) checkDestination(origin sbi.APIRoot) error {
	if address, err := netip.ParseAddrPort(origin.HostPort()); err == nil && !n.proxy.Allows(address) {
		return fmt.Errorf("%v is outside allowTargets, or is the admin port", address)
	}
	return nil
}
