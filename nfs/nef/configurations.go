package nef

import (
	"context"
	"net/http"
	"net/url"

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

// pointerTo returns the JSON Pointer of the attribute that holds an identity.
func pointerTo(identity model.NiddIdentity) string {
	switch {
	case identity.ExternalID != "":
		return "/externalId"
	case identity.Msisdn != "":
		return "/msisdn"
	}
	return "/externalGroupId"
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
	if err := model.Gpsi(identity).Validate(); err != nil {
		return nil, errIncorrect(sbi.CauseMandatoryIEIncorrect, pointerTo(body.NiddIdentity), err.Error())
	}
	if !c.application.mayUse(identity) {
		return nil, errNotAllowed()
	}
	id := recordOf(c.application.ID, identity)
	config := configuration{configRef: configRef{id.newResourceID(), c.apiRoot, ""}, Provider: body.MtcProviderID,
		Features: body.SupportedFeatures.Negotiate(apiFeatures), TestNotification: body.RequestTestNotification}
	patch := &model.NiddConfigurationPatch{NotificationDestination: body.NotificationDestination,
		PdnEstablishmentOption: model.Some(body.PdnEstablishmentOption), Duration: model.Some(body.Duration)}
	if err := n.checkPatch(patch); err != nil {
		return nil, err
	}
	config.apply(patch)
	first, err := n.piggybacked(c, id, &config, &body)
	if err != nil {
		return nil, err
	}
	// The UDM's callback names the configuration, which keeps its ID on a second POST.
	old, err := n.read(ctx, id)
	if err != nil {
		return nil, err
	}
	if old.activeConfig(n.now()) != nil {
		config.ID = old.Config.ID
	}
	if config.Expires, err = n.authorize(ctx, c, identity, &config); err != nil {
		return nil, err
	}
	if err := n.registerScsAs(ctx, id.application); err != nil {
		return nil, err
	}
	var shown *model.NiddConfiguration
	if _, err := n.edit(ctx, id, func(e *edit) (err error) {
		shown, err = e.configure(identity, config, first)
		return err
	}); err != nil {
		return nil, err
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

// configure stores a configuration with its first packet, if any, and shows both.
func (e *edit) configure(identity string, config configuration, first *packet) (*model.NiddConfiguration, error) {
	expires := config.Expires
	switch old := e.Config; {
	case old == nil:
		config.Expires = 0
	case e.activeConfig(e.now) != nil:
		config.ID, config.APIRoot, config.Expires = old.ID, old.APIRoot, old.Expires
	case old.ID == config.ID: // it has expired during this request, which renews it
		config.APIRoot, config.Expires = old.APIRoot, old.Expires
	default:
		if err := e.terminate(model.NiddTerminated); err != nil {
			return nil, err
		}
		config.Expires = 0
	}
	e.Identity, e.Config, e.LastDestination = identity, &config, ""
	e.setDuration(expires)
	e.wakeNotifications()
	if config.TestNotification {
		e.queueStatus(kindTest, config.configRef, &model.TestNotification{Subscription: config.uri(e.id.application)})
	}
	shown, err := e.n.showConfiguration(e.ctx, e.id, e.device)
	if err != nil || first == nil {
		return shown, err
	}
	if err := e.hasRoom(); err != nil {
		return nil, err
	}
	first.Config = config.configRef
	t := e.showPacket(e.id.application, first, e.now)
	if failure := e.admit(first); failure != none {
		e.report(first, failure)
		t.DeliveryStatus = failure.status
	}
	shown.NiddDownlinkDataTransfers = append(shown.NiddDownlinkDataTransfers, *t)
	return shown, nil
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
		c.Requested = instantOf(patch.Duration.Value)
	}
	if patch.PdnEstablishmentOption.Present {
		c.PDNOption = patch.PdnEstablishmentOption.Value
	}
	if patch.NotificationDestination != "" {
		c.Destination = string(patch.NotificationDestination)
	}
}

func (n *NEF) showConfiguration(ctx context.Context, id recordID, d *device) (*model.NiddConfiguration, error) {
	c := d.Config
	deliveries, err := n.deliveries(ctx, id, d, c.ID)
	return &model.NiddConfiguration{Self: c.uri(id.application), SupportedFeatures: c.Features, MtcProviderID: c.Provider,
		NiddIdentity: model.NiddIdentityOf(d.Identity), Duration: c.Expires.time(), PdnEstablishmentOption: c.PDNOption,
		NotificationDestination: model.URI(c.Destination), RequestTestNotification: c.TestNotification,
		MaximumPacketSize: 8 * n.limits.MaxPacketSize, Status: model.NiddActive,
		NiddDownlinkDataTransfers: deliveries}, err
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

// editConfig changes the record of the configuration in a call's path.
func (n *NEF) editConfig(ctx context.Context, c *call, change func(*edit) error) (*device, error) {
	id, ok := recordOfResource(c.application.ID, c.configID)
	if !ok {
		return nil, errNoSuchConfiguration()
	}
	return n.edit(ctx, id, func(e *edit) error {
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
	shown, err := n.showConfiguration(ctx, id, d)
	return model.NewResponse(http.StatusOK, shown), err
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
		if id := parseRecordID(item.ID); item.Value.activeConfig(n.now()) != nil {
			config, err := n.showConfiguration(ctx, id, n.prepare(id, item.Value))
			if err != nil {
				return nil, err
			}
			shown = append(shown, config)
		}
	}
	resp := model.NewResponse(http.StatusOK, shown)
	if next != "" {
		resp.Header.Add("link", "<"+c.apiRoot+apiPrefix+url.PathEscape(c.application.ID)+"/configurations?cursor="+url.QueryEscape(next)+`>; rel="next"`)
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
	var expires instant
	if patch.Duration.Present {
		_, d, err := n.readConfig(ctx, c)
		if err != nil {
			return nil, err
		}
		d.Config.apply(&patch)
		if expires, err = n.authorize(ctx, c, d.Identity, d.Config); err != nil {
			return nil, err
		}
	}
	var shown *model.NiddConfiguration
	_, err := n.editConfig(ctx, c, func(e *edit) (err error) {
		if e.Config.apply(&patch); patch.Duration.Present {
			e.setDuration(expires)
		}
		e.wakeNotifications()
		shown, err = n.showConfiguration(ctx, e.id, e.device)
		return err
	})
	return model.NewResponse(http.StatusOK, shown), err
}

// deleteConfiguration cancels the buffered packets and releases the sessions
// (TS 23.502 4.25.8). Uplink data that was acknowledged is still delivered.
func (n *NEF) deleteConfiguration(ctx context.Context, c *call) (*sbi.Message, error) {
	_, err := n.editConfig(ctx, c, func(e *edit) error { return e.endConfig(e.cancel) })
	return noContent(), err
}
