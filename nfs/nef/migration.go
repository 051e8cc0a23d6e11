package nef

import (
	"context"
	"encoding/json"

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

// migrateDevice moves what a record of format 1 holds into the queues, in its order.
func (n *NEF) migrateDevice(ctx context.Context, tx *member.Tx, recordName string, _ byte, data []byte) (*device, error) {
	var old deviceV1
	if err := json.Unmarshal(data, &old); err != nil {
		return nil, err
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
