package nef

import (
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// apiFeatures are GroupMessageDelivery, Notification_test_event,
// MT_NIDD_modification_cancellation and PatchUpdate (TS 29.122 5.6.4).
var apiFeatures = model.Features(1, 3, 4, 8)

func errNoSuchConfiguration() error {
	return sbi.Problemf(http.StatusNotFound, "", "there is no such NIDD configuration")
}

func errNotAllowed() error {
	return sbi.Problemf(http.StatusForbidden, causeOperationProhibited, "this application may not use that device or group (nef.applications[].devices)")
}

func errIncorrect(cause, pointer, reason string) error {
	return sbi.Problemf(http.StatusBadRequest, cause, "%s %s", pointer, reason).WithParam(pointer, reason)
}

func created(location string, body any) *sbi.Message {
	resp := model.NewResponse(http.StatusCreated, body)
	resp.Header.Add(sbi.HeaderLocation, location)
	return resp
}

// createConfiguration follows TS 29.122 4.4.5.2. An application has one for each
// device: a second POST changes the first, so it is safe to repeat.
func (n *NEF) createConfiguration(ctx context.Context, c *call) (*sbi.Message, error) {
	var body model.NiddConfiguration
	if refusal := n.reader.JSON(c.Message, &body); refusal != nil {
		return refusal, nil
	}
	identity := body.SBIForm()
	if !c.application.mayUse(identity) {
		return nil, errNotAllowed()
	}
	id := recordOf(c.application.ID, identity)
	config := configuration{origin: origin{id.newResourceID(), c.apiRoot, ""}, Provider: body.MtcProviderID,
		Features: body.SupportedFeatures.Negotiate(apiFeatures), TestNotification: body.RequestTestNotification}
	patch := &model.NiddConfigurationPatch{NotificationDestination: body.NotificationDestination,
		PdnEstablishmentOption: model.Some(body.PdnEstablishmentOption), Duration: model.Some(body.Duration)}
	if err := n.checkPatch(patch); err != nil {
		return nil, err
	}
	config.apply(patch)
	first, err := n.piggybacked(c, id, &config, &body)
	if err == nil {
		err = n.noteGuest(ctx, id.application)
	}
	if err != nil {
		return nil, err
	}
	d, err := n.edit(ctx, n.devices, id, func(e *edit) error { return e.configure(ctx, identity, config, first) })
	if err != nil {
		return nil, err
	}
	shown := n.showConfiguration(id, d)
	if first != nil && d.packet(first.ID) == nil { // it has failed already, and a notification will name it
		shown.NiddDownlinkDataTransfers = append(shown.NiddDownlinkDataTransfers, *d.transferOf(id.application, first, n.now()))
		shown.NiddDownlinkDataTransfers[len(shown.NiddDownlinkDataTransfers)-1].DeliveryStatus = d.hindrance(n.now()).status
	}
	if body.ReliableDataService != nil {
		shown.ReliableDataService = new(false)
	}
	return created(shown.Self, shown), nil
}

// piggybacked returns the packet that comes with a new configuration, or nil.
func (n *NEF) piggybacked(c *call, id recordID, config *configuration, body *model.NiddConfiguration) (*packet, error) {
	const pointer = "/niddDownlinkDataTransfers"
	switch transfers := body.NiddDownlinkDataTransfers; {
	case len(transfers) == 0:
		return nil, nil
	case len(transfers) > 1 || body.ExternalGroupID != "":
		return nil, errIncorrect(sbi.CauseOptionalIEIncorrect, pointer, "may hold one packet, and none for a group")
	case transfers[0].NiddIdentity != body.NiddIdentity:
		return nil, errIncorrect(sbi.CauseOptionalIEIncorrect, pointer, "must name the device of the configuration")
	}
	return n.newPacket(c, id, config, &body.NiddDownlinkDataTransfers[0])
}

func (e *edit) configure(ctx context.Context, identity string, config configuration, first *packet) error {
	if err := e.expireConfig(ctx); err != nil {
		return err
	}
	if old := e.Config; old != nil {
		config.ID, config.APIRoot, config.Serial = old.ID, old.APIRoot, old.Serial
	}
	e.Identity, e.Config = identity, &config
	e.redirectOutbox()
	if config.TestNotification {
		e.tellIfRoom(kindTest, config.origin, &model.TestNotification{Subscription: config.uri(e.id.application)})
	}
	if first == nil {
		return nil
	}
	if err := e.hasRoom(); err != nil {
		return err
	}
	first.Origin = config.origin
	e.submit(first)
	return nil
}

func (n *NEF) checkPatch(patch *model.NiddConfigurationPatch) error {
	if expires, _ := patch.Duration.Get(); !expires.IsZero() && instantOf(expires) <= n.now() {
		return errIncorrect(sbi.CauseOptionalIEIncorrect, "/duration", "is when the configuration expires, and must lie in the future")
	}
	if origin, _, err := sbi.SplitURI(string(patch.NotificationDestination)); err == nil && n.checkDestination != nil {
		if err := n.checkDestination(origin); err != nil {
			return sbi.Problemf(http.StatusForbidden, causeOperationProhibited, "%v", err).WithParam("/notificationDestination", "may not be called")
		}
	}
	return nil
}

func (c *configuration) apply(patch *model.NiddConfigurationPatch) {
	if patch.Duration.Present {
		c.Expires = instantOf(patch.Duration.Value)
	}
	if patch.PdnEstablishmentOption.Present {
		c.WithoutSession = patch.PdnEstablishmentOption.Value
	}
	if patch.NotificationDestination != "" {
		c.Destination = string(patch.NotificationDestination)
	}
}

func (n *NEF) showConfiguration(id recordID, d *device) *model.NiddConfiguration {
	c := d.Config
	return &model.NiddConfiguration{Self: c.uri(id.application), SupportedFeatures: c.Features, MtcProviderID: c.Provider,
		NiddIdentity: model.NiddIdentityOf(d.Identity), Duration: c.Expires.time(), PdnEstablishmentOption: c.WithoutSession,
		NotificationDestination: model.URI(c.Destination), RequestTestNotification: c.TestNotification,
		MaximumPacketSize: 8 * n.limits.MaxPacketSize, Status: model.NiddActive,
		NiddDownlinkDataTransfers: d.transfersOf(id.application, c.ID, n.now())}
}

// readConfig returns the record of the configuration in a call's path.
func (n *NEF) readConfig(ctx context.Context, c *call) (recordID, *device, error) {
	id, ok := recordOfResource(c.application.ID, c.configID)
	if !ok {
		return id, nil, errNoSuchConfiguration()
	}
	d, err := n.read(ctx, id)
	if err == nil && !d.hasConfig(c.configID, n.now()) {
		err = errNoSuchConfiguration()
	}
	return id, d, err
}

func (d *device) hasConfig(configID string, now instant) bool {
	return d.activeConfig(now) != nil && d.Config.ID == configID
}

// editConfig changes the record of the configuration in a call's path.
func (n *NEF) editConfig(ctx context.Context, c *call, change func(*edit) error) (*device, error) {
	id, ok := recordOfResource(c.application.ID, c.configID)
	if !ok {
		return nil, errNoSuchConfiguration()
	}
	return n.edit(ctx, n.devices, id, func(e *edit) error {
		if !e.hasConfig(c.configID, e.now) {
			return errNoSuchConfiguration()
		}
		return change(e)
	})
}

func (n *NEF) getConfiguration(ctx context.Context, c *call) (*sbi.Message, error) {
	id, d, err := n.readConfig(ctx, c)
	if err != nil {
		return nil, err
	}
	return model.NewResponse(http.StatusOK, n.showConfiguration(id, d)), nil
}

// listConfigurations answers with one page, and a Link to the next (RFC 8288).
func (n *NEF) listConfigurations(ctx context.Context, c *call) (*sbi.Message, error) {
	_, rawQuery := sbi.SplitPath(c.Path)
	query, _ := url.ParseQuery(rawQuery) // a GET may ignore what it cannot read
	items, next, err := n.devices.List(ctx, recordID{application: c.application.ID}.String(), query.Get("cursor"), listPage)
	if err != nil {
		return nil, err
	}
	shown := []*model.NiddConfiguration{}
	for _, item := range items {
		if item.Value.activeConfig(n.now()) != nil {
			shown = append(shown, n.showConfiguration(parseRecordID(item.ID), item.Value))
		}
	}
	resp := model.NewResponse(http.StatusOK, shown)
	if next != "" {
		resp.Header.Add("link", "<"+c.apiRoot+apiPrefix+c.application.ID+"/configurations?cursor="+url.QueryEscape(next)+`>; rel="next"`)
	}
	return resp, nil
}

func (n *NEF) patchConfiguration(ctx context.Context, c *call) (*sbi.Message, error) {
	var patch model.NiddConfigurationPatch
	if refusal := n.reader.As(c.Message, sbi.MediaMergePatch, &patch); refusal != nil {
		return refusal, nil
	}
	if err := n.checkPatch(&patch); err != nil {
		return nil, err
	}
	var shown *model.NiddConfiguration
	_, err := n.editConfig(ctx, c, func(e *edit) error {
		e.Config.apply(&patch)
		e.redirectOutbox()
		shown = n.showConfiguration(e.id, e.device)
		return nil
	})
	return model.NewResponse(http.StatusOK, shown), err
}

// deleteConfiguration cancels the buffered packets and releases the sessions
// (TS 23.502 4.25.8). Uplink data that was acknowledged is still delivered.
func (n *NEF) deleteConfiguration(ctx context.Context, c *call) (*sbi.Message, error) {
	_, err := n.editConfig(ctx, c, func(e *edit) error { return e.endConfig(ctx) })
	return noContent(), err
}

func (e *edit) endConfig(ctx context.Context) error {
	ended := e.Config.ID
	e.Config, e.Broadcasts = nil, nil
	if isGroup(e.Identity) {
		e.Dissolved = ended
		return nil
	}
	return e.withdraw(ctx, ended)
}

// expireConfig ends a configuration whose duration has passed, and says so.
func (e *edit) expireConfig(ctx context.Context) error {
	if e.Config == nil || e.activeConfig(e.now) != nil {
		return nil
	}
	for _, p := range slices.Clone(e.Downlink) {
		if p.Origin.ID == e.Config.ID && p.Sending == 0 {
			e.finish(p, expired)
		}
	}
	// The notification has no form for a group (TS 29.122 5.6.2.1.6).
	if !isGroup(e.Identity) {
		e.tellIfRoom(kindConfiguration, e.Config.origin, &model.NiddConfigurationStatusNotification{
			NiddConfiguration: e.Config.uri(e.id.application), NiddIdentity: model.NiddIdentityOf(e.Identity), Status: model.NiddTerminated})
	}
	return e.endConfig(ctx)
}
