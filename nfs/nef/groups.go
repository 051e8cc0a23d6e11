package nef

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// broadcast is a delivery to a group (TS 29.122 4.4.5.3.2). A copy goes into each
// member's buffer, and the group's worker polls for the results.
type broadcast struct {
	packet
	// Serial rises with each broadcast to a group.
	Serial  int64    `json:"serial"`
	Members []string `json:"members"`
	// Spread is set once every member has its copy.
	Spread bool  `json:"spread,omitempty"`
	Poll   retry `json:"poll,omitzero"`
}

// share is a member's part in the broadcasts to one group.
type share struct {
	// Serial is that of the last copy taken, so that none is taken twice.
	Serial  int64                               `json:"serial"`
	Results map[string]model.NiddDeliveryResult `json:"results"`
	Expires instant                             `json:"expires"`
}

const (
	// shareGrace is how long after a broadcast's expiry its results can be collected.
	shareGrace = time.Hour
	// membersAtOnce lets the writes to a group's members share their commits.
	membersAtOnce = 32
	// maxGroupBytes leaves the rest of a record's 8 MiB to the configuration's own notifications.
	maxGroupBytes = 6 << 20
	// resultBytes is the most by which a member's result is longer than its name.
	resultBytes = 128
)

func (d *device) inGroup(digest string) bool {
	return slices.ContainsFunc(d.Sessions, func(s *session) bool { return s.groupDigest() == digest })
}

// eachMember calls f with every record that the index lists for a group, until it returns false.
func (n *NEF) eachMember(ctx context.Context, group recordID, f func(recordID, *device) bool) error {
	var last string
	for cursor := ""; ; {
		digests, next, err := n.membersOf(ctx, group, cursor)
		if err != nil {
			return err
		}
		for _, digest := range digests {
			id := recordID{group.application, digest}
			d, err := n.read(ctx, id)
			if err != nil || digest != last && d.inGroup(group.digest) && !f(id, d) {
				return err
			}
			last = digest
		}
		if cursor = next; cursor == "" {
			return nil
		}
	}
}

// broadcast accepts a packet for the devices whose sessions name the group now.
func (n *NEF) broadcast(ctx context.Context, c *call, id recordID, p *packet) (*sbi.Message, error) {
	b := &broadcast{packet: *p}
	err := n.eachMember(ctx, id, func(_ recordID, d *device) bool {
		b.Members = append(b.Members, d.Identity)
		return len(b.Members) <= n.limits.MaxGroupSize
	})
	switch {
	case err != nil:
		return nil, err
	case len(b.Members) == 0:
		return deliveryFailure(fate{cause: causeNoPDNConnection, detail: "no device of the group has a PDU session"}, 0), nil
	case len(b.Members) > n.limits.MaxGroupSize:
		return nil, sbi.Problemf(http.StatusForbidden, causeQuotaExceeded, "the group has more than %d devices (nef.maxGroupSize)", n.limits.MaxGroupSize)
	}
	d, err := n.editConfig(ctx, c, func(e *edit) error {
		// The clock keeps it rising from one configuration of the group to the next.
		e.Config.Serial = max(e.Config.Serial+1, int64(e.now)*1000)
		b.Serial = e.Config.Serial
		return e.addBroadcast(b)
	})
	if err != nil {
		return nil, err
	}
	transfer := d.transferOf(id.application, &b.packet, n.now())
	return created(transfer.Self, transfer), nil
}

// addBroadcast makes sure that the record will still fit in the store when every
// broadcast has become a notification. Otherwise none could ever end.
func (e *edit) addBroadcast(b *broadcast) error {
	if err := e.hasRoom(); err != nil {
		return err
	}
	e.Broadcasts = append(e.Broadcasts, b)
	text, _ := json.Marshal(e.device) // it holds nothing that can fail
	size := len(text)
	for _, b := range e.Broadcasts {
		size += len(b.Members) * resultBytes
	}
	if size > maxGroupBytes {
		return sbi.Problemf(http.StatusForbidden, causeQuotaExceeded,
			"the group's deliveries, with the results that wait for the notificationDestination, would take more than %d bytes", maxGroupBytes)
	}
	return nil
}

func (d *device) broadcast(id string) *broadcast {
	return find(d.Broadcasts, func(b *broadcast) bool { return b.ID == id })
}

// advanceBroadcasts spreads new broadcasts, in order, and reports those that have ended.
func (n *NEF) advanceBroadcasts(ctx context.Context, locked *member.Table[device], id recordID, d *device) (*device, error) {
	polled := map[string][]model.GmdResult{}
	for _, b := range d.Broadcasts {
		var err error
		if !b.Spread {
			err = n.spread(ctx, id, d, b)
		}
		if err == nil && b.Poll.due() <= n.now() {
			polled[b.ID], err = n.collect(ctx, id, b)
		}
		if err != nil {
			return nil, err
		}
	}
	return n.edit(ctx, locked, id, func(e *edit) error {
		e.Broadcasts = slices.DeleteFunc(e.Broadcasts, func(b *broadcast) bool {
			results, ok := polled[b.ID]
			if results != nil {
				e.tell(kindDelivery, b.Origin, b.Header, &model.GmdNiddDownlinkDataDeliveryNotification{
					NiddDownlinkDataTransfer: b.Origin.deliveryURI(id.application, b.ID), GmdResults: results})
			} else if ok {
				b.Spread = true
				b.Poll.fail(e.now)
				b.Poll.At = min(b.Poll.At, max(b.Expires, e.now).add(time.Second))
			}
			return results != nil
		})
		return nil
	})
}

func (n *NEF) spread(ctx context.Context, id recordID, group *device, b *broadcast) error {
	var writes errgroup.Group
	writes.SetLimit(membersAtOnce)
	for _, gpsi := range b.Members {
		writes.Go(func() error {
			_, err := n.edit(ctx, n.devices, recordOf(id.application, gpsi), func(e *edit) error {
				e.Identity = gpsi
				return e.takeCopy(id.digest, group, b)
			})
			return err
		})
	}
	return writes.Wait()
}

func (e *edit) takeCopy(groupDigest string, group *device, b *broadcast) error {
	s := cmp.Or(e.Shares[groupDigest], &share{Results: map[string]model.NiddDeliveryResult{}})
	if s.Serial >= b.Serial {
		return member.ErrUnchanged
	}
	if e.Shares == nil {
		e.Shares = map[string]*share{}
	}
	e.Shares[groupDigest] = s
	s.Serial, s.Expires = b.Serial, max(s.Expires, b.Expires.add(shareGrace))
	maps.DeleteFunc(s.Results, func(id string, _ model.NiddDeliveryResult) bool { return group.broadcast(id) == nil })
	p := b.packet
	p.Broadcast = true
	e.submit(&p)
	return nil
}

// collect returns every member's result, or nil while one has none yet.
func (n *NEF) collect(ctx context.Context, id recordID, b *broadcast) ([]model.GmdResult, error) {
	results := make([]model.GmdResult, len(b.Members))
	for i, gpsi := range b.Members {
		d, err := n.read(ctx, recordOf(id.application, gpsi))
		if err != nil || d.packet(b.ID) != nil {
			return nil, err
		}
		r, ok := cmp.Or(d.Shares[id.digest], &share{}).Results[b.ID]
		if !ok {
			r.DeliveryStatus = unknown.status
		}
		results[i] = model.GmdResult{NiddIdentity: model.NiddIdentityOf(gpsi), NiddDeliveryResult: r}
	}
	return results, nil
}

// groupHasEnded reports whether a packet came through a group's configuration
// that is gone. dissolve misses the members that have no session at the time.
func (e *edit) groupHasEnded(ctx context.Context, from origin) (bool, error) {
	digest := from.ID[:digestLength]
	if digest == e.id.digest {
		return false, nil
	}
	group, err := e.n.read(ctx, recordID{e.id.application, digest})
	return !group.hasConfig(from.ID, e.now), err
}

// dissolve withdraws an ended configuration from the group's members.
func (n *NEF) dissolve(ctx context.Context, locked *member.Table[device], id recordID, d *device) (*device, error) {
	var writes errgroup.Group
	writes.SetLimit(membersAtOnce)
	listed := n.eachMember(ctx, id, func(memberID recordID, _ *device) bool {
		writes.Go(func() error {
			_, err := n.edit(ctx, n.devices, memberID, func(e *edit) error { return e.withdraw(ctx, d.Dissolved) })
			return err
		})
		return !n.m.Draining()
	})
	if err := errors.Join(listed, writes.Wait()); err != nil || n.m.Draining() {
		return d, err
	}
	return n.edit(ctx, locked, id, func(e *edit) error {
		if e.Dissolved == d.Dissolved {
			e.Dissolved = ""
		}
		return nil
	})
}
