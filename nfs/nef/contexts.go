package nef

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

const (
	// maxSessions is the most PDU sessions that a device can have (TS 24.007 11.2.3.1b).
	maxSessions = 15
	// maxReleases bounds the StatusNotifies about one device that wait for an answer.
	maxReleases = 64
)

func errNoContext() error {
	return sbi.Problemf(http.StatusNotFound, sbi.CauseContextNotFound, "there is no such SM context")
}

func errNoConfiguration() error {
	return sbi.Problemf(http.StatusForbidden, causeNoConfiguration, "no application has an NIDD configuration for this device or its group")
}

// createContext is Nnef_SMContext_Create (TS 29.541 5.2.2.2).
func (n *NEF) createContext(ctx context.Context, req *sbi.Message) (*sbi.Message, error) {
	var data model.SmContextCreateData
	if refusal := n.reader.JSON(req, &data); refusal != nil {
		return refusal, nil
	}
	id, gpsi, err := n.findConfigured(ctx, &data, req.Header)
	if err != nil {
		n.metrics.contexts.WithLabelValues("refused").Inc()
		return nil, err
	}
	s := &session{Nonce: newNonce(), SUPI: string(data.Supi), PDUSessionID: data.PduSessionID, DNN: data.Dnn,
		Created: n.now(), APIRoot: n.m.URI(""), Group: data.NiddInfo.ExtGroupID,
		Endpoint: string(data.DlNiddEndPoint), NotifyURI: string(data.NotificationURI), Binding: peers.RoutingBinding(req.Header)}
	s.configure(data.SmContextConfig, s.Created)
	if err := n.addSession(ctx, id, gpsi, s); err != nil {
		return nil, err
	}
	// TS 29.541 6.1.8 defines no features.
	return created(contextURI(id, s), &model.SmContextCreatedData{SmContextSession: data.SmContextSession, ExtBufSupport: true,
		MaxPacketSize: n.limits.MaxPacketSize, SupportedFeatures: data.SupportedFeatures.Negotiate(model.Features())}), nil
}

func contextURI(id recordID, s *session) string {
	return s.APIRoot + sbi.OpCreateSMContext.Path("") + "/" + id.String() + s.Nonce
}

// findConfigured returns the record in which a new context belongs: that of the
// first application with a configuration for the device, or else for its group.
func (n *NEF) findConfigured(ctx context.Context, data *model.SmContextCreateData, header sbi.Header) (id recordID, gpsi string, err error) {
	gpsi, group := string(data.NiddInfo.Gpsi), data.NiddInfo.ExtGroupID
	if gpsi == "" {
		var problem *sbi.Problem
		if gpsi, problem = n.gpsiOf(ctx, string(data.Supi), nil, header); problem != nil {
			return id, "", problem
		}
	}
	if !n.knows(gpsi, group) {
		return id, "", sbi.Problemf(http.StatusForbidden, causeUserUnknown, "no application may use this device")
	}
	candidates, err := n.applicationsFor(ctx, data.NiddInfo.AfID)
	if err != nil {
		return id, "", err
	}
	for _, identity := range [...]string{gpsi, group} {
		for _, a := range candidates {
			if !a.mayUse(identity) {
				continue
			}
			if d, err := n.read(ctx, recordOf(a.ID, identity)); err != nil || d.activeConfig(n.now()) != nil {
				return recordOf(a.ID, gpsi), gpsi, err
			}
		}
	}
	return id, "", errNoConfiguration()
}

// knows reports whether any application could have a configuration for a device.
func (n *NEF) knows(gpsi, group string) bool {
	if isGroup(gpsi) || model.NiddIdentityOf(gpsi) == (model.NiddIdentity{}) {
		return false
	}
	return len(n.applications) == 0 || slices.ContainsFunc(n.applications, func(a Application) bool { return a.mayUse(gpsi) || a.mayUse(group) })
}

func (n *NEF) applicationsFor(ctx context.Context, afID string) ([]Application, error) {
	if afID == "" {
		return n.allApplications(ctx)
	}
	if a := n.application(afID); a != nil {
		return []Application{*a}, nil
	}
	return nil, nil
}

// gpsiOf asks the UDM.
func (n *NEF) gpsiOf(ctx context.Context, supi string, query url.Values, header sbi.Header) (string, *sbi.Problem) {
	resp := n.m.Call(ctx, peers.TranslateID("supi", supi, query, header))
	var result struct {
		Gpsi model.Gpsi `json:"gpsi"`
	}
	switch {
	case resp.Status >= 500 || resp.RefusedForLoad():
		return "", sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "asked for the GPSI, the UDM answered %d", resp.Status)
	case resp.Status != http.StatusOK || n.reader.Response(resp, &result) != nil || result.Gpsi == "":
		return "", sbi.Problemf(http.StatusForbidden, causeUserUnknown, "the request has no GPSI, and no UDM knows one for this SUPI")
	}
	return string(result.Gpsi), nil
}

func (n *NEF) addSession(ctx context.Context, id recordID, gpsi string, s *session) error {
	if err := n.index(ctx, id, s); err != nil {
		return err
	}
	_, err := n.edit(ctx, n.devices, id, func(e *edit) error {
		// The configuration may have ended since it was found.
		if config, err := n.configFor(ctx, id, e.device, s.groupDigest()); err != nil {
			return err
		} else if config == nil {
			return errNoConfiguration()
		}
		_ = e.supersede(find(e.Sessions, func(old *session) bool { return old.SUPI == s.SUPI && old.PDUSessionID == s.PDUSessionID }))
		if len(e.Sessions) >= maxSessions || len(e.Releases) >= maxReleases {
			return sbi.Problemf(http.StatusInternalServerError, sbi.CauseInsufficientResources,
				"this device has %d SM contexts, and %d more whose release no SMF has acknowledged", len(e.Sessions), len(e.Releases))
		}
		e.Identity, e.Sessions, e.DownlinkRetry = gpsi, append(e.Sessions, s), retry{}
		e.count(n.metrics.contexts.WithLabelValues("created"))
		return nil
	})
	if _, refused := errors.AsType[*sbi.Problem](err); refused {
		_ = n.unindex(ctx, id, s) // an entry that stays is passed over
	}
	return err
}

// supersede removes a context, if any, whose PDU session is getting a new one.
// Its SMF is not told, since it may use one notification URI for both.
func (e *edit) supersede(s *session) error {
	if s == nil {
		return member.ErrUnchanged
	}
	s.NotifyURI = ""
	e.release(s, "replaced")
	return nil
}

// editContext changes the record of an SM context that exists.
func (n *NEF) editContext(ctx context.Context, contextID string, change func(*edit, *session) error) error {
	id, nonce, ok := splitContextID(contextID)
	if !ok {
		return errNoContext()
	}
	_, err := n.edit(ctx, n.devices, id, func(e *edit) error {
		if s := e.session(nonce); s != nil {
			return change(e, s)
		}
		return errNoContext()
	})
	return err
}

// updateContext is Nnef_SMContext_Update (TS 29.541 5.2.2.5).
func (n *NEF) updateContext(ctx context.Context, contextID string, req *sbi.Message) (*sbi.Message, error) {
	var data model.SmContextUpdateData
	if refusal := n.reader.JSON(req, &data); refusal != nil {
		return refusal, nil
	}
	return noContent(), n.editContext(ctx, contextID, func(e *edit, s *session) error {
		if data.DlNiddEndPoint != "" {
			s.Endpoint = string(data.DlNiddEndPoint)
			e.wake(s) // a session moves when its device is heard from
		}
		if data.NotificationURI != "" {
			s.NotifyURI = string(data.NotificationURI)
		}
		if binding := peers.RoutingBinding(req.Header); binding != "" {
			s.Binding = binding
		}
		s.configure(data.SmContextConfig, e.now)
		return nil
	})
}

// releaseContext is Nnef_SMContext_Delete (TS 29.541 5.2.2.3). Buffered data
// stays, for the next session.
func (n *NEF) releaseContext(ctx context.Context, contextID string, req *sbi.Message) (*sbi.Message, error) {
	if refusal := n.reader.JSON(req, &model.SmContextReleaseData{}); refusal != nil {
		return refusal, nil
	}
	var id recordID
	var released *session
	err := n.editContext(ctx, contextID, func(e *edit, s *session) error {
		id, released, e.Sessions = e.id, s, without(e.Sessions, s)
		e.count(n.metrics.contexts.WithLabelValues("released_by_smf"))
		return nil
	})
	if err != nil {
		return nil, err
	}
	if err := n.unindex(ctx, id, released); err != nil {
		n.m.Logger.Debug("a released context stays in the index", zap.Error(err))
	}
	if status := released.SmallData.status(n.now()); status != nil {
		return model.NewResponse(http.StatusOK, &model.SmContextReleasedData{SmallDataRateStatus: status}), nil
	}
	return noContent(), nil
}
