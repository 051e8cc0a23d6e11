package smsc

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

const (
	// duplicateWindow is how long a phone's latest message is known when it comes again.
	duplicateWindow  = time.Hour
	pidDeviceTrigger = 0x48
	maxAddressDigits = 20
	maxTraceparent   = 128
	// applicationReportDelay lets the RP-ACK reach the phone before the status report does.
	applicationReportDelay = time.Second
)

// Why a phone's message is refused, besides the errors of package message.
var (
	errWrongCentre   = errors.New("RP-DA is not an address of this service centre")
	errNoNumber      = errors.New("the sender has no number that the service centre knows")
	errPayload       = errors.New("the TPDU cannot be read")
	errDeviceTrigger = errors.New("a phone may not send a device trigger")
	errRepeat        = errors.New("the service centre has taken this message before")
	errReferenceHeld = errors.New("a waiting message has this TP-MR and TP-DA")
	errCommand       = errors.New("the command cannot be carried out")
	errCommandType   = errors.New("the command is not supported")
)

// refusals says how each is answered: with a cause of TS 29.579 6.1.7.3, or with
// an RP-ERROR where only that can say it.
var refusals = []struct {
	err     error
	outcome string
	status  int
	cause   string
	rp      sms.RPCause
	failure sms.FailureCause
}{
	{err: errPayload, outcome: "invalid", status: http.StatusBadRequest, cause: sbi.CauseSMSPayloadError},
	{err: errWrongCentre, outcome: "wrong_centre", status: http.StatusForbidden, cause: smsleg.CauseUnknownCentre},
	{err: errNoNumber, outcome: "unknown_sender", status: http.StatusForbidden, cause: smsleg.CauseUnknownSender},
	{err: errDeviceTrigger, outcome: "invalid", status: http.StatusForbidden, cause: smsleg.CauseNotSupported},
	{err: message.ErrUnknownNumber, outcome: "unknown_number", status: http.StatusForbidden, cause: smsleg.CauseInvalidAddress},
	{err: message.ErrRecipientFull, outcome: "recipient_full", status: http.StatusForbidden, cause: smsleg.CauseCongestion},
	{err: message.ErrSenderFull, outcome: "sender_full", status: http.StatusForbidden, cause: smsleg.CauseCongestion},
	{err: message.ErrCentreFull, outcome: "centre_full", status: http.StatusForbidden, cause: smsleg.CauseCongestion},
	{err: message.ErrBarred, outcome: "barred", rp: sms.RPTransferRejected, failure: sms.FailureBarred},
	{err: message.ErrNoLookup, outcome: "no_lookup", rp: sms.RPTemporaryFailure},
	{err: message.ErrInvalid, outcome: "invalid", rp: sms.RPTransferRejected, failure: sms.FailureValidity},
	{err: sms.ErrValidity, outcome: "invalid", rp: sms.RPTransferRejected, failure: sms.FailureValidity},
	{err: errRepeat, outcome: "duplicate", rp: sms.RPTransferRejected, failure: sms.FailureDuplicate},
	{err: errReferenceHeld, outcome: "duplicate", rp: sms.RPTransferRejected, failure: sms.FailureDuplicate},
	{err: message.ErrDuplicate, outcome: "duplicate", rp: sms.RPTransferRejected, failure: sms.FailureDuplicate},
	{err: errCommand, outcome: "invalid", rp: sms.RPTransferRejected, failure: sms.FailureCommand},
	{err: errCommandType, outcome: "invalid", rp: sms.RPNotImplemented, failure: sms.FailureCommandUnsupported},
}

// moForward takes a phone's SMS-SUBMIT or SMS-COMMAND (TS 29.579 5.2.2.2). The
// RP-ACK says that its effect is durable.
func (c *core) moForward(ctx context.Context, req *sbi.Message, supi string) *sbi.Message {
	delivery, refusal := smsleg.ReadDelivery(c.options.Reader, req, sms.FromPhone)
	if refusal != nil {
		c.noteSubmission(sourcePhone, journal.Entry{SUPI: supi}, errPayload)
		return refusal
	}
	const typeMask, typeCommand = 3, 2
	source, entry := sourcePhone, journal.Entry{RPDU: delivery.RPDU}
	report := sms.SubmitReport{Timestamp: c.m.Clock.Now()}
	err := c.checkCentreAddress(delivery.RPDU)
	if delivery.TPDU[0]&typeMask == typeCommand {
		if source = sourceCommand; err == nil {
			err = c.acceptCommand(member.WithReadCache(ctx), supi, delivery.TPDU, req.Header)
		}
	} else if err == nil {
		err = c.acceptSubmit(member.WithReadCache(ctx), supi, delivery.TPDU, req.Header, &report, &entry)
	}
	entry.SUPI = supi
	c.noteSubmission(source, entry, err)
	if err == nil || errors.Is(err, errRepeat) && !c.options.RejectDuplicates {
		tpdu, _ := report.Encode() // without one, the RP-ACK is still valid
		return delivery.Answer(sms.RP{Type: sms.RPAck, TPDU: tpdu})
	}
	for _, r := range refusals {
		if !errors.Is(err, r.err) {
			continue
		}
		if r.status != 0 {
			return sbi.Problemf(r.status, r.cause, "%v", err).Response()
		}
		answer := sms.RP{Type: sms.RPError, Cause: r.rp}
		if report.FailureCause = r.failure; r.failure != 0 {
			answer.TPDU, _ = report.Encode()
		}
		return delivery.Answer(answer)
	}
	return c.m.Fail(req, err)
}

func (c *core) checkCentreAddress(rpdu []byte) error {
	if len(c.options.AcceptAddresses) == 0 {
		return nil
	}
	rp, _ := sms.DecodeRP(rpdu) // it has been read before
	for _, number := range c.options.DialPlan.candidates(rp.Destination) {
		if slices.Contains(c.options.AcceptAddresses, number) {
			return nil
		}
	}
	return errWrongCentre
}

// sender finds the number that a phone sends from, since Niwmsc names only its
// SUPI. An IP-SM-GW that knows a phone only by number gives an MSISDN in its place.
func (c *core) sender(ctx context.Context, supi string, origin sbi.Header) (s Subscriber, record subscriber, err error) {
	item, err := c.directory.subscribers.Get(ctx, supi)
	if err != nil {
		return s, record, err
	}
	if item.Value != nil {
		record = *item.Value
	}
	if number := numberOf(supi); number != "" {
		return Subscriber{Number: number, MPS: c.directory.listed.Load().byNumber[number].MPS}, record, nil
	}
	if numbers := c.directory.numbersOf(supi, item.Value); len(numbers) > 0 {
		return numbers[0], record, nil
	}
	if s.Number, err = c.udm.numberOf(ctx, supi, origin); err == nil && s.Number == "" {
		err = errNoNumber
	}
	return s, record, err
}

// acceptSubmit gives the report the TP-SCTS of the message, which its status report repeats.
// It fills in the entry once it knows the message.
func (c *core) acceptSubmit(ctx context.Context, supi string, tpdu []byte, header sbi.Header, report *sms.SubmitReport, entry *journal.Entry) (err error) {
	submit, data, err := sms.DecodePackedSubmit(tpdu)
	switch {
	case errors.Is(err, sms.ErrValidity):
		return err
	case err != nil:
		return fmt.Errorf("%w: %w", errPayload, err)
	case submit.PID == pidDeviceTrigger:
		return errDeviceTrigger
	case submit.Validity.Format == sms.ValidityAbsolute && submit.Validity.Until.IsZero():
		return sms.ErrValidity
	}
	from, record, err := c.sender(ctx, supi, header)
	if err != nil {
		return err
	}
	this := submission{digest: submitDigest(&submit, data), repeat: submit.RejectDuplicates, accepted: report.Timestamp}
	if this.repeats(record.last) {
		report.Timestamp = record.last.timestamp
		return errRepeat
	}
	h := c.fromPhone(from, &submit, data, header, this)
	err = c.prepare(ctx, h)
	if *entry = entryOf(&h.Message, journal.Submit); err != nil {
		return err
	}
	defer func() { c.releaseTimestamps(h, err) }()
	if submit.RejectDuplicates {
		if err := c.checkHeld(ctx, h, report); err != nil {
			return err
		}
	}
	if err := c.checkReports(ctx, h); err != nil {
		return err
	}
	this.timestamp, report.Timestamp = h.timestamp, h.timestamp
	commit := func(write func(*member.Tx) error) error {
		return c.admit(ctx, h.Priority, func() error { return c.commitSubmission(ctx, supi, this, report, write) })
	}
	if c.applications.Owns(h.Recipient) {
		err = refusalOf(commit(func(tx *member.Tx) error { return c.handOver(ctx, tx, h) }))
	} else {
		err = c.store(ctx, h, commit)
	}
	if err == nil && record.number == "" {
		// No SMSF of ours reports on this phone, and it has just shown that it is there.
		_ = c.wake(ctx, from.Number)
	}
	return err
}

func (c *core) fromPhone(from Subscriber, submit *sms.Submit, data sms.Packed, header sbi.Header, s submission) *held {
	h := &held{sender: from.Number, Message: message.Message{
		ID:   strconv.FormatUint(s.digest, 36) + "." + strconv.FormatInt(s.accepted.UnixNano(), 36),
		From: addressOf(from.Number), To: submit.Destination, Parts: []sms.Packed{data},
		PID: submit.PID, ReplyPath: submit.ReplyPath, Priority: header.Priority(),
		Reference: submit.Reference, StatusReport: submit.StatusReportRequested,
		ValidUntil: submit.Validity.Until, SingleShot: submit.Validity.SingleShot,
	}}
	if submit.Validity.Period > 0 {
		h.ValidUntil = s.accepted.Add(submit.Validity.Period)
	}
	if from.MPS {
		h.Priority = min(h.Priority, c.options.MPS)
	}
	// The recipient sees the subaddress in TP-OA (TS 23.040 9.2.3.7).
	if _, subaddress := cutSubaddress(h.To.Value); len(from.Number)+len(subaddress) <= maxAddressDigits {
		h.From.Value += subaddress
	}
	if traceparent := header.Get(sbi.HeaderTraceparent); len(traceparent) <= maxTraceparent {
		h.traceparent = traceparent
	}
	return h
}

// submitDigest leaves out what may differ in a repeat: TP-RD, the other flags and TP-VP.
func submitDigest(submit *sms.Submit, data sms.Packed) uint64 {
	var buffer [192]byte
	b := append(buffer[:0], submit.Reference, submit.PID, byte(data.Coding))
	sum := sha256.Sum256(append(appendAddress(b, submit.Destination), data.Octets...))
	return binary.BigEndian.Uint64(sum[:])
}

// repeats follows TS 23.040 9.2.3.6, but also compares the content: a different
// message is never dropped for its TP-MR. A first copy that was held up may come
// after its own repeat, and then lacks TP-RD.
func (s submission) repeats(last submission) bool {
	return (s.repeat || last.repeat) && s.digest == last.digest && s.accepted.Sub(last.accepted) < duplicateWindow
}

// checkHeld refuses a message whose TP-MR and TP-DA are those of one that waits (TS 23.040 9.2.3.25).
func (c *core) checkHeld(ctx context.Context, h *held, report *sms.SubmitReport) error {
	found, err := c.waiting(ctx, h.Recipient, func(old *held) bool { return old.sender == h.sender && old.Reference == h.Reference })
	for _, item := range found {
		if slices.Equal(item.Value.Parts[0].Octets, h.Parts[0].Octets) {
			report.Timestamp = item.Value.timestamp
			return errRepeat
		}
		err = errReferenceHeld
	}
	return err
}

// checkReports refuses a request for a status report from a phone that does not take its
// reports. They are queued beyond every limit, so it could otherwise fill the centre.
func (c *core) checkReports(ctx context.Context, h *held) error {
	limit := c.options.MaxPerRecipient + c.options.MaxPerSender
	if c.isMPS(h.Priority) {
		limit *= 2
	}
	if !h.StatusReport || c.messages.Size() < limit {
		return nil
	}
	n, err := c.messages.Len(ctx, h.sender)
	if err == nil && n >= limit {
		return message.ErrSenderFull
	}
	return err
}

// commitSubmission writes a message together with the sender's record, so that of
// two copies that reach two nodes only one is stored.
func (c *core) commitSubmission(ctx context.Context, supi string, this submission, report *sms.SubmitReport, write func(*member.Tx) error) error {
	_, err := c.directory.subscribers.UpdateTx(ctx, supi, func(tx *member.Tx, old member.Item[subscriber]) (*subscriber, error) {
		var next subscriber
		if old.Value != nil {
			next = *old.Value
		}
		if this.repeats(next.last) {
			report.Timestamp = next.last.timestamp
			return nil, errRepeat
		}
		if next.last = this; next.number == "" {
			// The time moves once a day, so most writes leave the store's index alone.
			next.expires = this.accepted.Truncate(day).Add(day + duplicateWindow)
		}
		return &next, write(tx)
	})
	return err
}

// handOver gives a phone's message to an application, whose side stores and forwards it.
func (c *core) handOver(ctx context.Context, tx *member.Tx, h *held) error {
	if h.StatusReport {
		report := c.statusReport(h, sms.StatusForwarded, false)
		report.NotBefore = h.Submitted.Add(applicationReportDelay)
		c.messages.EnqueueTx(tx, report)
	}
	return c.applications.Receive(ctx, tx, &h.Message)
}
