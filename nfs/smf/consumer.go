package smf

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// causeOutcomeUnknown marks the 504 of a request that the NEF may have carried
// out. After any other error it has not.
const causeOutcomeUnknown = "OUTCOME_UNKNOWN"

// nefTimeout bounds a call to an NEF, and a wait for another call about the same subscriber.
const nefTimeout = 10 * time.Second

// maxLocation bounds the URI of an SM context, which is stored.
const maxLocation = 2048

// Open creates an SM context and stores the session, in place of one with the
// same PDU session ID. The calls of this and the other methods inherit the
// priority and the tracing context of header.
func (s *SMF) Open(ctx context.Context, r OpenRequest, header sbi.Header) (*Session, error) {
	ctx, cancel := context.WithTimeout(member.WithReadCache(ctx), nefTimeout)
	defer cancel()
	ses, err := s.open(ctx, r, header)
	if err != nil {
		s.events.WithLabelValues("refused").Inc()
		return nil, s.m.Problem(err)
	}
	s.events.WithLabelValues("opened").Inc()
	return &ses.Session, nil
}

func (s *SMF) open(ctx context.Context, r OpenRequest, header sbi.Header) (*session, error) {
	r.Dnn, r.Snssai = cmp.Or(r.Dnn, "nidd"), cmp.Or(r.Snssai, model.Snssai{Sst: 3}) // massive IoT (TS 23.501 5.15.2.2)
	hold, item, err := s.subscribers.Lock(ctx, string(r.Supi))
	if err != nil {
		return nil, err
	}
	defer hold.Release()
	if sub := item.Value.prune(s.m.Clock.Now()); sub != nil {
		if len(sub.Sessions) >= maxSessions {
			return nil, sbi.Problemf(http.StatusInternalServerError, sbi.CauseInsufficientResources,
				"this subscriber has %d sessions, counting those whose release the NEF has not answered", maxSessions)
		}
		r.SmContextConfig = sub.resume(r)
	}
	ses := &session{Session: Session{Ref: string(r.Supi) + refSeparator + strings.ToLower(rand.Text()[:10]), State: Active, Subscription: r.Subscription}}
	if err := s.createContext(ctx, ses, r.SmContextConfig, header); err != nil {
		return nil, err
	}
	_, err = s.subscribers.Under(hold).UpdateTx(context.WithoutCancel(ctx), item.ID, func(tx *member.Tx, item member.Item[subscriber]) (*subscriber, error) {
		sub := cmp.Or(item.Value.prune(s.m.Clock.Now()), &subscriber{})
		s.replace(tx, sub, ses)
		return sub, nil
	})
	return ses, err
}

// resume gives a request the rate status that its PDU session ended with, as an
// AMF would (TS 23.501 5.31.14.3).
func (sub *subscriber) resume(r OpenRequest) *model.SmContextConfiguration {
	config := r.SmContextConfig
	i := slices.IndexFunc(sub.Sessions, func(old *session) bool {
		return old.State == Released && old.PduSessionID == r.PduSessionID && old.Dnn == r.Dnn && old.Snssai == r.Snssai
	})
	if i < 0 || config == nil || config.SmallDataRateControl == nil || config.SmallDataRateStatus != nil {
		return config
	}
	resumed := *config
	resumed.SmallDataRateStatus = sub.Sessions[i].SmallDataRateStatus
	return &resumed
}

// replace has the context of an earlier session released, in case another NEF holds it.
func (s *SMF) replace(tx *member.Tx, sub *subscriber, ses *session) {
	sub.Sessions = slices.DeleteFunc(sub.Sessions, func(old *session) bool {
		switch {
		case old.PduSessionID != ses.PduSessionID:
			return false
		case old.State == Released || old.SmContext == ses.SmContext:
			return true
		case old.State == Active:
			s.queueRelease(tx, old, 0)
		}
		return false
	})
	sub.Sessions = append(sub.Sessions, ses)
}

// createContext is Nnef_SMContext_Create (TS 23.502 4.25.2).
func (s *SMF) createContext(ctx context.Context, ses *session, config *model.SmContextConfiguration, header sbi.Header) error {
	data := s.callbacks(ses, config)
	req := model.NewRequest(http.MethodPost, sbi.OpCreateSMContext.Path(""), &model.SmContextCreateData{
		SmContextSession: model.SmContextSession{Supi: ses.Supi, PduSessionID: ses.PduSessionID, Dnn: ses.Dnn, Snssai: ses.Snssai, NefID: cmp.Or(ses.NefID, "nef")},
		DlNiddEndPoint:   data.DlNiddEndPoint, NotificationURI: data.NotificationURI, NiddInfo: ses.NiddInformation, SmContextConfig: config})
	peers.Address(req, sbi.NFTypeNEF, header)
	req.Header.Add(sbi.HeaderBinding, s.m.Binding())
	peers.Discover(req, "nef-id", ses.NefID)
	resp := s.m.Call(ctx, req)
	if resp.Status != http.StatusCreated {
		return problemOf(resp)
	}
	ses.SmContext, ses.Binding = resp.Header.Get(sbi.HeaderLocation), peers.RoutingBinding(resp.Header)
	if model.URI(ses.SmContext).Validate() != nil || len(ses.SmContext) > maxLocation {
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError,
			"the NEF's 201 lacks an absolute Location of up to %d characters", maxLocation)
	}
	// The context exists whatever the body lacks, and only these two attributes are used.
	var created struct {
		MaxPacketSize int  `json:"maxPacketSize"`
		ExtBufSupport bool `json:"extBufSupport"`
	}
	_ = s.reader.Response(resp, &created)
	ses.MaxPacketSize, ses.ExtBufSupport = max(created.MaxPacketSize, 0), created.ExtBufSupport
	return nil
}

// callbacks name this member, which any other can stand in for.
func (s *SMF) callbacks(ses *session, config *model.SmContextConfiguration) *model.SmContextUpdateData {
	endpoint := strings.TrimSuffix(sbi.OpDeliverDownlink.Path(ses.Ref), "/"+sbi.OpDeliverDownlink.Action)
	return &model.SmContextUpdateData{DlNiddEndPoint: model.URI(s.m.URI(endpoint)),
		NotificationURI: model.URI(s.m.URI(statusPath + url.PathEscape(ses.Ref))), SmContextConfig: config}
}

// problemOf passes an NEF's refusal on to the caller of a method.
func problemOf(resp *sbi.Message) *sbi.Problem {
	theirs := sbi.ProblemOf(resp)
	switch {
	case sbi.OutcomeUnknown(resp):
		return sbi.Problemf(http.StatusGatewayTimeout, causeOutcomeUnknown, "the NEF did not answer, and may have carried out the request")
	case resp.Status == http.StatusInternalServerError && theirs.Cause != sbi.CauseInsufficientResources:
		return sbi.Problemf(http.StatusGatewayTimeout, causeOutcomeUnknown, "the NEF failed, and may have carried out the request: %v", theirs)
	case resp.Status < 400 || resp.Status == http.StatusUnauthorized:
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "the NEF answered %v", theirs)
	}
	problem := sbi.Problemf(resp.Status, theirs.Cause, "calling the NEF: %s", cmp.Or(theirs.Detail, http.StatusText(resp.Status)))
	problem.InvalidParams = theirs.InvalidParams
	return problem
}

// Update changes a session's rate controls, where config is not nil, and points
// the NEF at this member (TS 29.541 5.2.2.5).
func (s *SMF) Update(ctx context.Context, ref string, config *model.SmContextConfiguration, header sbi.Header) error {
	return s.useContext(ctx, ref, "update", header, func(ses *session) (*sbi.Message, error) {
		req := model.NewRequest(http.MethodPost, "", s.callbacks(ses, config))
		req.Header.Add(sbi.HeaderBinding, s.m.Binding())
		return req, nil
	})
}

// Uplink sends a packet of the device's (TS 23.502 4.25.4). With no error, the
// NEF has taken it.
func (s *SMF) Uplink(ctx context.Context, ref string, packet []byte, header sbi.Header) error {
	entry, started := journal.Entry{Direction: journal.Uplink, SUPI: supiOf(ref), Data: packet}, s.m.Clock.Now()
	err := s.useContext(ctx, ref, "deliver", header, func(ses *session) (*sbi.Message, error) {
		entry.GPSI = string(ses.Gpsi)
		if len(packet) == 0 {
			return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseMandatoryIEMissing, "the packet is empty")
		}
		if ses.MaxPacketSize > 0 && len(packet) > ses.MaxPacketSize {
			return nil, sbi.Problemf(http.StatusRequestEntityTooLarge, "DATA_TOO_LARGE",
				"the packet has %d bytes, and the NEF's maxPacketSize is %d", len(packet), ses.MaxPacketSize)
		}
		data := model.RefToBinaryData{ContentID: "moData", Data: packet}
		return model.NewRequest(http.MethodPost, "", &model.MoDeliverReqData{Data: data}, data.Part(sbi.MediaOctetStream)), nil
	})
	s.notePacket(entry, s.uplinkOutcome(err), member.DetailOfError(err), started)
	return err
}

func (s *SMF) uplinkOutcome(err error) string {
	if err == nil {
		return "delivered"
	}
	switch problem := s.m.Problem(err); {
	case problem.Cause == causeOutcomeUnknown:
		return "outcome_unknown"
	case problem.Status == http.StatusNotFound:
		return "no_session"
	case problem.Status == http.StatusRequestEntityTooLarge:
		return "too_large"
	case problem.Status == http.StatusTooManyRequests:
		return "rate_limited"
	case problem.Status < 500:
		return "refused"
	}
	return "next_hop_unavailable"
}

// useContext calls an operation of an active session's SM context. If the NEF
// no longer has that, the session ends.
func (s *SMF) useContext(ctx context.Context, ref, action string, header sbi.Header, build func(*session) (*sbi.Message, error)) error {
	ctx, cancel := context.WithTimeout(member.WithReadCache(ctx), nefTimeout)
	defer cancel()
	ses, err := s.findActive(ctx, ref)
	var req *sbi.Message
	if err == nil {
		req, err = build(ses)
	}
	if err != nil {
		return s.m.Problem(err)
	}
	req.Header.Inherit(header)
	resp := s.m.CallURI(ctx, ses.context().Action(action), req)
	if resp.Succeeded() {
		return nil
	}
	problem := problemOf(resp)
	if problem.Cause == sbi.CauseContextNotFound {
		if _, err := s.end(context.WithoutCancel(ctx), ref, model.SmContextReleasedData{}); err == nil {
			s.events.WithLabelValues("unknown_to_nef").Inc()
		}
	}
	return problem
}
