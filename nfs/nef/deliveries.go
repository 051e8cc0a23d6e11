package nef

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// oneAttemptWithin is how long a packet that may not be buffered waits for a
// worker, where its sender does not wait: with a configuration, or for a group.
const oneAttemptWithin = time.Minute

func (n *NEF) newPacket(c *call, id recordID, config *configuration, t *model.NiddDownlinkDataTransfer) (*packet, error) {
	p := &packet{ID: id.newResourceID(), Origin: config.origin}
	p.payload = n.defaultPayload(c, config)
	if err := n.amend(c, &p.payload, &t.Data, &t.NiddDeliveryOptions); err != nil {
		return nil, err
	}
	if p.Latency == 0 {
		p.Expires = p.Expires.add(oneAttemptWithin)
	}
	return p, nil
}

func (n *NEF) defaultPayload(c *call, config *configuration) payload {
	return payload{Header: carriedOver(c.Header), WithoutSession: config.WithoutSession,
		Latency: int(n.limits.MaxLatency / time.Second), Expires: n.now().add(n.limits.MaxLatency)}
}

// amend checks what an application asks for, and puts it in p.
func (n *NEF) amend(c *call, p *payload, data *[]byte, o *model.NiddDeliveryOptions) error {
	switch {
	case o.RdsPort != nil:
		return errNoRDS("RDS_PORT_UNKNOWN")
	case o.ReliableDataService:
		return errNoRDS(causeOperationProhibited)
	case data == nil:
	case len(*data) == 0:
		return errIncorrect(sbi.CauseMandatoryIEIncorrect, "/data", "must hold one byte or more")
	case len(*data) > n.limits.MaxPacketSize:
		n.metrics.downlink.WithLabelValues("too_large").Inc()
		return sbi.Problemf(http.StatusForbidden, causeDataTooLarge, "the data has %d bits, and maximumPacketSize is %d", 8*len(*data), 8*n.limits.MaxPacketSize)
	default:
		p.Data = *data
	}
	if o.MaximumLatency != nil {
		p.Latency = min(*o.MaximumLatency, int(n.limits.MaxLatency/time.Second))
		p.Expires = n.now().add(time.Duration(p.Latency) * time.Second)
	}
	p.WithoutSession = cmp.Or(o.PdnEstablishmentOption, p.WithoutSession)

	priority, stated := sbi.ParsePriority(p.Header.Get(sbi.HeaderMessagePriority))
	if o.Priority != nil {
		p.Priority, priority, stated = o.Priority, sbi.Priority(min(max(*o.Priority, 0), int(sbi.LowestPriority))), true
	}
	p.Header = slices.Clone(p.Header)
	if p.Header.Del(sbi.HeaderMessagePriority); stated || c.application.HighestPriority > priority {
		p.Header.Add(sbi.HeaderMessagePriority, max(priority, c.application.HighestPriority).String())
	}
	return nil
}

func (p *payload) transfer(identity string) *model.NiddDownlinkDataTransfer {
	return &model.NiddDownlinkDataTransfer{NiddIdentity: model.NiddIdentityOf(identity), Data: p.Data,
		NiddDeliveryOptions: model.NiddDeliveryOptions{MaximumLatency: &p.Latency, Priority: p.Priority, PdnEstablishmentOption: p.WithoutSession}}
}

// transferOf shows a packet of d's buffer.
func (d *device) transferOf(application string, p *packet, now instant) *model.NiddDownlinkDataTransfer {
	t := p.transfer(d.Identity)
	t.Self, t.DeliveryStatus = p.Origin.deliveryURI(application, p.ID), model.DeliveryBuffering
	if s := d.newestSession(); p.Sending != 0 {
		t.DeliveryStatus = model.DeliverySending
	} else if s != nil && s.Asleep {
		t.DeliveryStatus, t.RequestedRetransmissionTime = model.DeliveryBufferingNotReachable, d.wakesAfter(now).time()
	}
	return t
}

// deliveries returns what an application has put in d's buffer through one configuration.
func (d *device) deliveries(configID string) (packets []*packet) {
	for _, b := range d.Broadcasts {
		packets = append(packets, &b.packet)
	}
	for _, p := range d.Downlink {
		if p.Origin.ID == configID && !p.Broadcast {
			packets = append(packets, p)
		}
	}
	return packets
}

func (d *device) transfersOf(application, configID string, now instant) (transfers []model.NiddDownlinkDataTransfer) {
	for _, p := range d.deliveries(configID) {
		transfers = append(transfers, *d.transferOf(application, p, now))
	}
	return transfers
}

// delivery returns the packet in a call's path.
func (d *device) delivery(c *call) (*packet, error) {
	if p := find(d.deliveries(c.configID), func(p *packet) bool { return p.ID == c.deliveryID }); p != nil {
		return p, nil
	}
	if slices.Contains(d.Delivered, c.deliveryID[digestLength:]) {
		return nil, sbi.Problemf(http.StatusNotFound, causeAlreadyDelivered, "the packet has been delivered")
	}
	return nil, errNoSuchDelivery()
}

func errNoSuchDelivery() error {
	return sbi.Problemf(http.StatusNotFound, "", "no such packet is buffered; if one was, its result has gone to the notificationDestination")
}

// createDelivery takes a packet for the configuration's device or group, or for
// one member of that group.
func (n *NEF) createDelivery(ctx context.Context, c *call) (*sbi.Message, error) {
	id, d, err := n.readConfig(ctx, c)
	if err != nil {
		return nil, err
	}
	if !c.application.mayUse(d.Identity) {
		return nil, errNotAllowed()
	}
	var body model.NiddDownlinkDataTransfer
	if refusal := n.reader.JSON(c.Message, &body); refusal != nil {
		return refusal, nil
	}
	config, recipient := d.Config, body.SBIForm()
	if group := id; recipient != d.Identity {
		id = recordOf(id.application, recipient)
		if d, err = n.read(ctx, id); err != nil {
			return nil, err
		}
		if !d.inGroup(group.digest) {
			return nil, sbi.Problemf(http.StatusForbidden, causeOperationProhibited,
				"the body must name the configuration's device or group, or a member of that group that has a session")
		}
	}
	p, err := n.newPacket(c, id, config, &body)
	if err != nil {
		return nil, err
	}
	var resp *sbi.Message
	if isGroup(recipient) {
		resp, err = n.broadcast(ctx, c, id, p)
	} else {
		resp, err = n.deliverDownlink(ctx, id, d, p)
	}
	if problem, ok := errors.AsType[*sbi.Problem](err); ok && problem.Cause == causeQuotaExceeded {
		n.metrics.downlink.WithLabelValues(overQuota.label).Inc()
	}
	return resp, err
}

func (n *NEF) listDeliveries(ctx context.Context, c *call) (*sbi.Message, error) {
	id, d, err := n.readConfig(ctx, c)
	if err != nil {
		return nil, err
	}
	shown := append([]model.NiddDownlinkDataTransfer{}, d.transfersOf(id.application, c.configID, n.now())...)
	if seen := 0; isGroup(d.Identity) {
		err = n.eachMember(ctx, id, func(_ recordID, d *device) bool {
			shown = append(shown, d.transfersOf(id.application, c.configID, n.now())...)
			seen++
			return seen < n.limits.MaxGroupSize
		})
	}
	return model.NewResponse(http.StatusOK, shown), err
}

// locateDelivery returns the configuration in a call's path, and the record that would hold the delivery.
func (n *NEF) locateDelivery(ctx context.Context, c *call) (*configuration, recordID, error) {
	_, d, err := n.readConfig(ctx, c)
	if err != nil {
		return nil, recordID{}, err
	}
	// An application that has lost a device may still see and cancel what it sent before.
	if (c.Method == http.MethodPut || c.Method == http.MethodPatch) && !c.application.mayUse(d.Identity) {
		return nil, recordID{}, errNotAllowed()
	}
	id, ok := recordOfResource(c.application.ID, c.deliveryID)
	if !ok {
		return nil, id, errNoSuchDelivery()
	}
	return d.Config, id, nil
}

func (n *NEF) getDelivery(ctx context.Context, c *call) (*sbi.Message, error) {
	_, id, err := n.locateDelivery(ctx, c)
	if err != nil {
		return nil, err
	}
	d, err := n.read(ctx, id)
	if err != nil {
		return nil, err
	}
	p, err := d.delivery(c)
	if err != nil {
		return nil, err
	}
	return model.NewResponse(http.StatusOK, d.transferOf(id.application, p, n.now())), nil
}

// editDelivery changes a packet that still waits (TS 29.122 4.4.5.3.1). It keeps
// its place, unless its priority changes.
func (n *NEF) editDelivery(ctx context.Context, c *call, change func(*edit, *configuration, *packet) error) (*sbi.Message, error) {
	config, id, err := n.locateDelivery(ctx, c)
	if err != nil {
		return nil, err
	}
	var p *packet
	d, err := n.edit(ctx, n.devices, id, func(e *edit) (err error) {
		switch p, err = e.delivery(c); {
		case err != nil:
			return err
		case isGroup(e.Identity):
			return sbi.Problemf(http.StatusForbidden, causeOperationProhibited, "a delivery to a group cannot be changed or cancelled")
		case p.Sending != 0:
			return sbi.Problemf(http.StatusConflict, causeSending, "the packet is being sent")
		}
		priority := p.Header.Priority()
		if err := change(e, config, p); err != nil || p.Header.Priority() == priority {
			return err
		}
		e.Downlink = without(e.Downlink, p)
		e.enqueue(p)
		return nil
	})
	if err != nil || d.packet(p.ID) == nil {
		return noContent(), err
	}
	return model.NewResponse(http.StatusOK, d.transferOf(id.application, p, n.now())), nil
}

func (n *NEF) replaceDelivery(ctx context.Context, c *call) (*sbi.Message, error) {
	var body model.NiddDownlinkDataTransfer
	if refusal := n.reader.JSON(c.Message, &body); refusal != nil {
		return refusal, nil
	}
	return n.editDelivery(ctx, c, func(e *edit, config *configuration, p *packet) error {
		if body.SBIForm() != e.Identity {
			return sbi.Problemf(http.StatusForbidden, causeOperationProhibited, "the device of a delivery cannot be changed")
		}
		p.payload = n.defaultPayload(c, config)
		return n.amend(c, &p.payload, &body.Data, &body.NiddDeliveryOptions)
	})
}

func (n *NEF) patchDelivery(ctx context.Context, c *call) (*sbi.Message, error) {
	// The OpenAPI file has plain JSON here, where every other PATCH has a merge patch.
	mediaType := sbi.MediaJSON
	if multipart.HasMediaType(c.Header.Get(sbi.HeaderContentType), sbi.MediaMergePatch) {
		mediaType = sbi.MediaMergePatch
	}
	var patch model.NiddDownlinkDataTransferPatch
	if refusal := n.reader.As(c.Message, mediaType, &patch); refusal != nil {
		return refusal, nil
	}
	return n.editDelivery(ctx, c, func(_ *edit, _ *configuration, p *packet) error {
		return n.amend(c, &p.payload, patch.Data, &patch.NiddDeliveryOptions)
	})
}

func (n *NEF) cancelDelivery(ctx context.Context, c *call) (*sbi.Message, error) {
	return n.editDelivery(ctx, c, func(e *edit, _ *configuration, p *packet) error {
		e.cancel(p)
		return nil
	})
}
