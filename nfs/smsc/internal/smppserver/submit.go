package smppserver

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// priorities are by priority_flag. The application's highestPriority caps them.
var priorities = [...]sbi.Priority{sbi.DefaultPriority, 16, 8, 0}

// Parts of esm_class (5.2.12).
const (
	esmMode        = 0x03
	esmDatagram    = 0x01
	esmTransaction = 0x02
	esmType        = 0x3c
)

func (c *session) submit(ctx context.Context, p smpp.PDU, sm *smpp.Message, ticket int64) (smpp.Body, error) {
	switch {
	case sm.ESMClass&esmType != 0 || sm.ESMClass&esmMode == esmTransaction:
		return nil, refusef(smpp.StatusInvalidESMClass, "acknowledgements and transaction mode are not offered")
	case int(sm.Priority) >= len(priorities):
		return nil, refusef(smpp.StatusInvalidPriority, "priority_flag is from 0 to 3")
	case sm.ReplaceIfPresent > 1:
		return nil, refusef(smpp.StatusInvalidReplaceFlag, "replace_if_present_flag is 0 or 1")
	case sm.DefaultMessageID != 0:
		return nil, errCanned
	}
	m := &message.Message{PID: sm.ProtocolID, ReplyPath: sm.ESMClass&smpp.ESMReplyPath != 0, Priority: priorities[sm.Priority],
		SingleShot: sm.ESMClass&esmMode == esmDatagram}
	var err error
	if m.From, err = sourceOf(sm.Source); err != nil {
		return nil, err
	}
	if m.To, err = destinationOf(sm.Destination); err != nil {
		return nil, err
	}
	k, err := c.readContent(p, sm.ShortMessage, sm.DataCoding, sm.ESMClass&smpp.ESMHeader != 0)
	if err != nil {
		return nil, err
	}
	if err := c.setTimes(m, sm.Schedule, sm.Validity); err != nil {
		return nil, err
	}
	if ttl, ok := p.TLV(smpp.TagQoSTimeToLive); ok && sm.Validity == "" && binary.BigEndian.Uint32(ttl) > 0 {
		m.ValidUntil = c.m.Clock.Now().Add(time.Duration(binary.BigEndian.Uint32(ttl)) * time.Second)
	}
	// The segments of one message must not replace each other.
	var place segment
	if k.segment.total > 1 && !k.needsJoining() {
		place = k.segment
	}
	m.ReplaceKey, m.KeepEarlier = replaceKey(sm.ServiceType, place.number), sm.ReplaceIfPresent == 0
	sub := apps.Submission{ShortID: !c.takesTLVs(), Tag: apps.Tag{Notify: notifyOf(sm.RegisteredDelivery),
		Ticket: apps.Ticket{Node: c.tickets.node(), Issued: ticket}, DataCoding: sm.DataCoding, Header: k.hasUDH, ServiceType: sm.ServiceType}}

	var record *apps.Record
	if k.needsJoining() {
		record, err = c.service.SubmitSegment(ctx, c.application, m, sub, apps.Segment{
			Reference: k.segment.reference, Total: k.segment.total, Number: k.segment.number, Header: withoutConcatenation(k.header), Data: k.data,
			Pack: func(header []sms.Element, joined []byte) ([]sms.Packed, error) {
				whole := *k
				whole.header, whole.data = header, joined
				return c.pack(&whole)
			}})
	} else if m.Parts, err = c.pack(k); err == nil {
		record, err = c.service.Submit(ctx, c.application, m, sub)
	}
	if err != nil {
		return nil, err
	}
	if !m.KeepEarlier && len(m.Parts) > 0 && place.number <= 1 {
		c.cancelLeftovers(ctx, m, sm.ServiceType, place.total)
	}
	return &smpp.MessageResult{MessageID: record.ID}, nil
}

// replaceKey is for the segment with a number, or with 0 for a whole message.
func replaceKey(serviceType string, number uint8) string {
	if number == 0 {
		return "smpp/" + serviceType
	}
	return "smpp/" + serviceType + "/" + strconv.Itoa(int(number))
}

// cancelLeftovers completes replace_if_present_flag where the old message has another
// number of segments than m, so that no segment of m takes the place of some. total
// is 0 if m is whole. m is stored, so a failure only leaves those to be delivered too.
func (c *session) cancelLeftovers(ctx context.Context, m *message.Message, serviceType string, total uint8) {
	whole := replaceKey(serviceType, 0)
	_, _ = c.service.CancelAll(ctx, c.application, m.To, func(old *message.Message) bool {
		if old.From != m.From || apps.TagOf(old).ServiceType != serviceType {
			return false
		}
		number, _ := strconv.Atoi(strings.TrimPrefix(old.ReplaceKey, whole+"/"))
		return number > int(total) || total > 0 && old.ReplaceKey == whole
	})
}

var errCanned = refusef(smpp.StatusInvalidDefaultMessage, "this centre has no canned messages")

// notifyOf reads registered_delivery (5.2.17). 3 is SMPP 5.0's receipt for success alone.
func notifyOf(registeredDelivery uint8) apps.Notify { return apps.Notify(registeredDelivery & 3) }

const maxTON = 6

// parseAddress trusts no type of number but international and alphanumeric:
// Kannel calls every number without a "+" national.
func parseAddress(a smpp.Address) (sms.Address, error) {
	address, err := sms.ParseAddress(a.Value)
	if err == nil && address.Type == sms.NumberUnknown && a.TON == uint8(sms.NumberInternational) {
		address.Type = sms.NumberInternational
	}
	return address, err
}

func sourceOf(a smpp.Address) (address sms.Address, err error) {
	switch {
	case a.TON > maxTON:
		return address, refusef(smpp.StatusInvalidSourceTON, "source_addr_ton is from 0 to %d", maxTON)
	case a.Value == "": // the application's first number (4.4.1.1)
		return address, nil
	}
	if address, err = parseAddress(a); err != nil {
		return address, refusef(smpp.StatusInvalidSource, "%v", err)
	}
	return address, nil
}

func destinationOf(a smpp.Address) (address sms.Address, err error) {
	if a.TON > maxTON {
		return address, refusef(smpp.StatusInvalidDestinationTON, "dest_addr_ton is from 0 to %d", maxTON)
	}
	if address, err = parseAddress(a); err != nil || address.Type == sms.NumberAlphanumeric {
		return address, refusef(smpp.StatusInvalidDestination, "destination_addr is not a number")
	}
	return address, nil
}

// setTimes leaves a time as it is where its field is empty.
func (c *session) setTimes(m *message.Message, schedule, validity string) (err error) {
	now := c.m.Clock.Now()
	if schedule != "" {
		if m.NotBefore, err = smpp.ParseTime(schedule, now); err != nil || m.NotBefore.After(now.AddDate(1, 0, 0)) {
			return refusef(smpp.StatusInvalidSchedule, "schedule_delivery_time is not a time, or is more than a year ahead")
		}
	}
	// Some clients write a period of zero for none.
	if validity != "" && strings.TrimLeft(validity, "0") != "R" {
		if m.ValidUntil, err = smpp.ParseTime(validity, now); err != nil {
			return refusef(smpp.StatusInvalidExpiry, "validity_period: %v", err)
		}
	}
	if !m.ValidUntil.IsZero() && (!m.ValidUntil.After(now) || !m.ValidUntil.After(m.NotBefore)) {
		return refusef(smpp.StatusInvalidExpiry, "validity_period ends before the message could be sent")
	}
	return nil
}

func refusef(status smpp.Status, format string, args ...any) *smpp.Error {
	return &smpp.Error{Status: status, Reason: fmt.Sprintf(format, args...)}
}

var refusals = []struct {
	err    error
	status smpp.Status
}{
	{apps.ErrSender, smpp.StatusInvalidSource},
	{apps.ErrNotFound, smpp.StatusInvalidMessageID},
	{apps.ErrBacklog, smpp.StatusQueueFull},
	{message.ErrUnknownNumber, smpp.StatusInvalidDestination},
	{message.ErrRecipientFull, smpp.StatusQueueFull},
	{message.ErrSenderFull, smpp.StatusQueueFull},
	{message.ErrCentreFull, smpp.StatusQueueFull},
	{message.ErrNoLookup, smpp.StatusSystemError},
	// These take the status that says that their command has failed.
	{message.ErrBarred, 0},
	{message.ErrInvalid, 0},
	{message.ErrNotHeld, 0},
	{message.ErrBeingSent, 0},
}

var failures = map[smpp.Command]smpp.Status{
	smpp.SubmitSM: smpp.StatusSubmitFailed, smpp.DataSM: smpp.StatusSubmitFailed, smpp.QuerySM: smpp.StatusQueryFailed,
	smpp.CancelSM: smpp.StatusCancelFailed, smpp.ReplaceSM: smpp.StatusReplaceFailed,
}

// refuse returns the response for an error. It has no room for the reason, so that is logged.
func (c *session) refuse(p smpp.PDU, err error) smpp.PDU {
	status, level := c.statusOf(p.Command, err), zap.InfoLevel
	if status == smpp.StatusThrottled || status == smpp.StatusQueueFull || c.application == nil {
		level = zap.DebugLevel
	}
	if c.m.Logger.Core().Enabled(level) {
		c.log().Log(level, "an SMPP request is refused", zap.Stringer("command", p.Command), zap.Stringer("status", status), zap.Error(err))
	}
	return p.Response(status)
}

func (c *session) statusOf(command smpp.Command, err error) smpp.Status {
	if refusal, ok := errors.AsType[*smpp.Error](err); ok {
		return refusal.Status
	}
	if _, ok := errors.AsType[*apps.RateError](err); ok {
		return smpp.StatusThrottled
	}
	for _, r := range refusals {
		if errors.Is(err, r.err) {
			return cmp.Or(r.status, failures[command])
		}
	}
	return smpp.StatusSystemError
}
