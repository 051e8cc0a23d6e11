package smsrouter

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter/internal/isc"
)

const (
	subscriptionLifetime = time.Hour
	// These are the pauses before the next SUBSCRIBE: the least, after a subscription has
	// ended or got no answer, and after a refusal.
	minRefresh, resubscribePause, refusalPause = 10 * time.Second, time.Minute, time.Hour
)

// subscription is our dialog for a phone's reg event (RFC 3680, RFC 6665). It is stored,
// since a NOTIFY may reach any node of the set.
type subscription struct {
	// CallID is the number, a dot and a token.
	CallID     string   `json:"callId,omitempty"`
	LocalTag   string   `json:"localTag,omitempty"`
	RemoteTag  string   `json:"remoteTag,omitempty"`
	CSeq       uint32   `json:"cseq,omitempty"`
	RemoteCSeq uint32   `json:"remoteCseq,omitempty"`
	Target     string   `json:"target,omitempty"`
	Route      []string `json:"route,omitempty"`
	// AsUser asserts the phone's identity and not ours, which is all that Kamailio's S-CSCF allows.
	AsUser bool `json:"asUser,omitempty"`

	// Until is when it ends, and Refresh when the next SUBSCRIBE is due.
	Until   time.Time `json:"until,omitzero"`
	Refresh time.Time `json:"refresh,omitzero"`
	// Notified is set once Contacts holds the IDs of those that take SMS.
	Notified bool     `json:"notified,omitempty"`
	Contacts []string `json:"contacts,omitempty"`
}

func (s *subscription) established() bool { return s.RemoteTag != "" }

// establish learns the far end of the dialog, from a 2xx or a NOTIFY, whichever comes first.
func (s *subscription) establish(m isc.Fields, tag string, route []string) {
	if !s.established() {
		s.RemoteTag, s.Route = tag, route
	}
	if contacts := isc.Addresses(isc.Field(m, "Contact", "m")); len(contacts) > 0 {
		s.Target = contacts[0]
	}
}

func (s *subscription) grant(now time.Time, lifetime time.Duration) {
	lifetime = min(lifetime, subscriptionLifetime)
	s.Until, s.Refresh = now.Add(lifetime), now.Add(max(lifetime*4/5, minRefresh))
}

func (s *subscription) end(next time.Time) { *s = subscription{AsUser: s.AsUser, Refresh: next} }

var errNoDialog = errors.New("no such subscription")

// subscribe sends one SUBSCRIBE, and records when the next is due. The error is the store's.
func (g *ims) subscribe(ctx context.Context, number string) error {
	// The dialog is stored first, since its NOTIFY may overtake the response.
	r, err := g.updateRegistration(ctx, number, false, func(_ *member.Tx, r *registration) error {
		s := &r.Subscription
		if !s.established() || !s.Until.After(g.m.Clock.Now()) {
			*s = subscription{CallID: number + "." + isc.NewToken(), LocalTag: isc.NewToken(), AsUser: s.AsUser}
		}
		s.CSeq++
		return nil
	})
	if r == nil {
		return err
	}
	sent := r.Subscription
	resp, sendErr := g.endpoint.Do(ctx, g.subscribeRequest(number, r))
	now := g.m.Clock.Now()
	_, err = g.updateRegistration(ctx, number, false, func(_ *member.Tx, r *registration) error {
		switch s := &r.Subscription; {
		case s.CallID != sent.CallID:
			return member.ErrUnchanged
		case sendErr != nil:
			s.end(now.Add(resubscribePause))
		case resp.IsSuccess():
			route := isc.Addresses(isc.Field(resp, "Record-Route"))
			slices.Reverse(route)
			s.establish(resp, isc.Tag(isc.Field(resp, "To")), route)
			lifetime, ok := isc.Seconds(isc.Field(resp, "Expires"))
			if !ok {
				lifetime = subscriptionLifetime
			}
			s.grant(now, lifetime)
		case sent.established():
			s.end(now)
		case resp.StatusCode == sip.StatusForbidden && !s.AsUser:
			s.AsUser = true
			s.end(now)
		default:
			s.end(now.Add(refusalPause))
		}
		return nil
	})
	return err
}

func (g *ims) subscribeRequest(number string, r *registration) isc.Outgoing {
	s := &r.Subscription
	out := isc.Outgoing{
		Method: sip.SUBSCRIBE, From: g.config.Identity, To: g.uriOf(number, r), Route: r.route(), Contact: true,
		CallID: s.CallID, FromTag: s.LocalTag, ToTag: s.RemoteTag, CSeq: s.CSeq, Subscriber: msisdnPrefix + number,
	}
	if s.established() {
		out.Route, out.Target = s.Route, s.Target
	}
	asserted := out.From
	if s.AsUser {
		asserted = out.To
	}
	out.Fields = []sip.Header{
		sip.NewHeader("P-Asserted-Identity", "<"+asserted+">"),
		sip.NewHeader("Event", "reg"),
		sip.NewHeader("Accept", isc.MediaRegInfo),
		sip.NewHeader("Expires", strconv.Itoa(int(subscriptionLifetime/time.Second))),
	}
	return out
}

// serveNotify takes the state of a phone's registration (TS 24.341 B.4).
func (g *ims) serveNotify(req *isc.Request) {
	ctx, callID := g.m.Context(), req.CallID().Value()
	digits, _, _ := strings.Cut(callID, ".")
	number, _ := isc.Digits(digits)
	req.About(msisdnPrefix + number)
	if event, _, _ := strings.Cut(isc.Field(req, "Event", "o"), ";"); strings.TrimSpace(event) != "reg" {
		req.Respond(statusBadEvent, sip.NewHeader("Allow-Events", "reg"))
		return
	}
	var info *isc.RegInfo
	if bodies := isc.Bodies(req.Request, isc.MediaRegInfo); len(bodies) > 0 && len(bodies[0]) > 0 {
		var err error
		if info, err = isc.ParseRegInfo(bodies[0]); err != nil {
			req.Refuse(sip.StatusBadRequest, "the body is no reginfo document")
			return
		}
	}
	now := g.m.Clock.Now()
	r, err := g.updateRegistration(ctx, cmp.Or(number, "none"), true, func(_ *member.Tx, r *registration) error {
		if r.Subscription.CallID != callID {
			return errNoDialog
		}
		return r.notify(req, info, now)
	})
	switch {
	case errors.Is(err, errNoDialog):
		req.Respond(sip.StatusCallTransactionDoesNotExists)
	case err != nil:
		g.fail(req, err)
	default:
		req.Respond(sip.StatusOK)
		if r != nil && r.Available && info != nil {
			_ = g.alert(ctx, msisdnPrefix+number) // the centre's timer remains
		}
	}
}

const statusBadEvent = 489

func (r *registration) notify(req *isc.Request, info *isc.RegInfo, now time.Time) error {
	s := &r.Subscription
	if req.CSeq().SeqNo < s.RemoteCSeq {
		return member.ErrUnchanged // a later state has overtaken it
	}
	s.RemoteCSeq = req.CSeq().SeqNo
	s.establish(req, isc.Tag(isc.Field(req, "From")), isc.Addresses(isc.Field(req, "Record-Route")))
	if info != nil {
		s.Notified, s.Contacts = true, info.Apply(s.Contacts)
		r.Available = len(s.Contacts) > 0
	}
	state := isc.Field(req, "Subscription-State")
	expires, _ := isc.Parameter(state, "expires")
	switch lifetime, ok := isc.Seconds(expires); {
	case strings.HasPrefix(strings.ToLower(state), "terminated"):
		s.end(now.Add(resubscribePause))
	case ok && (s.Until.IsZero() || now.Add(lifetime+minRefresh).Before(s.Until)):
		s.grant(now, lifetime)
	}
	return nil
}
