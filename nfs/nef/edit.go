package nef

import (
	"cmp"
	"context"
	"errors"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// edit is one attempt to change a record and its queues, in one transaction. It may
// be made again, so it calls no peer and has no other effect.
type edit struct {
	*device
	n   *NEF
	ctx context.Context
	tx  *member.Tx
	id  recordID
	now instant
	// changes has what the transaction does to each queue that it touches.
	changes map[queueSet]*queueChange
	// err is the store's first failure. It fails the edit, whatever else that returns.
	err error
}

// ok notes a failure of the store.
func (e *edit) ok(err error) bool {
	e.err = cmp.Or(e.err, err)
	return err == nil
}

// count counts an event if the edit is committed.
func (e *edit) count(event prometheus.Counter) { e.tx.OnCommit(event.Inc) }

// edit changes a record atomically. One that does not exist starts empty, and one
// that ends empty is deleted. The result is never nil without an error.
func (n *NEF) edit(ctx context.Context, id recordID, change func(*edit) error) (d *device, err error) {
	_, err = n.devices.UpdateTx(ctx, id.String(), func(tx *member.Tx, item member.Item[device]) (*device, error) {
		d = n.prepare(id, item.Value)
		return n.apply(ctx, tx, id, d, change)
	})
	return d, err
}

// editing is edit for the transaction that ends a queue's attempt.
func (n *NEF) editing(id recordID, change func(*edit) error) func(context.Context, *member.Tx) error {
	return func(ctx context.Context, tx *member.Tx) error {
		item, err := n.devices.Get(ctx, id.String())
		if err != nil {
			return err
		}
		d, err := n.apply(ctx, tx, id, n.prepare(id, item.Value), change)
		if err == nil {
			n.devices.SwapTx(tx, item, d)
		} else if errors.Is(err, member.ErrUnchanged) {
			return nil
		}
		return err
	}
}

func (n *NEF) apply(ctx context.Context, tx *member.Tx, id recordID, d *device, change func(*edit) error) (*device, error) {
	e, queued := &edit{device: d, n: n, ctx: ctx, tx: tx, id: id, now: n.now()}, d.Queued
	err := change(e)
	unchanged := errors.Is(err, member.ErrUnchanged)
	if err == nil || unchanged {
		e.finishQueues()
	}
	if unchanged && d.Queued != queued {
		err = nil
	}
	return d.orNone(), cmp.Or(e.err, err)
}

// read returns a record, which is empty if there is none.
func (n *NEF) read(ctx context.Context, id recordID) (*device, error) {
	item, err := n.devices.Get(ctx, id.String())
	return n.prepare(id, item.Value), err
}

// prepare gives a stored record what depends on today's settings.
func (n *NEF) prepare(id recordID, d *device) *device {
	if d == nil {
		d = &device{}
	}
	d.application = n.byID[id.application]
	d.applyAPNRates(n.apnRates, n.now())
	return d
}

// configFor returns the configuration that a session is served under: the
// device's own, or else its group's. It is nil if there is neither.
func (n *NEF) configFor(ctx context.Context, id recordID, d *device, group string) (*configuration, error) {
	if config := d.activeConfig(n.now()); config != nil || group == "" {
		return config, nil
	}
	g, err := n.read(ctx, recordID{id.application, group})
	return g.activeConfig(n.now()), err
}

// configOwner returns the record that has or had a configuration: d, or its group's.
func (n *NEF) configOwner(ctx context.Context, id recordID, d *device, config configRef) (*device, error) {
	if config.digest() == id.digest {
		return d, nil
	}
	return n.read(ctx, recordID{id.application, config.digest()})
}
