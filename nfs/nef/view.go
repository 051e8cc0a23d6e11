package nef

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/nfs"
)

const devicesCollection = "devices"

// deviceView is what an operator sees of a record. It has no data, and no
// notification URL, which may hold a credential.
type deviceView struct {
	Application          string        `json:"application"`
	Identity             string        `json:"identity"`
	Configuration        string        `json:"configuration,omitempty"`
	Expires              time.Time     `json:"expires,omitzero"`
	Contexts             []contextView `json:"contexts"`
	BufferedPackets      int           `json:"bufferedPackets"`
	PendingNotifications int           `json:"pendingNotifications"`
	PendingReleases      int           `json:"pendingReleases"`

	device *device
}

type contextView struct {
	SmContextID    string        `json:"smContextId"`
	SUPI           string        `json:"supi"`
	PDUSessionID   int           `json:"pduSessionId"`
	DNN            string        `json:"dnn"`
	Snssai         *model.Snssai `json:"snssai,omitempty"`
	Created        time.Time     `json:"created"`
	DlNiddEndPoint string        `json:"dlNiddEndPoint"`
	Asleep         bool          `json:"asleep"`
	Wakes          time.Time     `json:"wakes,omitzero"`
	model.SmContextReleasedData
}

// viewOf leaves the view to complete, since a table shows a value without its ID.
func viewOf(d *device) any { return &deviceView{device: d} }

func (n *NEF) complete(ctx context.Context, c nfs.Context) (err error) {
	v, ok := c.Value.(*deviceView)
	if !ok {
		return nil
	}
	id := parseRecordID(c.ID)
	d, application := n.prepare(id, v.device), id.application
	// A packet may have become a notification since the record was read. So unless nothing
	// waited then, every queue is asked, in the order in which an item passes through them.
	asked := &device{}
	if d.Queued != 0 {
		asked.Queued = ^asked.Queued
	}
	total := func(sizes ...func(context.Context, recordID, *device) (int, error)) (sum int) {
		for _, size := range sizes {
			count, failure := size(ctx, id, asked)
			sum, err = sum+count, cmp.Or(err, failure)
		}
		return sum
	}
	*v = deviceView{Application: application, Identity: d.Identity, Contexts: []contextView{},
		BufferedPackets:      total(n.downlinks.size, n.stored.size, n.groupDeliveries.size),
		PendingNotifications: total(n.uplinks.size, n.results.size, n.statuses.size), PendingReleases: total(n.releases.size)}
	if d.Config != nil {
		v.Configuration, v.Expires = d.Config.uri(application), d.Config.Expires.time()
	}
	for _, s := range d.Sessions {
		v.Contexts = append(v.Contexts, contextView{c.ID + s.Nonce, s.SUPI, s.PDUSessionID, s.DNN, s.Snssai, s.Created.time(),
			s.Endpoint, s.Asleep, s.Wakes.time(), s.rateStatus(n.now())})
	}
	return err
}

// List returns a page of "devices", whose IDs start with the application's, or of
// "subscribers", whose IDs are SUPIs.
func (n *NEF) List(ctx context.Context, collection, prefix, cursor string, limit int) ([]nfs.Context, string, error) {
	contexts, next, err := n.running.List(ctx, collection, prefix, cursor, limit)
	for _, c := range contexts {
		err = cmp.Or(err, n.complete(ctx, c))
	}
	return contexts, next, err
}

// Lookup finds a device by the ID that List shows, or by an smContextId, a SUPI,
// a GPSI or an external group ID. Of several applications' records it returns the first.
func (n *NEF) Lookup(ctx context.Context, collection, id string) (nfs.Context, error) {
	ids := []string{id}
	if collection == devicesCollection {
		others, err := n.recordsFor(ctx, id)
		if err != nil {
			return nfs.Context{}, err
		}
		ids = append(ids, others...)
	}
	for _, id := range ids {
		if c, err := n.running.Lookup(ctx, collection, id); !errors.Is(err, nfs.ErrNotFound) {
			return c, cmp.Or(err, n.complete(ctx, c))
		}
	}
	return nfs.Context{}, nfs.ErrNotFound
}

func (n *NEF) recordsFor(ctx context.Context, name string) (ids []string, err error) {
	if model.NiddIdentityOf(name) != (model.NiddIdentity{}) {
		applications, err := n.allApplications(ctx)
		for _, a := range applications {
			ids = append(ids, recordOf(a.ID, name).String())
		}
		return ids, err
	}
	item, err := n.subscribers.Get(ctx, name)
	contextIDs := slices.Sorted(maps.Values(cmp.Or(item.Value, &subscriber{}).Contexts))
	for _, contextID := range append(contextIDs, name) {
		if id, _, ok := splitContextID(contextID); ok {
			ids = append(ids, id.String())
		}
	}
	return ids, err
}
