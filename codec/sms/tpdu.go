package sms

import (
	"errors"
	"time"
)

// The first octet of a TPDU (TS 23.040 9.2.3).
const (
	mtiDeliver          = 0
	mtiSubmit           = 1
	mtiStatusOrCommand  = 2
	flagNoMoreMessages  = 0x04
	flagRejectDuplicate = 0x04
	flagLoopPrevention  = 0x08
	flagStatusReport    = 0x20
	flagReplyPath       = 0x80
	validityShift       = 3
)

// TPDU is a *Submit, *Deliver, *SubmitReport, *DeliverReport, *StatusReport or
// *Command.
type TPDU interface {
	// Encode returns the TPDU's octets.
	Encode() ([]byte, error)
	describe(showText bool) Layer
}

// DecodeTPDU reads a TPDU, whose type depends on its direction. It takes a
// report to be a negative one if its second octet is a TP-FCS, 0x80 or above.
// Where the RP message is at hand, RP.DecodeTPDU needs no such guess.
func DecodeTPDU(pdu []byte, direction Direction) (TPDU, error) {
	return decodeTPDU(pdu, direction, len(pdu) > 1 && pdu[1] >= 0x80)
}

// DecodeTPDU reads the TPDU that m carries.
func (m RP) DecodeTPDU() (TPDU, error) { return decodeTPDU(m.TPDU, m.Direction, m.Type == RPError) }

func decodeTPDU(pdu []byte, direction Direction, negative bool) (TPDU, error) {
	if len(pdu) == 0 {
		return nil, errors.New("the TPDU is empty")
	}
	var t TPDU
	r, first := &reader{rest: pdu[1:]}, pdu[0]
	switch mti, up := first&3, direction == FromPhone; {
	case up && mti == mtiDeliver:
		t = r.deliverReport(first, negative)
	case up && mti == mtiSubmit:
		t = r.submit(first)
	case up && mti == mtiStatusOrCommand:
		t = r.command(first)
	case up:
		r.failf("TP-MTI 3 is reserved")
	case mti == mtiSubmit:
		t = r.submitReport(first, negative)
	case mti == mtiStatusOrCommand:
		t = r.statusReport(first)
	default: // a phone takes the reserved type for SMS-DELIVER (9.2.3.1)
		t = r.deliver(first)
	}
	if r.err != nil {
		return nil, r.err
	}
	return t, nil
}

// tpduWriter starts a TPDU, with room for any SMS-SUBMIT or SMS-DELIVER.
func tpduWriter(first byte) writer { return writer{b: append(make([]byte, 0, 164), first)} }

// Submit is an SMS-SUBMIT: a message from a phone to the service centre.
type Submit struct {
	RejectDuplicates, StatusReportRequested, ReplyPath bool

	Reference   uint8
	Destination Address
	PID         uint8
	Validity    Validity
	UserData    UserData
}

func (r *reader) submit(first byte) *Submit {
	t, coding := r.submitFields(first)
	t.UserData = r.userData(first, coding, maxUserData)
	return &t
}

// submitFields reads what stands before the user data.
func (r *reader) submitFields(first byte) (Submit, Coding) {
	t := Submit{
		RejectDuplicates:      first&flagRejectDuplicate != 0,
		StatusReportRequested: first&flagStatusReport != 0,
		ReplyPath:             first&flagReplyPath != 0,
		Reference:             r.octet("TP-MR"),
		Destination:           r.address("TP-DA"),
		PID:                   r.octet("TP-PID"),
	}
	coding := Coding(r.octet("TP-DCS"))
	t.Validity = r.validity(ValidityFormat(first >> validityShift & 3))
	return t, coding
}

// Encode returns the TPDU's octets.
func (t *Submit) Encode() ([]byte, error) {
	w := tpduWriter(mtiSubmit | bit(t.RejectDuplicates, flagRejectDuplicate) | byte(t.Validity.Format)<<validityShift |
		bit(t.StatusReportRequested, flagStatusReport) | t.UserData.headerFlag() | bit(t.ReplyPath, flagReplyPath))
	w.octets(t.Reference)
	w.address(t.Destination)
	w.octets(t.PID, byte(t.UserData.Coding))
	w.validity(t.Validity)
	w.userData(t.UserData, maxUserData)
	return w.result()
}

// Deliver is an SMS-DELIVER: a message from the service centre to a phone.
type Deliver struct {
	// MoreMessages is true where more are waiting; the bit on the wire is inverse.
	MoreMessages, LoopPrevention, StatusReportIndicated, ReplyPath bool

	Originator Address
	PID        uint8
	// Timestamp is when the service centre received the message.
	Timestamp time.Time
	UserData  UserData
}

func (r *reader) deliver(first byte) *Deliver {
	t := &Deliver{
		MoreMessages:          first&flagNoMoreMessages == 0,
		LoopPrevention:        first&flagLoopPrevention != 0,
		StatusReportIndicated: first&flagStatusReport != 0,
		ReplyPath:             first&flagReplyPath != 0,
		Originator:            r.address("TP-OA"),
		PID:                   r.octet("TP-PID"),
	}
	coding := Coding(r.octet("TP-DCS"))
	t.Timestamp = r.timestamp("TP-SCTS")
	t.UserData = r.userData(first, coding, maxUserData)
	return t
}

// Encode returns the TPDU's octets.
func (t *Deliver) Encode() ([]byte, error) {
	w := t.fields(t.UserData.headerFlag(), t.UserData.Coding)
	w.userData(t.UserData, maxUserData)
	return w.result()
}

// fields writes what stands before the user data.
func (t *Deliver) fields(headerFlag byte, coding Coding) writer {
	w := tpduWriter(mtiDeliver | bit(!t.MoreMessages, flagNoMoreMessages) | bit(t.LoopPrevention, flagLoopPrevention) |
		bit(t.StatusReportIndicated, flagStatusReport) | headerFlag | bit(t.ReplyPath, flagReplyPath))
	w.address(t.Originator)
	w.octets(t.PID, byte(coding))
	w.timestamp(t.Timestamp)
	return w
}

// Command is an SMS-COMMAND: a phone's request about a message it submitted.
type Command struct {
	StatusReportRequested bool

	Reference uint8
	PID       uint8
	// Type is 0 to enquire, 1 to cancel a status report, 2 to delete the message
	// and 3 to ask for a status report.
	Type uint8
	// MessageNumber and Destination are those of the SMS-SUBMIT concerned.
	MessageNumber uint8
	Destination   Address
	Header        []Element
	Data          []byte
}

func (r *reader) command(first byte) *Command {
	t := &Command{
		StatusReportRequested: first&flagStatusReport != 0,
		Reference:             r.octet("TP-MR"),
		PID:                   r.octet("TP-PID"),
		Type:                  r.octet("TP-CT"),
		MessageNumber:         r.octet("TP-MN"),
		Destination:           r.address("TP-DA"),
	}
	u := r.userData(first, CodingEightBit, maxCommandData)
	t.Header, t.Data = u.Header, u.Data
	return t
}

func (t *Command) userData() UserData { return UserData{CodingEightBit, t.Header, t.Data} }

// Encode returns the TPDU's octets.
func (t *Command) Encode() ([]byte, error) {
	w := tpduWriter(mtiStatusOrCommand | bit(t.StatusReportRequested, flagStatusReport) | t.userData().headerFlag())
	w.octets(t.Reference, t.PID, t.Type, t.MessageNumber)
	w.address(t.Destination)
	w.userData(t.userData(), maxCommandData)
	return w.result()
}
