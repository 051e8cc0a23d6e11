package nef

import (
	"cmp"
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// edit is one attempt to change a record. It may be made again, so it counts
// events only once it has been written.
type edit struct {
	*device
	n      *NEF
	id     recordID
	now    instant
	events []prometheus.Counter
}

func (e *edit) count(event prometheus.Counter) { e.events = append(e.events, event) }

// edit changes a record atomically. One that does not exist starts empty, and one
// that ends empty is deleted. The result is never nil without an error.
func (n *NEF) edit(ctx context.Context, table *member.Table[device], id recordID, change func(*edit) error) (*device, error) {
	var e *edit
	_, err := table.Update(ctx, id.String(), func(item member.Item[device]) (*device, error) {
		e = &edit{device: cmp.Or(item.Value, &device{}), n: n, id: id, now: n.now()}
		if err := change(e); err != nil {
			e.events = nil
			return nil, err
		}
		return e.orNone(), nil
	})
	if err != nil {
		return nil, err
	}
	for _, event := range e.events {
		event.Inc()
	}
	return e.device, nil
}

// read returns a record, which is empty if there is none.
func (n *NEF) read(ctx context.Context, id recordID) (*device, error) {
	item, err := n.devices.Get(ctx, id.String())
	if item.Value == nil {
		return &device{}, err
	}
	return item.Value, err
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
