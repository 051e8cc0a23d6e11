package smf

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// Subscription is what a full SMF learns from the AMF and the UDM when a device
// asks for a PDU session of type Unstructured.
type Subscription struct {
	Supi         model.Supi   `json:"supi" check:"required"`
	PduSessionID int          `json:"pduSessionId" check:"required,min=0,max=255"`
	Dnn          string       `json:"dnn,omitempty" check:"max=255"`
	Snssai       model.Snssai `json:"snssai,omitzero"`
	model.NiddInformation
	// NefID and AmfID, if given, select the NEF and the AMF.
	NefID string             `json:"nefId,omitempty" check:"max=255"`
	AmfID model.NfInstanceID `json:"amfId,omitempty"`
}

// OpenRequest asks for a session.
type OpenRequest struct {
	Subscription
	SmContextConfig *model.SmContextConfiguration `json:"smContextConfig,omitempty"`
}

// The states of a session.
const (
	Active = "ACTIVE"
	// Releasing is a closed session whose NEF has not answered yet.
	Releasing = "RELEASING"
	// Released is kept only while its rate status can be resumed.
	Released = "RELEASED"
)

// Session is a PDU session that an NEF anchors.
type Session struct {
	// Ref is its pduSessionRef.
	Ref   string `json:"ref"`
	State string `json:"state"`
	Subscription
	// SmContext is the URI of its SM context.
	SmContext           string                     `json:"smContext"`
	MaxPacketSize       int                        `json:"maxPacketSize,omitempty"`
	ExtBufSupport       bool                       `json:"extBufSupport,omitempty"`
	SmallDataRateStatus *model.SmallDataRateStatus `json:"smallDataRateStatus,omitempty"`
	ApnRateStatus       *model.ApnRateStatus       `json:"apnRateStatus,omitempty"`
}

// subscriber is the record of one SUPI.
type subscriber struct {
	Sessions []*session `json:"sessions"`
}

type session struct {
	Session
	Binding string `json:"binding,omitempty"`
	// Until is when a Released session is forgotten.
	Until time.Time `json:"next,omitzero"`
}

// maxSessions bounds a subscriber's sessions in all states.
const maxSessions = 64

// A ref is the SUPI, which names the record, and a nonce.
const refSeparator = "~"

func supiOf(ref string) string { return ref[:max(strings.LastIndex(ref, refSeparator), 0)] }

func errNoSession() error {
	return sbi.Problemf(http.StatusNotFound, sbi.CauseContextNotFound, "there is no such PDU session")
}

func (sub *subscriber) session(ref string) *session {
	if sub != nil {
		for _, ses := range sub.Sessions {
			if ses.Ref == ref {
				return ses
			}
		}
	}
	return nil
}

// expires is when the record ends, once all its sessions are Released.
func (sub *subscriber) expires() (until time.Time) {
	for _, ses := range sub.Sessions {
		if ses.State != Released {
			return time.Time{}
		}
		if ses.Until.After(until) {
			until = ses.Until
		}
	}
	return until
}

func (sub *subscriber) view(now time.Time) any {
	var shown []Session
	sub.prune(now)
	for _, ses := range sub.Sessions {
		shown = append(shown, ses.Session)
	}
	return shown
}

// prune removes the sessions that are of no more use, and returns nil if none is left.
func (sub *subscriber) prune(now time.Time) *subscriber {
	if sub == nil {
		return nil
	}
	sub.Sessions = slices.DeleteFunc(sub.Sessions, func(ses *session) bool { return ses.State == Released && !ses.Until.After(now) })
	if len(sub.Sessions) == 0 {
		return nil
	}
	return sub
}

func (ses *session) end(released model.SmContextReleasedData) {
	ses.State, ses.SmallDataRateStatus, ses.ApnRateStatus, ses.Until = Released, released.SmallDataRateStatus, released.ApnRateStatus, time.Time{}
	if status := released.SmallDataRateStatus; status != nil {
		ses.Until = status.ValidityTime
	}
}

func (ses *session) context() member.Target {
	return member.Target{URI: ses.SmContext, Service: sbi.APINEFContext.Name, Binding: ses.Binding}
}

// find returns a session in any state.
func (s *SMF) find(ctx context.Context, ref string) (*session, error) {
	supi := supiOf(ref)
	if model.Supi(supi).Validate() != nil {
		return nil, errNoSession()
	}
	item, err := s.subscribers.Get(ctx, supi)
	if err == nil && item.Value.session(ref) == nil {
		// An NEF may use a session as soon as it has answered Create. Open has
		// the lock until it has stored the session.
		var hold *member.Hold
		if hold, item, err = s.subscribers.Lock(ctx, supi); err == nil {
			hold.Release()
		}
	}
	ses := item.Value.prune(s.m.Clock.Now()).session(ref)
	if err == nil && ses == nil {
		err = errNoSession()
	}
	return ses, err
}

func (s *SMF) findActive(ctx context.Context, ref string) (*session, error) {
	ses, err := s.find(ctx, ref)
	if err == nil && ses.State != Active {
		err = errNoSession()
	}
	return ses, err
}

// end marks a session as Released.
func (s *SMF) end(ctx context.Context, ref string, released model.SmContextReleasedData) (*session, error) {
	return s.change(ctx, ref, func(_ *member.Tx, ses *session) { ses.end(released) })
}

// change changes a session, unless it has been released already, and returns it.
func (s *SMF) change(ctx context.Context, ref string, change func(*member.Tx, *session)) (*session, error) {
	var ses *session
	_, err := s.subscribers.UpdateTx(ctx, supiOf(ref), func(tx *member.Tx, item member.Item[subscriber]) (*subscriber, error) {
		switch ses = item.Value.session(ref); {
		case ses == nil:
			return nil, errNoSession()
		case ses.State == Released:
			return nil, member.ErrUnchanged
		}
		change(tx, ses)
		return item.Value.prune(s.m.Clock.Now()), nil
	})
	return ses, err
}

// Session returns a session. Its error, and that of every other method, is an *sbi.Problem.
func (s *SMF) Session(ctx context.Context, ref string) (*Session, error) {
	ses, err := s.find(ctx, ref)
	if err != nil {
		return nil, s.m.Problem(err)
	}
	return &ses.Session, nil
}
