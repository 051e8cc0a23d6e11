package smsc

import (
	"context"
	"errors"
	"fmt"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// The values of TP-Command-Type (TS 23.040 9.2.3.19).
const (
	commandEnquire = iota
	commandCancelReport
	commandDelete
	commandEnableReport
)

// acceptCommand acts on each of the sender's waiting messages that has the command's TP-MN and TP-DA.
func (c *core) acceptCommand(ctx context.Context, supi string, tpdu []byte, header sbi.Header) error {
	decoded, err := sms.DecodeTPDU(tpdu, sms.FromPhone)
	command, ok := decoded.(*sms.Command)
	if !ok {
		return fmt.Errorf("%w: %w", errPayload, err)
	}
	if command.Type > commandEnableReport {
		return errCommandType
	}
	from, _, err := c.sender(ctx, supi, header)
	if err != nil {
		return err
	}
	match := func(h *held) bool { return h.sender == from.Number && h.Reference == command.MessageNumber }
	var found []queue.Item[held]
	for _, number := range c.options.DialPlan.candidates(command.Destination) {
		if found, err = c.waiting(ctx, number, match); err != nil {
			return err
		} else if len(found) > 0 {
			break
		}
	}
	switch {
	case command.Type == commandEnquire:
		return c.enquire(ctx, from.Number, command, found, header.Priority())
	case len(found) == 0:
		return errCommand
	}
	err = c.alter(ctx, found[0].Key, match, command.Type)
	if errors.Is(err, message.ErrBeingSent) || errors.Is(err, message.ErrNotHeld) {
		return errCommand
	}
	return err
}

// enquire reports on each message, or says that there is none: one that has been delivered is forgotten.
func (c *core) enquire(ctx context.Context, sender string, command *sms.Command, found []queue.Item[held], priority sbi.Priority) error {
	return refusalOf(c.m.Transact(ctx, func(tx *member.Tx) error {
		for _, item := range found {
			c.messages.EnqueueTx(tx, c.statusReport(item.Value, sms.StatusWaiting, true))
		}
		if len(found) == 0 {
			none := held{sender: sender, timestamp: c.m.Clock.Now()}
			none.Reference, none.To, none.Priority = command.MessageNumber, command.Destination, priority
			c.messages.EnqueueTx(tx, c.statusReport(&none, sms.StatusNoSuchMessage, true))
		}
		return nil
	}))
}

func (c *core) alter(ctx context.Context, number string, match func(*held) bool, command uint8) error {
	unlock, err := c.lock(ctx, number)
	if err != nil {
		return err
	}
	defer unlock()
	return c.m.Transact(ctx, func(tx *member.Tx) error {
		found, err := c.waiting(ctx, number, match)
		if err == nil && len(found) == 0 {
			return message.ErrNotHeld
		}
		for _, item := range found {
			if command == commandDelete {
				err = errors.Join(err, c.remove(ctx, tx, number, item.ID, cancelled))
				continue
			}
			item.Value.StatusReport = command == commandEnableReport
			err = errors.Join(err, c.messages.PutTx(ctx, tx, item))
		}
		return err
	})
}
