package nef

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// deviceFormat is that of the records in "devices". Format 1 held all that waits.
const deviceFormat = 2

type deviceV1 struct {
	device
	Downlink []struct {
		packet
		Sending instant `json:"sending"`
	} `json:"downlink"`
	Outbox     []*notification `json:"outbox"`
	Releases   []*release      `json:"releases"`
	Broadcasts []struct {
		groupDelivery
		// Spread is set once every member has its copy.
		Spread bool `json:"spread"`
	} `json:"broadcasts"`
	// Dissolved is a group's ended configuration, whose members are still to be released.
	Dissolved string `json:"dissolved"`
	// Shares are a member's results, by the digest of the group and the ID of the packet.
	Shares map[string]struct {
		Results map[string]model.NiddDeliveryResult `json:"results"`
		Expires instant                             `json:"expires"`
	} `json:"shares"`
}

// isWhole reports whether the record has what the queues' workers rely on, as all do that were
// written in format 1. A damaged one would have them panic or spin at every start.
func (old *deviceV1) isWhole() bool {
	isID := func(id string) bool { return len(id) == digestLength+nonceLength }
	isPacket := func(p *packet) bool { return isID(p.ID) && isID(p.Config.ID) && p.Expires > 0 }
	whole := (old.Config == nil || isID(old.Config.ID)) && old.DownlinkRetry.Failures >= 0 &&
		!slices.Contains(old.Sessions, nil) &&
		!slices.ContainsFunc(old.Outbox, func(n *notification) bool { return n == nil || !isID(n.Config.ID) }) &&
		!slices.ContainsFunc(old.Releases, func(r *release) bool { return r == nil || r.Session == nil }) &&
		!slices.Contains(slices.Collect(maps.Values(old.APN)), nil)
	for _, p := range old.Downlink {
		whole = whole && isPacket(&p.packet)
	}
	for _, b := range old.Broadcasts {
		whole = whole && isPacket(&b.packet)
	}
	return whole
}

// migrateDevice moves what a record of format 1 holds into the queues, in its order.
func (n *NEF) migrateDevice(ctx context.Context, tx *member.Tx, recordName string, _ byte, data []byte) (*device, error) {
	var old deviceV1
	if err := json.Unmarshal(data, &old); err != nil {
		return nil, err
	} else if !old.isWhole() {
		return nil, errors.New("it is damaged")
	}
	tx.Unbounded()
	return n.apply(ctx, tx, parseRecordID(recordName), &old.device, func(e *edit) error {
		for _, p := range old.Downlink {
			if n.downlinks.add(e, p.item()); p.Sending != 0 {
				e.Sending = p.ID
			}
			if p.ForGroup {
				n.memberResults.PutTx(tx, resultID(e.id, p.ID), &memberResult{Expires: max(p.Expires, e.now).add(resultGrace)})
			}
		}
		for _, share := range old.Shares {
			for packetID, result := range share.Results {
				n.memberResults.PutTx(tx, resultID(e.id, packetID), &memberResult{result, max(share.Expires, e.now.add(resultGrace))})
			}
		}
		for _, note := range old.Outbox {
			n.queueOf(note.Kind).add(e, queue.Item[notification]{Value: note})
		}
		for _, r := range old.Releases {
			r.Created = e.now
			n.releases.add(e, queue.Item[release]{Value: r})
		}
		for _, b := range old.Broadcasts {
			if b.ForGroup, b.Poll = true, (backoff{}); b.Spread {
				b.Phase = collecting
			}
			n.groupDeliveries.add(e, queue.Item[groupDelivery]{Value: &b.groupDelivery})
		}
		if old.Dissolved != "" {
			e.setExpiry(old.Dissolved, e.now)
		}
		if e.Config != nil && e.Config.Expires != 0 {
			e.Config.Requested = e.Config.Expires
			e.setExpiry(e.Config.ID, e.Config.Expires)
		}
		return nil
	})
}

func (n *NEF) queueOf(kind string) deviceQueue[notification] {
	switch kind {
	case kindUplink:
		return n.uplinks
	case kindDelivery:
		return n.results
	}
	return n.statuses
}
