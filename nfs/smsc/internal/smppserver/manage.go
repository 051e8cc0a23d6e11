package smppserver

import (
	"context"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// lookup finds a message by its ID and, if one is given, its source (4.8).
func (c *session) lookup(ctx context.Context, id string, source smpp.Address) (*apps.Record, error) {
	record, err := c.service.Lookup(ctx, c.application, id)
	if err == nil && source.Value != "" && strings.TrimPrefix(source.Value, "+") != strings.TrimPrefix(record.From, "+") {
		return nil, refusef(smpp.StatusInvalidSource, "the message has another source_addr")
	}
	return record, err
}

func (c *session) query(ctx context.Context, q *smpp.Query) (smpp.Body, error) {
	r, err := c.lookup(ctx, q.MessageID, q.Source)
	if err != nil {
		return nil, err
	}
	return &smpp.QueryResult{MessageID: r.ID, FinalDate: smpp.FormatTime(r.Finished), State: states[r.Status], ErrorCode: errorCode(r.Status, r.Code)}, nil
}

func (c *session) cancelMessages(ctx context.Context, x *smpp.Cancel) error {
	if x.MessageID != "" {
		record, err := c.lookup(ctx, x.MessageID, x.Source)
		if err != nil {
			return err
		} else if record.Status != message.Queued {
			return message.ErrNotHeld
		}
		_, err = c.service.Cancel(ctx, c.application, record)
		return err
	}
	from, err := sourceOf(x.Source)
	if err == nil {
		from, err = c.application.Sender(from)
	}
	if err != nil {
		return err
	}
	to, err := destinationOf(x.Destination)
	if err != nil {
		return err
	}
	cancelled, err := c.service.CancelAll(ctx, c.application, to, func(m *message.Message) bool {
		return m.From.Value == from.Value && (x.ServiceType == "" || x.ServiceType == apps.TagOf(m).ServiceType)
	})
	if err == nil && cancelled == 0 {
		return message.ErrNotHeld
	}
	return err
}

// replace reads the new content as the original was read: replace_sm has neither
// data_coding nor esm_class.
func (c *session) replace(ctx context.Context, p smpp.PDU, r *smpp.Replace) error {
	if r.DefaultMessageID != 0 {
		return errCanned
	}
	record, err := c.lookup(ctx, r.MessageID, r.Source)
	if err != nil {
		return err
	}
	return c.service.Replace(ctx, c.application, record, func(m *message.Message) error {
		tag := apps.TagOf(m)
		if tag.Ticket == (apps.Ticket{}) {
			return refusef(smpp.StatusReplaceFailed, "the message came by HTTP, so it has no data_coding to keep")
		}
		k, err := c.readContent(p, r.ShortMessage, tag.DataCoding, tag.Header)
		if err != nil {
			return err
		}
		parts, err := c.pack(k)
		if err != nil {
			return err
		}
		m.Parts, tag.Notify = parts, notifyOf(r.RegisteredDelivery)
		apps.SetTag(m, tag)
		return c.setTimes(m, r.Schedule, r.Validity)
	})
}
