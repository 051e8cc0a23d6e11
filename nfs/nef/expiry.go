package nef

import (
	"context"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// setExpiry sets or moves a configuration's timer. Zero removes it.
func (e *edit) setExpiry(configID string, at instant) {
	if at != 0 {
		e.ok(e.n.expiries.PutTx(e.ctx, e.tx, queue.Item[struct{}]{Key: e.id.String(), ID: configID, Value: &struct{}{}, NotBefore: at.time()}))
		return
	}
	_, err := e.n.expiries.CancelTx(e.ctx, e.tx, e.id.String(), configID)
	e.ok(err)
}

// setDuration changes when the record's configuration expires.
func (e *edit) setDuration(expires instant) {
	if e.Config.Expires != expires {
		e.Config.Expires = expires
		e.setExpiry(e.Config.ID, expires)
	}
}

// expireConfiguration ends a configuration whose duration has passed. For a group
// whose configuration has ended in any way, it then goes through the members.
func (n *NEF) expireConfiguration(ctx context.Context, d *queue.Delivery[struct{}]) queue.Result {
	id := parseRecordID(d.Key)
	var ended bool
	record, err := n.edit(ctx, id, func(e *edit) error {
		if ended = e.Config == nil || e.Config.ID != d.ID; ended || e.activeConfig(e.now) != nil {
			return member.ErrUnchanged
		}
		return e.terminate(model.NiddTerminated)
	})
	if err == nil && ended {
		err = n.editMembers(ctx, id, func(e *edit) error { return e.withdraw(d.ID, e.cancel) })
	}
	if err != nil {
		return n.retryAfter(ctx, err)
	}
	if !ended && record.Config != nil && record.Config.Expires != 0 {
		return queue.RetryAt(record.Config.Expires.time())
	}
	return queue.Done()
}

// terminate ends the record's configuration on the network's part, and tells the application.
func (e *edit) terminate(status string) error {
	// The notification has no form for a group (TS 29.122 5.6.2.1.6).
	if !isGroup(e.Identity) {
		e.queueConfigStatus(e.Config.configRef, status)
	}
	failure := expired
	if status == model.NiddNotAuthorized {
		failure = refused
	}
	return e.endConfig(func(p *packet) {
		e.n.downlinks.cancel(e, p.ID)
		e.report(p, failure)
	})
}

func (e *edit) queueConfigStatus(config configRef, status string) {
	e.queueStatus(kindConfiguration, config, &model.NiddConfigurationStatusNotification{
		NiddConfiguration: config.uri(e.id.application), NiddIdentity: model.NiddIdentityOf(e.Identity), Status: status})
}

// endConfig removes the record's configuration. A group's timer fires now, for its members.
func (e *edit) endConfig(end func(*packet)) error {
	ended := e.Config
	e.tx.Unbounded() // it frees room in a full store
	e.Config, e.LastDestination = nil, ended.Destination
	if isGroup(e.Identity) {
		e.setExpiry(ended.ID, e.now)
		return nil
	}
	if ended.Expires != 0 {
		e.setExpiry(ended.ID, 0)
	}
	return e.withdraw(ended.ID, end)
}
