package nef

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// groupDelivery is a packet for a group (TS 29.122 4.4.5.3.2). A copy goes into each
// member's buffer, and the group's worker polls for the results.
type groupDelivery struct {
	packet
	Members []string   `json:"members"`
	Phase   groupPhase `json:"phase,omitempty"`
	Poll    backoff    `json:"poll,omitzero"`
}

// groupPhase is stored.
type groupPhase int

const (
	copying groupPhase = iota
	collecting
	// clearing deletes the members' results, once they have been reported.
	clearing
)

// memberResult is one member's part in a groupDelivery. It is created with the
// member's copy, and has no status until that has ended. It is written with no
// condition, in a transaction that the member's record guards.
type memberResult struct {
	Result model.NiddDeliveryResult `json:"result"`
	// Expires removes one that is written after its delivery has been cleared.
	Expires instant `json:"expires,omitempty"`
}

func resultID(id recordID, packetID string) string { return id.String() + "/" + packetID }

const (
	// resultGrace is how long after a delivery's expiry a result is waited for.
	resultGrace = time.Hour
	// membersAtOnce lets the writes to a group's members share their commits.
	membersAtOnce = 32
	// maxGroupBytes keeps the notification of a delivery's results within a record's 8 MiB.
	maxGroupBytes = 7 << 20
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

// editMembers changes the record of each device that has a session in a group.
func (n *NEF) editMembers(ctx context.Context, group recordID, change func(*edit) error) error {
	var writes errgroup.Group
	writes.SetLimit(membersAtOnce)
	listed := n.eachMember(ctx, group, func(id recordID, _ *device) bool {
		writes.Go(func() error {
			_, err := n.edit(ctx, id, change)
			return err
		})
		return true
	})
	return errors.Join(listed, writes.Wait())
}

// deliverToGroup accepts a packet for the devices whose sessions name the group now.
func (n *NEF) deliverToGroup(ctx context.Context, c *call, id recordID, p *packet) (*sbi.Message, error) {
	g := &groupDelivery{packet: *p}
	g.ForGroup = true
	err := n.eachMember(ctx, id, func(_ recordID, d *device) bool {
		g.Members = append(g.Members, d.Identity)
		return len(g.Members) <= n.limits.MaxGroupSize
	})
	names, _ := json.Marshal(g.Members) // strings cannot fail
	switch {
	case err != nil:
		return nil, err
	case len(g.Members) == 0:
		return deliveryFailure(outcome{cause: causeNoPDNConnection, detail: "no device of the group has a PDU session"}, 0), nil
	case len(g.Members) > n.limits.MaxGroupSize:
		return nil, sbi.Problemf(http.StatusForbidden, causeQuotaExceeded, "the group has more than %d devices (nef.maxGroupSize)", n.limits.MaxGroupSize)
	case len(names)+len(g.Members)*resultBytes > maxGroupBytes:
		return nil, sbi.Problemf(http.StatusForbidden, causeQuotaExceeded, "the group's results would take more than %d bytes", maxGroupBytes)
	}
	d, err := n.editConfig(ctx, c, func(e *edit) error {
		if err := e.hasRoom(); err != nil {
			return err
		}
		n.groupDeliveries.add(e, queue.Item[groupDelivery]{Value: g})
		return nil
	})
	if err != nil {
		return nil, err
	}
	shown := d.showPacket(id.application, p, n.now())
	return created(shown.Self, shown), nil
}

// advanceGroupDelivery takes a delivery through its phases. Copies are made in the
// order of the queue, and a delivery that waits for results steps out of line.
func (n *NEF) advanceGroupDelivery(ctx context.Context, d *queue.Delivery[groupDelivery]) queue.Result {
	id, g := parseRecordID(d.Key), *d.Value
	group, err := n.read(ctx, id)
	if err != nil {
		return n.retryAfter(ctx, err)
	}
	if g.Phase == clearing || !group.hasConfig(g.Config.ID, n.now()) {
		if err := g.forMembers(id, func(m recordID, _ int) error {
			_, err := n.memberResults.Put(ctx, resultID(m, g.ID), nil)
			return err
		}); err != nil {
			return n.retryAfter(ctx, err)
		}
		return n.groupDeliveries.done(n, d)
	}
	var results []model.GmdResult
	if g.Phase == copying {
		err = n.copyToMembers(ctx, id, &g)
	} else {
		results, err = n.collect(ctx, id, &g)
	}
	if err != nil {
		return n.retryAfter(ctx, err)
	}
	return queue.Done().With(n.editing(id, func(e *edit) error {
		n.groupDeliveries.noteRemoval(e, d.ID)
		next := g
		if results != nil {
			e.queueGroupResults(&g.packet, results)
			next.Phase, next.Poll = clearing, backoff{}
		} else {
			next.Phase = collecting
			next.Poll.fail(e.now)
			next.Poll.At = min(next.Poll.At, max(g.Expires, e.now).add(time.Second))
		}
		n.groupDeliveries.add(e, queue.Item[groupDelivery]{Value: &next, NotBefore: next.Poll.At.time()})
		return nil
	}))
}

func (g *groupDelivery) forMembers(group recordID, f func(id recordID, i int) error) error {
	var calls errgroup.Group
	calls.SetLimit(membersAtOnce)
	for i, gpsi := range g.Members {
		calls.Go(func() error { return f(recordOf(group.application, gpsi), i) })
	}
	return calls.Wait()
}

func (n *NEF) copyToMembers(ctx context.Context, group recordID, g *groupDelivery) error {
	return g.forMembers(group, func(id recordID, i int) error {
		_, err := n.edit(ctx, id, func(e *edit) error {
			item, err := n.memberResults.Get(ctx, resultID(id, g.ID))
			if !e.ok(err) || item.Value != nil {
				return member.ErrUnchanged
			}
			e.Identity = g.Members[i]
			var m memberResult
			if failure := e.admit(&g.packet); failure != none {
				m.Result = e.resultOf(&g.packet, failure)
			}
			n.memberResults.PutTx(e.tx, item.ID, &m)
			return nil
		})
		return err
	})
}

// collect returns every member's result, or nil while one has none yet.
func (n *NEF) collect(ctx context.Context, group recordID, g *groupDelivery) ([]model.GmdResult, error) {
	results := make([]model.GmdResult, len(g.Members))
	for i, gpsi := range g.Members {
		id := recordOf(group.application, gpsi)
		item, err := n.memberResults.Get(ctx, resultID(id, g.ID))
		if err == nil && item.Value == nil {
			// Reading the member's record migrates the results that it may still hold.
			if _, err = n.read(ctx, id); err == nil {
				item, err = n.memberResults.Get(ctx, resultID(id, g.ID))
			}
		}
		if err != nil {
			return nil, err
		}
		results[i] = model.GmdResult{NiddIdentity: model.NiddIdentityOf(gpsi), NiddDeliveryResult: model.NiddDeliveryResult{DeliveryStatus: unknown.status}}
		if m := item.Value; m != nil && m.Result.DeliveryStatus != "" {
			results[i].NiddDeliveryResult = m.Result
		} else if m != nil && n.now() < g.Expires.add(resultGrace) {
			return nil, nil
		}
	}
	return results, nil
}

// reportToGroup sets a member's result. A failure that corrects a result is notified
// by itself, since the group's notification may have gone.
func (e *edit) reportToGroup(p *packet, result model.NiddDeliveryResult, late bool) {
	item, err := e.n.memberResults.Get(e.ctx, resultID(e.id, p.ID))
	if !e.ok(err) {
		return
	}
	if late && (item.Value == nil || item.Value.Result.DeliveryStatus != "") {
		e.queueGroupResults(p, []model.GmdResult{{NiddIdentity: model.NiddIdentityOf(e.Identity), NiddDeliveryResult: result}})
	}
	if item.Value != nil {
		e.n.memberResults.PutTx(e.tx, item.ID, &memberResult{result, max(p.Expires, e.now).add(24 * time.Hour)})
	}
}

func (e *edit) queueGroupResults(p *packet, results []model.GmdResult) {
	e.queueResult(p.Config, p.Header, &model.GmdNiddDownlinkDataDeliveryNotification{
		NiddDownlinkDataTransfer: p.Config.deliveryURI(e.id.application, p.ID), GmdResults: results})
}
