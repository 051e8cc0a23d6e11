package nef

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
)

// oneAttemptWithin is how long a packet that may not be buffered waits for a
// worker, where its sender does not wait: with a configuration, or for a group.
const oneAttemptWithin = time.Minute

func (n *NEF) newPacket(c *call, id recordID, config *configuration, t *model.NiddDownlinkDataTransfer) (*packet, error) {
	p := &packet{ID: id.newResourceID(), Config: config.configRef}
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
	return payload{Header: carriedOver(c.Header), PDNOption: config.PDNOption,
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
	p.PDNOption = cmp.Or(o.PdnEstablishmentOption, p.PDNOption)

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

func (p *payload) show(identity string) *model.NiddDownlinkDataTransfer {
	return &model.NiddDownlinkDataTransfer{NiddIdentity: model.NiddIdentityOf(identity), Data: p.Data,
		NiddDeliveryOptions: model.NiddDeliveryOptions{MaximumLatency: &p.Latency, Priority: p.Priority, PdnEstablishmentOption: p.PDNOption}}
}

// showPacket shows a packet of d's buffer.
func (d *device) showPacket(application string, p *packet, now instant) *model.NiddDownlinkDataTransfer {
	t := d.showStored(application, p)
	switch s := d.downlinkSession(); {
	case d.Sending == p.ID:
	case s != nil && s.Asleep:
		t.DeliveryStatus, t.RequestedRetransmissionTime = model.DeliveryBufferingNotReachable, d.wakesAfter(now).time()
	default:
		t.DeliveryStatus = model.DeliveryBuffering
	}
	return t
}

// showStored shows a packet that has been forwarded and has no result yet.
func (d *device) showStored(application string, p *packet) *model.NiddDownlinkDataTransfer {
	t := p.show(d.Identity)
	t.Self, t.DeliveryStatus = p.Config.deliveryURI(application, p.ID), model.DeliverySending
	return t
}

// deliveries shows what waits in a record's queues, and came through one configuration.
func (n *NEF) deliveries(ctx context.Context, id recordID, d *device, configID string) (shown []model.NiddDownlinkDataTransfer, err error) {
	forGroup, groupErr := n.groupDeliveries.all(ctx, id, d)
	for _, g := range forGroup {
		if g.Config.ID == configID && g.Phase != clearing {
			shown = append(shown, *d.showPacket(id.application, &g.packet, n.now()))
		}
	}
	stored, storedErr := n.stored.all(ctx, id, d)
	for _, p := range stored {
		if p.Config.ID == configID && !p.ForGroup {
			shown = append(shown, *d.showStored(id.application, &p.packet))
		}
	}
	buffered, err := n.downlinks.all(ctx, id, d)
	for _, p := range buffered {
		if p.Config.ID == configID && !p.ForGroup {
			shown = append(shown, *d.showPacket(id.application, p, n.now()))
		}
	}
	return shown, cmp.Or(groupErr, storedErr, err)
}

// delivery shows the packet in a call's path.
func (n *NEF) delivery(ctx context.Context, c *call, id recordID, d *device) (*model.NiddDownlinkDataTransfer, error) {
	shown, err := n.deliveries(ctx, id, d, c.configID)
	i := slices.IndexFunc(shown, func(t model.NiddDownlinkDataTransfer) bool { return strings.HasSuffix(t.Self, "/"+c.deliveryID) })
	switch {
	case err != nil:
		return nil, err
	case i >= 0:
		return &shown[i], nil
	}
	// It may have left since d was read.
	if d, err = n.read(ctx, id); err == nil && d.Delivered.has(c.deliveryID) {
		return nil, sbi.Problemf(http.StatusNotFound, causeAlreadyDelivered, "the packet has been delivered")
	}
	return nil, cmp.Or(err, errNoSuchDelivery())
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
	if problem, ok := errors.AsType[*sbi.Problem](err); ok && problem.Cause == causeDataTooLarge {
		n.m.Record(journal.Entry{Direction: journal.Downlink, Outcome: "too_large", Detail: problem.Detail, GPSI: recipient, Application: id.application})
	}
	if err != nil {
		return nil, err
	}
	var resp *sbi.Message
	if isGroup(recipient) {
		resp, err = n.deliverToGroup(ctx, c, id, p)
	} else {
		resp, err = n.deliverDownlink(ctx, id, d, p)
	}
	if problem, ok := errors.AsType[*sbi.Problem](err); ok && problem.Cause == causeQuotaExceeded {
		n.noteDownlink(downlinkEntry(id, d, p, overQuota.label))
	}
	return resp, err
}

func (n *NEF) listDeliveries(ctx context.Context, c *call) (*sbi.Message, error) {
	id, d, err := n.readConfig(ctx, c)
	if err != nil {
		return nil, err
	}
	shown := []model.NiddDownlinkDataTransfer{}
	var failure error
	seen := 0
	add := func(id recordID, d *device) bool {
		var more []model.NiddDownlinkDataTransfer
		more, failure = n.deliveries(ctx, id, d, c.configID)
		shown = append(shown, more...)
		seen++
		return failure == nil && seen <= n.limits.MaxGroupSize
	}
	if add(id, d) && isGroup(d.Identity) {
		err = n.eachMember(ctx, id, add)
	}
	return model.NewResponse(http.StatusOK, shown), cmp.Or(failure, err)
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
	shown, err := n.delivery(ctx, c, id, d)
	if err != nil {
		return nil, err
	}
	return model.NewResponse(http.StatusOK, shown), nil
}

// editDelivery changes a packet that still waits (TS 29.122 4.4.5.3.1), or with
// no change cancels it. It keeps its place, unless its priority changes.
func (n *NEF) editDelivery(ctx context.Context, c *call, change func(*edit, *configuration, *packet) error) (*sbi.Message, error) {
	config, id, err := n.locateDelivery(ctx, c)
	if err != nil {
		return nil, err
	}
	var p *packet
	d, err := n.edit(ctx, id, func(e *edit) error {
		if p = n.downlinks.get(e, c.deliveryID); p == nil || p.Config.ID != c.configID || p.ForGroup || p.ID == e.Sending {
			return e.errUnchangeable(c)
		}
		if change == nil {
			e.cancel(p)
			return nil
		}
		if err := change(e, config, p); err != nil {
			return err
		}
		p.Revision++
		n.downlinks.replace(e, p.item())
		return nil
	})
	if err != nil || change == nil {
		return noContent(), err
	}
	return model.NewResponse(http.StatusOK, d.showPacket(id.application, p, n.now())), nil
}

// errUnchangeable says why the packet in a call's path is not one that waits in the buffer.
func (e *edit) errUnchangeable(c *call) error {
	if _, err := e.n.delivery(e.ctx, c, e.id, e.device); err != nil {
		return err
	}
	if isGroup(e.Identity) {
		return sbi.Problemf(http.StatusForbidden, causeOperationProhibited, "a delivery to a group cannot be changed or cancelled")
	}
	return sbi.Problemf(http.StatusConflict, causeSending, "the packet is being sent")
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
	return n.editDelivery(ctx, c, nil)
}
