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
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter/internal/isc"
)

const (
	defaultRegistration = time.Hour
	// maxRegistration is a little above the 600,000 s that phones ask for.
	maxRegistration = 7 * 24 * time.Hour
	// watchLifetime is how long a phone is followed after it missed a message. It outlasts
	// the centre's longest wait by default, so each further attempt renews it.
	watchLifetime = 2 * time.Hour
	// watchInterval is the least time between two SUBSCRIBEs that missed messages cause.
	watchInterval = time.Minute
	// aliasesPerPhone is an average: the bound is on the total.
	aliasesPerPhone = 4
)

// registration is what the IMS has told us of a number. It exists while the phone is
// registered or watched.
type registration struct {
	// Identity and SCSCF are the URIs from a third-party REGISTER, which lasts until RegisteredUntil.
	Identity        string    `json:"identity,omitempty"`
	SCSCF           string    `json:"scscf,omitempty"`
	RegisteredUntil time.Time `json:"registeredUntil,omitzero"`
	SUPI            string    `json:"supi,omitempty"`
	// Missed is when a message last did not reach the phone.
	Missed time.Time `json:"missed,omitzero"`
	// Available is the latest word on whether the phone takes SMS over IMS.
	Available    bool         `json:"available"`
	Subscription subscription `json:"subscription,omitzero"`
}

// ends returns when the record is no longer needed.
func (r *registration) ends() time.Time {
	if watched := r.Missed.Add(watchLifetime); watched.After(r.RegisteredUntil) {
		return watched
	}
	return r.RegisteredUntil
}

// isAway spares a MESSAGE only while a subscription would tell of the phone's return.
// The registration may be nil, here and in route.
func (r *registration) isAway(now time.Time) bool {
	return r != nil && !r.Available && r.Subscription.Notified && now.Before(r.Subscription.Until)
}

func (r *registration) route() []string {
	if r == nil || r.SCSCF == "" {
		return nil
	}
	return []string{r.SCSCF}
}

// alias gives the number of a public identity that has none in it.
type alias struct {
	Number  string    `json:"number"`
	Expires time.Time `json:"expires"`
}

type registry struct {
	// records is by number, and aliases by URI.
	records *member.Table[registration]
	aliases *boundedTable[alias]
	// timers has one item for each record, and so bounds them.
	timers *queue.Queue[struct{}]
}

func (g *ims) initRegistry() {
	g.registry = registry{
		records: member.NewTable(g.m, member.Spec[registration]{Name: "registrations", View: viewRegistration}),
		aliases: newBoundedTable(g.m, aliasesPerPhone*g.config.MaxRegistrations, member.Spec[alias]{Name: "aliases", Expires: func(a *alias) time.Time { return a.Expires }}),
		timers:  queue.New(g.m, queue.Spec[struct{}]{Name: "registrations", Handle: g.maintain, MaxItems: g.config.MaxRegistrations}),
	}
}

// viewRegistration leaves out the dialog, whose Call-ID and tags admit a NOTIFY.
func viewRegistration(r *registration) any {
	view := *r
	view.Subscription = subscription{Until: r.Subscription.Until, Notified: r.Subscription.Notified}
	return view
}

// numberOf returns the number that a REGISTER gave for an identity, or "".
func (g *ims) numberOf(ctx context.Context, uri string) (string, error) {
	item, err := g.registry.aliases.Get(ctx, uri)
	if item.Value == nil {
		return "", err
	}
	return item.Value.Number, nil
}

// putAlias removes the alias if a is nil. With no URI it does nothing.
func (g *ims) putAlias(ctx context.Context, tx *member.Tx, uri string, a *alias) error {
	if uri == "" {
		return nil
	}
	old, err := g.registry.aliases.Get(ctx, uri)
	if err == nil && old.Value == nil && a != nil {
		err = g.registry.aliases.admit(ctx)
	}
	if err == nil && (old.Value != nil || a != nil) {
		g.registry.aliases.PutTx(tx, uri, a)
	}
	return err
}

// updateRegistration gives change a zero record if there is none. With wake, maintain looks
// at the result at once. A record that has ended is removed. The UDM learns of each change
// of availability, by an item in the same commit.
func (g *ims) updateRegistration(ctx context.Context, number string, wake bool, change func(*member.Tx, *registration) error) (*registration, error) {
	item, err := g.registry.records.UpdateTx(ctx, number, func(tx *member.Tx, old member.Item[registration]) (*registration, error) {
		r := cmp.Or(old.Value, new(registration))
		was := r.Available
		if err := change(tx, r); err != nil {
			return nil, err
		}
		ended := !r.ends().After(g.m.Clock.Now())
		r.Available = r.Available && !ended
		var err error
		if r.Available != was && !g.config.NoUDM() {
			err = g.udm.registrations.PutTx(ctx, tx, g.udmUpdate(number, r))
		}
		if wake && (!ended || old.Value != nil) {
			err = errors.Join(err, g.registry.timers.PutTx(ctx, tx, queue.Item[struct{}]{Key: number, ID: "timer", Value: &struct{}{}}))
		}
		if ended {
			return nil, err
		}
		return r, err
	})
	return item.Value, err
}

// serveRegister takes a third-party REGISTER (TS 24.341 B.3).
func (g *ims) serveRegister(req *isc.Request) {
	ctx, user := g.m.Context(), isc.Registrant(req.Request, g.homeNetwork)
	var aliasURI string
	var err error
	// An identity with no number in it is remembered, since later requests may give no other.
	if to := isc.UserOf(isc.Addresses(isc.Field(req, "To")), g.homeNetwork); to.Number == "" && to.URI != "" {
		if aliasURI = to.URI; user.Number == "" {
			user.Number, err = g.numberOf(ctx, aliasURI)
		}
	}
	req.About(msisdnPrefix + user.Number)
	contact := isc.Field(req, "Contact", "m")
	expires, _ := isc.Parameter(contact, "expires")
	lifetime, ok := isc.Seconds(cmp.Or(expires, isc.Field(req, "Expires")))
	if lifetime = min(lifetime, maxRegistration); !ok {
		lifetime = defaultRegistration
	}
	// A refusal could end the phone's registration, so one with no number is answered and ignored.
	if user.Number != "" && contact != "" {
		_, err = g.updateRegistration(ctx, user.Number, true, func(tx *member.Tx, r *registration) error {
			if lifetime == 0 {
				r.deregister()
				r.Available, r.Subscription.Contacts = false, nil
				return g.putAlias(ctx, tx, aliasURI, nil)
			}
			r.register(user, contact, g.m.Clock.Now().Add(lifetime))
			return g.putAlias(ctx, tx, aliasURI, &alias{user.Number, r.RegisteredUntil})
		})
	}
	if err != nil {
		g.fail(req, err)
		return
	}
	req.Respond(sip.StatusOK, sip.NewHeader("Expires", strconv.Itoa(int(lifetime/time.Second))))
	if user.Number != "" && lifetime > 0 {
		_ = g.alert(ctx, msisdnPrefix+user.Number) // the centre's timer remains
	}
}

func (r *registration) register(user isc.User, contact string, until time.Time) {
	var scscf string
	if uris := isc.Addresses(contact); len(uris) > 0 {
		if scscf = uris[0]; !slices.Contains(strings.Split(scscf, ";"), "lr") {
			scscf += ";lr"
		}
	}
	// A subscription stays with its S-CSCF, and one that was refused may be granted now.
	if scscf != r.SCSCF || !r.Subscription.established() {
		r.Subscription = subscription{}
	}
	r.SCSCF, r.RegisteredUntil, r.Available = scscf, until, true
	if user.IMSI != "" {
		r.SUPI = imsiPrefix + user.IMSI
	}
	// A temporary identity is barred from all but registration (TS 23.003 13.4B).
	if user.IMSI == "" || !strings.Contains(user.URI, user.IMSI) {
		r.Identity = user.URI
	}
}

func (r *registration) deregister() { r.SCSCF, r.RegisteredUntil = "", time.Time{} }

// notePresence returns the registration, if there is one, of a phone that has sent a message.
// That outweighs what the S-CSCF last said.
func (g *ims) notePresence(ctx context.Context, number string) *registration {
	if number == "" {
		return nil
	}
	item, _ := g.registry.records.Get(ctx, number) // the next hop does without it
	if item.Value == nil || item.Value.Available {
		return item.Value
	}
	r, _ := g.updateRegistration(ctx, number, false, func(_ *member.Tx, r *registration) error {
		r.Available = true
		return nil
	})
	_ = g.alert(ctx, msisdnPrefix+number) // the centre's timer remains
	return r
}

// watch has the S-CSCF say when a phone that missed a message is back. A subscription
// that exists is refreshed, in case a NOTIFY was lost. Numbers that are only watched, and
// may be nobody's, get half of the records at most.
func (g *ims) watch(ctx context.Context, number string, known *registration) {
	now := g.m.Clock.Now()
	switch {
	case g.config.NoSubscribe:
	case known == nil && 2*g.registry.timers.Size() >= g.config.MaxRegistrations:
	case known == nil || now.Sub(known.Missed) >= watchInterval:
		_, _ = g.updateRegistration(ctx, number, true, func(_ *member.Tx, r *registration) error { // the centre's timer remains
			r.Missed, r.Subscription.Refresh = now, time.Time{}
			return nil
		})
	}
}

// maintain is the timer of a registration: it ends what has expired, and keeps the subscription.
func (g *ims) maintain(ctx context.Context, d *queue.Delivery[struct{}]) queue.Result {
	now := g.m.Clock.Now()
	r, err := g.updateRegistration(ctx, d.Key, false, func(_ *member.Tx, r *registration) error {
		expired := !r.RegisteredUntil.IsZero() && !r.RegisteredUntil.After(now)
		if !expired && r.ends().After(now) {
			return member.ErrUnchanged
		}
		r.deregister()
		r.Available = len(r.Subscription.Contacts) > 0 && now.Before(r.Subscription.Until)
		return nil
	})
	switch {
	case err != nil:
		return queue.Retry()
	case r == nil:
		return queue.Done() // the next NOTIFY gets 481, which ends the subscription
	case !g.config.NoSubscribe && !r.Subscription.Refresh.After(now):
		if g.subscribe(ctx, d.Key) != nil {
			return queue.Retry()
		}
		return queue.RetryAt(now)
	}
	next := r.ends()
	for _, due := range []time.Time{r.RegisteredUntil, r.Subscription.Refresh} {
		if due.After(now) && due.Before(next) {
			next = due
		}
	}
	return queue.RetryAt(next)
}
