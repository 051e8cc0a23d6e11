package nef

import (
	"context"
	"errors"
	"net/http"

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
	s := &session{Nonce: newNonce(), SUPI: string(data.Supi), PDUSessionID: data.PduSessionID, DNN: data.Dnn, Snssai: &data.Snssai, NefID: &data.NefID,
		APIRoot: n.m.URI(""), Group: data.NiddInfo.ExtGroupID,
		Endpoint: string(data.DlNiddEndPoint), NotifyURI: string(data.NotificationURI), Binding: peers.RoutingBinding(req.Header)}
	o, err := n.selectOwner(ctx, data.NiddInfo, s, req.Header)
	if err != nil {
		n.metrics.contexts.WithLabelValues("refused").Inc()
		return nil, err
	}
	id := recordOf(o.application, o.gpsi)
	s.Created = n.now()
	s.configure(data.SmContextConfig, s.Created)
	if err := n.addSession(ctx, id, o.gpsi, s); err != nil {
		return nil, err
	}
	// TS 29.541 6.1.8 defines no features.
	return created(contextURI(id, s), &model.SmContextCreatedData{SmContextSession: data.SmContextSession, ExtBufSupport: true,
		MaxPacketSize: n.limits.MaxPacketSize, SupportedFeatures: data.SupportedFeatures.Negotiate(model.Features())}), nil
}

func contextURI(id recordID, s *session) string {
	return s.APIRoot + sbi.OpCreateSMContext.Path("") + "/" + id.String() + s.Nonce
}

func (n *NEF) addSession(ctx context.Context, id recordID, gpsi string, s *session) error {
	if err := n.index(ctx, id, s); err != nil {
		return err
	}
	_, err := n.edit(ctx, id, func(e *edit) error {
		// The configuration may have ended since it was found.
		if config, err := n.configFor(ctx, id, e.device, s.groupDigest()); err != nil {
			return err
		} else if config == nil {
			return errNoConfiguration()
		}
		_ = e.supersede(find(e.Sessions, func(old *session) bool { return old.SUPI == s.SUPI && old.PDUSessionID == s.PDUSessionID }))
		if releases := n.releases.length(e); len(e.Sessions) >= maxSessions || releases >= maxReleases {
			return sbi.Problemf(http.StatusInternalServerError, sbi.CauseInsufficientResources,
				"this device has %d SM contexts, and %d more whose release no SMF has acknowledged", len(e.Sessions), releases)
		}
		e.Identity, e.Sessions, e.DownlinkRetry = gpsi, append(e.Sessions, s), backoff{}
		n.downlinks.wake(e)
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
	_, err := n.edit(ctx, id, func(e *edit) error {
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
		if data == (model.SmContextUpdateData{}) { // TS 29.541 6.1.6.2.10
			return sbi.Problemf(http.StatusBadRequest, sbi.CauseMandatoryIEMissing, "an update needs dlNiddEndPoint, notificationUri or smContextConfig").
				WithParam("/smContextConfig", "is missing, as are /dlNiddEndPoint and /notificationUri")
		}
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
		if s.configure(data.SmContextConfig, e.now); data.SmContextConfig != nil {
			n.downlinks.wake(e) // the rate may have risen
		}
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
		id, released = e.id, s
		e.removeSession(s, "released_by_smf")
		return nil
	})
	if err != nil {
		return nil, err
	}
	if err := n.unindex(ctx, id, released); err != nil {
		n.m.Logger.Debug("a released context stays in the index", zap.Error(err))
	}
	if status := released.rateStatus(n.now()); status != (model.SmContextReleasedData{}) {
		return model.NewResponse(http.StatusOK, &status), nil
	}
	return noContent(), nil
}
