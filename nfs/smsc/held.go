package smsc

import (
	"encoding/binary"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// held is a message in the queue, or a status report, with the state of its delivery.
type held struct {
	message.Message
	// sender is the number of the phone that sent it, if one did.
	sender string
	// report is a whole SMS-STATUS-REPORT, which stands in place of Parts.
	report []byte
	// timestamp is the TP-SCTS of the first part; each further part has one second
	// more. A scheduled message gets it at its first attempt.
	timestamp   time.Time
	traceparent string

	// sent counts the parts that have been delivered.
	sent uint8
	// These count the failures at the present part: waits for the phone, faults of
	// the network, the phone's refusals, and failures in a row after an alert.
	absences, faults, refusals, falseAlerts uint8
	// retryAt is when the timer ends the present wait.
	retryAt time.Time
	// uncertain is set once an attempt has ended without a report.
	uncertain bool
}

// account names the sender among the quotas. It is "" for a status report.
func (h *held) account() string {
	if h.Application != "" {
		return applicationAccount + h.Application
	}
	return h.sender
}

const applicationAccount = "application:"

// origin returns the headers that the calls made for the message inherit.
func (h *held) origin() sbi.Header {
	header := priorityHeader(h.Priority)
	if h.traceparent != "" {
		header.Add(sbi.HeaderTraceparent, h.traceparent)
	}
	return header
}

func priorityHeader(p sbi.Priority) sbi.Header {
	if p == sbi.DefaultPriority {
		return nil
	}
	return sbi.Header{{Name: sbi.HeaderMessagePriority, Value: p.String()}}
}

// appendHeld writes format 1. A later version may add fields at the end.
func appendHeld(data []byte, h *held) []byte {
	data = append(data, packFlags(h.ReplyPath, h.SingleShot, h.StatusReport, h.uncertain),
		h.PID, byte(h.Priority), h.Reference, h.sent, h.absences, h.faults, h.refusals, h.falseAlerts)
	for _, text := range h.texts() {
		data = appendText(data, *text)
	}
	for _, t := range h.times() {
		data = appendTime(data, *t)
	}
	data = appendAddress(appendAddress(data, h.From), h.To)
	data = appendText(appendText(data, h.Tag), h.report)
	data = binary.AppendUvarint(data, uint64(len(h.Parts)))
	for _, p := range h.Parts {
		data = appendText(append(data, byte(p.Coding), packFlags(p.HasHeader)), p.Octets)
	}
	return data
}

func decodeHeld(_ byte, data []byte, h *held) error {
	d := decoder{rest: data}
	d.flags(&h.ReplyPath, &h.SingleShot, &h.StatusReport, &h.uncertain)
	h.PID, h.Priority, h.Reference = d.octet(), sbi.Priority(d.octet()), d.octet()
	h.sent, h.absences, h.faults, h.refusals, h.falseAlerts = d.octet(), d.octet(), d.octet(), d.octet(), d.octet()
	for _, text := range h.texts() {
		*text = d.text()
	}
	for _, t := range h.times() {
		*t = d.time()
	}
	h.From, h.To, h.Tag, h.report = d.address(), d.address(), d.bytes(), d.bytes()
	for range min(d.uvarint(), maxParts) {
		p := sms.Packed{Coding: sms.Coding(d.octet())}
		d.flags(&p.HasHeader)
		p.Octets = d.bytes()
		h.Parts = append(h.Parts, p)
	}
	if h.report == nil && int(h.sent) >= len(h.Parts) {
		return errDamaged
	}
	return d.err
}

func (h *held) texts() [6]*string {
	return [...]*string{&h.ID, &h.Application, &h.Recipient, &h.ReplaceKey, &h.sender, &h.traceparent}
}

func (h *held) times() [5]*time.Time {
	return [...]*time.Time{&h.Submitted, &h.NotBefore, &h.ValidUntil, &h.timestamp, &h.retryAt}
}
