package nef

import (
	"context"
	"net/http"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// An index is written before the context that it points to and cleared after it.
// A crash can leave an entry that points to nothing, which readers pass over.

// subscriber indexes the SM contexts of a SUPI.
type subscriber struct {
	// Contexts holds the smContextId of each PDU session ID.
	Contexts map[int]string `json:"contexts"`
}

// groupMember indexes one SM context that names a group.
type groupMember struct{}

// guestList names the scsAsIds that have been used while none is configured.
type guestList struct {
	IDs []string `json:"ids"`
}

const (
	guestListID = "all"
	maxGuests   = 64
	listPage    = 500
)

func memberID(id recordID, s *session) string {
	return recordOf(id.application, s.Group).String() + "/" + id.digest + s.Nonce
}

// index makes s the one context of its PDU session (TS 29.541 5.2.2.2.1). An
// earlier one in the same record goes in the write that adds s.
func (n *NEF) index(ctx context.Context, id recordID, s *session) error {
	if s.Group != "" {
		if _, err := n.members.Put(ctx, memberID(id, s), &groupMember{}); err != nil {
			return err
		}
	}
	_, err := n.subscribers.Update(ctx, s.SUPI, func(item member.Item[subscriber]) (*subscriber, error) {
		sub := firstGiven(item.Value, &subscriber{Contexts: map[int]string{}})
		// This may be repeated, and has to come before the index forgets the context.
		if elsewhere, nonce, ok := splitContextID(sub.Contexts[s.PDUSessionID]); ok && elsewhere != id {
			if _, err := n.edit(ctx, n.devices, elsewhere, func(e *edit) error { return e.supersede(e.session(nonce)) }); err != nil {
				return nil, err
			}
		}
		sub.Contexts[s.PDUSessionID] = id.String() + s.Nonce
		return sub, nil
	})
	return err
}

// unindex clears the entries of a context that is gone.
func (n *NEF) unindex(ctx context.Context, id recordID, s *session) error {
	if s.Group != "" {
		if _, err := n.members.Put(ctx, memberID(id, s), nil); err != nil {
			return err
		}
	}
	_, err := n.subscribers.Update(ctx, s.SUPI, func(item member.Item[subscriber]) (*subscriber, error) {
		if item.Value == nil || item.Value.Contexts[s.PDUSessionID] != id.String()+s.Nonce {
			return nil, member.ErrUnchanged
		}
		if delete(item.Value.Contexts, s.PDUSessionID); len(item.Value.Contexts) == 0 {
			return nil, nil
		}
		return item.Value, nil
	})
	return err
}

// membersOf returns a page of the digests of the devices whose contexts name a group.
func (n *NEF) membersOf(ctx context.Context, group recordID, cursor string) (digests []string, next string, err error) {
	prefix := group.String() + "/"
	items, next, err := n.members.List(ctx, prefix, cursor, listPage)
	for _, item := range items {
		digests = append(digests, item.ID[len(prefix):][:digestLength])
	}
	return slices.Compact(digests), next, err
}

// noteGuest lets a Create that names no afId find this application's configurations.
func (n *NEF) noteGuest(ctx context.Context, id string) error {
	if len(n.applications) > 0 {
		return nil
	}
	_, err := n.guests.Update(ctx, guestListID, func(item member.Item[guestList]) (*guestList, error) {
		list := firstGiven(item.Value, &guestList{})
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
	for _, id := range firstGiven(item.Value, &guestList{}).IDs {
		guests = append(guests, *anyone(id))
	}
	return guests, err
}
