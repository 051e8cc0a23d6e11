package nef

import (
	"context"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/journal"
)

// downlinkEntry names a packet and its parties. The device may have no session.
func downlinkEntry(id recordID, d *device, p *packet, outcome string) journal.Entry {
	e := journal.Entry{Direction: journal.Downlink, Outcome: outcome, GPSI: d.Identity, Application: id.application, ID: p.ID, Data: p.Data}
	if s := d.downlinkSession(); s != nil {
		e.SUPI = s.SUPI
	}
	return e
}

// noteDownlink puts a packet whose sender waits for this outcome in the metrics and the history.
func (n *NEF) noteDownlink(e journal.Entry) {
	n.metrics.downlink.WithLabelValues(e.Outcome).Inc()
	n.m.Record(e)
}

// noteDownlink is for a packet that has been kept, and takes effect if the edit is committed.
func (e *edit) noteDownlink(p *packet, outcome string, stage journal.Stage) {
	entry := downlinkEntry(e.id, e.device, p, outcome)
	// Of a packet that fails late, only the ID is known.
	if entry.Stage = stage; stage == journal.Final && p.Expires != 0 {
		latency := time.Duration(p.Latency) * time.Second
		if latency == 0 {
			latency = oneAttemptWithin
		}
		entry.Took = e.now.time().Sub(p.Expires.time()) + latency
	}
	e.tx.OnCommit(func() { e.n.noteDownlink(entry) })
}

// recordStoredUplink records an attempt at a packet that has waited for its application.
func (n *NEF) recordStoredUplink(ctx context.Context, id recordID, owner *device, note *notification, result attempt, last bool) {
	if note.Config.digest() != id.digest { // the owner is the device's group
		if d, err := n.read(ctx, id); err == nil {
			owner = d
		}
	}
	e := journal.Entry{
		Direction: journal.Uplink, Stage: journal.Try, Outcome: result.outcome, Detail: result.detail,
		GPSI: owner.Identity, Application: id.application, ID: note.Key,
	}
	if last {
		e.Stage, e.Took = journal.Final, n.now().time().Sub(note.Created.time())
		switch result.outcome {
		case outcomeFailed:
			e.Outcome = outcomeAbandoned
		case outcomeRefused:
			e.Outcome = "refused_by_application"
		}
	}
	n.m.Record(e)
}
