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
	PduSessionID int          `json:"pduSessionId" check:"required,min=1,max=15"`
	Dnn          string       `json:"dnn,omitempty" check:"max=255"`
	Snssai       model.Snssai `json:"snssai,omitzero"`
	model.NiddInformation
	// NefID and AmfID, if given, select the NEF and the AMF.
	NefID string             `json:"nefId,omitempty" check:"max=255" pattern:"^[!-~]*$"`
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
}

// subscriber is the record of one SUPI.
type subscriber struct {
	Sessions []*session `json:"sessions"`
}

type session struct {
	Session
	Binding string `json:"binding,omitempty"`
	// Next is when a Releasing session is tried again, or a Released one removed.
	Next     time.Time `json:"next,omitzero"`
	Failures int       `json:"failures,omitempty"`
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

func (sub *subscriber) due() (due time.Time) {
	for _, ses := range sub.Sessions {
		if ses.State != Active && (due.IsZero() || ses.Next.Before(due)) {
			due = ses.Next
		}
	}
	return due
}

func (sub *subscriber) view() any {
	var shown []Session
	for _, ses := range sub.Sessions {
		shown = append(shown, ses.Session)
	}
	return shown
}

// prune removes the sessions that are of no more use, and returns nil if none is left.
func (sub *subscriber) prune(now time.Time) *subscriber {
	sub.Sessions = slices.DeleteFunc(sub.Sessions, func(ses *session) bool { return ses.State == Released && !ses.Next.After(now) })
	if len(sub.Sessions) == 0 {
		return nil
	}
	return sub
}

func (ses *session) end(status *model.SmallDataRateStatus) {
	ses.State, ses.SmallDataRateStatus, ses.Next = Released, status, time.Time{}
	if status != nil {
		ses.Next = status.ValidityTime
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
	ses := item.Value.session(ref)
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

// change changes a session, unless it has been released already, and returns it.
func (s *SMF) change(ctx context.Context, table *member.Table[subscriber], ref string, change func(*session)) (*session, error) {
	var ses *session
	_, err := table.Update(ctx, supiOf(ref), func(item member.Item[subscriber]) (*subscriber, error) {
		switch ses = item.Value.session(ref); {
		case ses == nil:
			return nil, errNoSession()
		case ses.State == Released:
			return nil, member.ErrUnchanged
		}
		change(ses)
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
