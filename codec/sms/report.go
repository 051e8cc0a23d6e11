package sms

import "time"

// The bits of TP-Parameter-Indicator (TS 23.040 9.2.3.27).
const (
	hasPID            = 0x01
	hasCoding         = 0x02
	hasUserData       = 0x04
	indicatorExtended = 0x80
)

// Parameters are the optional end of a report. One that is absent reads as its
// zero value.
type Parameters struct {
	PID      uint8
	UserData UserData
}

// indicator always states the coding of user data, since some receivers
// (Wireshark is one) do not assume the default.
func (p Parameters) indicator() byte {
	return bit(p.PID != 0, hasPID) | bit(p.UserData.Coding != 0, hasCoding) |
		bit(len(p.UserData.Header)+len(p.UserData.Data) > 0, hasCoding|hasUserData)
}

// indicator skips the extension octets, none of whose bits has a meaning yet.
func (r *reader) indicator() byte {
	first := r.octet("TP-PI")
	for last := first; last&indicatorExtended != 0; {
		last = r.octet("TP-PI")
	}
	return first
}

func (r *reader) parameters(first, indicator byte, limit int) (p Parameters) {
	if indicator&hasPID != 0 {
		p.PID = r.octet("TP-PID")
	}
	if indicator&hasCoding != 0 {
		p.UserData.Coding = Coding(r.octet("TP-DCS"))
	}
	if indicator&hasUserData != 0 {
		p.UserData = r.userData(first, p.UserData.Coding, limit)
	}
	return p
}

func (w *writer) parameters(p Parameters, limit int) {
	indicator := p.indicator()
	if indicator&hasPID != 0 {
		w.octets(p.PID)
	}
	if indicator&hasCoding != 0 {
		w.octets(byte(p.UserData.Coding))
	}
	if indicator&hasUserData != 0 {
		w.userData(p.UserData, limit)
	}
}

// failureCause reads a reserved value as "unspecified" (TS 23.040 9.2.3.22).
func (r *reader) failureCause(negative bool) FailureCause {
	if !negative {
		return 0
	}
	if cause := FailureCause(r.octet("TP-FCS")); cause >= 0x80 {
		return cause
	}
	return FailureUnspecified
}

func (w *writer) failureCause(cause FailureCause) {
	if cause >= 0x80 {
		w.octets(byte(cause))
	} else if cause != 0 {
		w.failf("TP-FCS 0x%02x is reserved", uint8(cause))
	}
}

// size is the room that the cause takes from the user data.
func (c FailureCause) size() int { return int(bit(c != 0, 1)) }

// DeliverReport is an SMS-DELIVER-REPORT: a phone's answer to an SMS-DELIVER.
type DeliverReport struct {
	// FailureCause is 0 in RP-ACK, and must be set in RP-ERROR.
	FailureCause FailureCause
	Parameters
}

func (r *reader) deliverReport(first byte, negative bool) *DeliverReport {
	t := &DeliverReport{FailureCause: r.failureCause(negative)}
	if negative && len(r.rest) == 0 { // phase 2 phones end here
		return t
	}
	t.Parameters = r.parameters(first, r.indicator(), maxDeliverReportUD-t.FailureCause.size())
	return t
}

// Encode returns the TPDU's octets.
func (t *DeliverReport) Encode() ([]byte, error) {
	w := writer{b: []byte{mtiDeliver | t.UserData.headerFlag()}}
	w.failureCause(t.FailureCause)
	w.octets(t.indicator())
	w.parameters(t.Parameters, maxDeliverReportUD-t.FailureCause.size())
	return w.result()
}

// SubmitReport is an SMS-SUBMIT-REPORT: the service centre's answer to an
// SMS-SUBMIT or an SMS-COMMAND.
type SubmitReport struct {
	// FailureCause is 0 in RP-ACK, and must be set in RP-ERROR.
	FailureCause FailureCause
	Timestamp    time.Time
	Parameters
}

func (r *reader) submitReport(first byte, negative bool) *SubmitReport {
	t := &SubmitReport{FailureCause: r.failureCause(negative)}
	if negative && len(r.rest) == 0 { // phase 2 service centres end here
		return t
	}
	indicator := r.indicator()
	t.Timestamp = r.timestamp("TP-SCTS")
	t.Parameters = r.parameters(first, indicator, maxSubmitReportUD-t.FailureCause.size())
	return t
}

// Encode returns the TPDU's octets.
func (t *SubmitReport) Encode() ([]byte, error) {
	w := writer{b: []byte{mtiSubmit | t.UserData.headerFlag()}}
	w.failureCause(t.FailureCause)
	w.octets(t.indicator())
	w.timestamp(t.Timestamp)
	w.parameters(t.Parameters, maxSubmitReportUD-t.FailureCause.size())
	return w.result()
}

// StatusReport is an SMS-STATUS-REPORT: what became of a submitted message.
type StatusReport struct {
	// MoreMessages is as in Deliver. OfCommand is set where the report answers
	// an SMS-COMMAND.
	MoreMessages, LoopPrevention, OfCommand bool

	// Reference, Recipient and Timestamp are those of the message concerned.
	Reference  uint8
	Recipient  Address
	Timestamp  time.Time
	Discharged time.Time
	Status     Status
	Parameters
}

func (r *reader) statusReport(first byte) *StatusReport {
	t := &StatusReport{
		MoreMessages:   first&flagNoMoreMessages == 0,
		LoopPrevention: first&flagLoopPrevention != 0,
		OfCommand:      first&flagStatusReport != 0,
		Reference:      r.octet("TP-MR"),
		Recipient:      r.address("TP-RA"),
		Timestamp:      r.timestamp("TP-SCTS"),
		Discharged:     r.timestamp("TP-DT"),
		Status:         Status(r.octet("TP-ST")),
	}
	if len(r.rest) > 0 && r.rest[0] != 0xff { // a SIM pads its records with 0xff
		t.Parameters = r.parameters(first, r.indicator(), maxStatusReportUD)
	}
	return t
}

// Encode returns the TPDU's octets.
func (t *StatusReport) Encode() ([]byte, error) {
	w := tpduWriter(mtiStatusOrCommand | bit(!t.MoreMessages, flagNoMoreMessages) |
		bit(t.LoopPrevention, flagLoopPrevention) | bit(t.OfCommand, flagStatusReport) | t.UserData.headerFlag())
	w.octets(t.Reference)
	w.address(t.Recipient)
	w.timestamp(t.Timestamp)
	w.timestamp(t.Discharged)
	w.octets(byte(t.Status))
	if indicator := t.indicator(); indicator != 0 {
		w.octets(indicator)
		w.parameters(t.Parameters, maxStatusReportUD)
	}
	return w.result()
}
