package nef

import (
	"cmp"
	"context"
	"slices"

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

const listPage = 500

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
		sub := cmp.Or(item.Value, &subscriber{Contexts: map[int]string{}})
		// This may be repeated, and has to come before the index forgets the context.
		if elsewhere, nonce, ok := splitContextID(sub.Contexts[s.PDUSessionID]); ok && elsewhere != id {
			if _, err := n.edit(ctx, elsewhere, func(e *edit) error { return e.supersede(e.session(nonce)) }); err != nil {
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
