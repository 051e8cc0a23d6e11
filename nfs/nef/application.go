package nef

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// Application is one user of the 3gpp-nidd API.
type Application struct {
	// ID is its scsAsId in paths, and its afId in an SM context.
	ID string
	// Token is its credential: a bearer token, or the password of Basic
	// authentication under its ID.
	Token string
	// Devices lists the identities that it may use, in their SBI form:
	// "msisdn-…", "extid-…" or "extgroupid-…". One "*" stands for any text.
	Devices []string
	// HighestPriority is the most urgent priority that it may ask for.
	HighestPriority sbi.Priority
	// SMSNumber is the digits to which devices send it an SMS, and SMSDestination
	// the URL that takes those (TS 23.540 5.2.4). Both may be empty.
	SMSNumber, SMSDestination string
}

// anyone stands for every scsAsId while no application is configured.
func anyone(id string) *Application { return &Application{ID: id, Devices: []string{"*"}} }

func (a *Application) mayUse(identity string) bool {
	return identity != "" && slices.ContainsFunc(a.Devices, func(pattern string) bool {
		prefix, suffix, wild := strings.Cut(pattern, "*")
		if !wild {
			return pattern == identity
		}
		rest, ok := strings.CutPrefix(identity, prefix)
		return ok && strings.HasSuffix(rest, suffix)
	})
}

// guestList names the scsAsIds that have been used while none is configured.
type guestList struct {
	IDs []string `json:"ids"`
}

const (
	guestListID = "all"
	maxGuests   = 64
)

// noteGuest lets a Create that names no afId find this application's configurations.
func (n *NEF) noteGuest(ctx context.Context, id string) error {
	if len(n.applications) > 0 {
		return nil
	}
	_, err := n.guests.Update(ctx, guestListID, func(item member.Item[guestList]) (*guestList, error) {
		list := cmp.Or(item.Value, &guestList{})
		switch {
		case slices.Contains(list.IDs, id):
			return nil, member.ErrUnchanged
		case len(list.IDs) >= maxGuests:
			return nil, sbi.Problemf(http.StatusForbidden, causeQuotaExceeded,
				"%d scsAsIds are in use; list the applications in nef.applications to have more", maxGuests)
		}
		list.IDs = append(list.IDs, id)
		return list, nil
	})
	return err
}

// application returns the application with an ID, or nil.
func (n *NEF) application(id string) *Application {
	if len(n.applications) == 0 && validApplicationID(id) {
		return anyone(id)
	}
	return n.byID[id]
}

// allApplications returns those that are configured, or else the guests.
func (n *NEF) allApplications(ctx context.Context) ([]Application, error) {
	if len(n.applications) > 0 {
		return n.applications, nil
	}
	item, err := n.guests.Get(ctx, guestListID)
	var guests []Application
	for _, id := range cmp.Or(item.Value, &guestList{}).IDs {
		guests = append(guests, *anyone(id))
	}
	return guests, err
}
