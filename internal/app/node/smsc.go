package node

import (
	"context"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

// startCentre comes before startSMS, so that the centre hears all that the SMSF reports.
func (n *Node) startCentre() error {
	return n.embed(sbi.NFTypeSMSIWMSC, func(o nfs.Options) (nf nfs.NF, err error) {
		options := n.centreOptions(o)
		if options.Applications, err = n.centreApplications(); err != nil {
			return nil, err
		}
		if n.centre, err = smsc.New(options); err != nil {
			return nil, err
		}
		return n.centre, nil
	})
}

func (n *Node) centreOptions(o nfs.Options) smsc.Options {
	c := &n.config.SMSC
	set, instance, hasSMSF := n.config.Embedded(sbi.NFTypeSMSF)
	// A UDM at which the SMSF does not register would say that every phone is absent.
	noUDM := c.UDM == configs.UDMNone || hasSMSF && n.config.SMS.UDM == configs.UDMNone
	options := smsc.Options{
		Options: o, Reader: n.bodyReader(), MPS: sbi.Priority(n.config.Priority.MPS), SendCP: n.config.SMS.Layer == configs.LayerCP,
		Address:     c.Address.Digits(),
		DialPlan:    smsc.DialPlan{CountryCode: c.CountryCode, NationalPrefix: c.NationalPrefix, InternationalPrefix: c.InternationalPrefix},
		Subscribers: subscribersOf(c), NumberLifetime: c.NumberLifetime,
		NoUDM:    func() bool { return noUDM || n.lacksUDM() },
		Validity: c.Validity, MaxValidity: c.MaxValidity, Retry: c.Retry, MaxRetry: c.MaxRetry,
		RejectDuplicates: c.Duplicates == "reject",
		MaxPerRecipient:  c.MaxPerRecipient, MaxPerSender: c.MaxPerSender, MaxPerApplication: c.MaxPerApplication,
		MaxMessages: c.MaxMessages, MaxDeliveries: c.MaxDeliveries,
		GatewayFallback: n.config.IMS.Enabled(), GatewayFirst: !smsfFirst(&n.config.IMS),
	}
	for _, address := range c.AcceptAddresses {
		options.AcceptAddresses = append(options.AcceptAddresses, address.Digits())
	}
	if hasSMSF {
		options.SMSF = sbi.ProducerID{Instance: string(instance.ID), Set: strings.ToLower(set.ID)}
	}
	return options
}

func subscribersOf(c *configs.SMSC) []smsc.Subscriber {
	subscribers := make([]smsc.Subscriber, len(c.AllSubscribers()))
	for i, s := range c.AllSubscribers() {
		subscribers[i] = smsc.Subscriber{SUPI: string(s.SUPI), Number: s.Number.Digits(), MPS: s.MPS}
	}
	return subscribers
}

// centreNotifier returns what passes the SMSF's news of phones to the centre, or nil without one.
func (n *Node) centreNotifier() func(context.Context, smsf.Event) error {
	if n.centre == nil {
		return nil
	}
	return func(ctx context.Context, e smsf.Event) error {
		switch e.Kind {
		case smsf.Activated:
			return n.centre.Activated(ctx, e.SUPI, e.GPSI)
		case smsf.Deactivated:
			return n.centre.Deactivated(ctx, e.SUPI)
		}
		return n.centre.Alert(ctx, e.SUPI)
	}
}
