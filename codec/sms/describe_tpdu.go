package sms

import (
	"fmt"
	"time"
)

const (
	fieldReference = "reference (TP-MR)"
	fieldTimestamp = "time stamp (TP-SCTS)"
)

func (t *Submit) describe(showText bool) Layer {
	l := Layer{Name: "SMS-SUBMIT"}
	l.add(fieldReference, "%d", t.Reference)
	l.address("to (TP-DA)", t.Destination)
	l.flag("reject duplicates", t.RejectDuplicates)
	l.flag("status report asked", t.StatusReportRequested)
	l.flag("reply path", t.ReplyPath)
	if t.Validity.Format == ValidityAbsolute {
		l.time("valid until (TP-VP)", t.Validity.Until)
	} else if t.Validity.Period > 0 {
		l.add("valid for (TP-VP)", "%v", t.Validity.Period)
	}
	l.flag("single shot", t.Validity.SingleShot)
	l.content(t.PID, t.UserData, showText)
	return l
}

func (t *Deliver) describe(showText bool) Layer {
	l := Layer{Name: "SMS-DELIVER"}
	l.address("from (TP-OA)", t.Originator)
	l.time(fieldTimestamp, t.Timestamp)
	l.flag("more messages", t.MoreMessages)
	l.flag("loop prevention", t.LoopPrevention)
	l.flag("status report due", t.StatusReportIndicated)
	l.flag("reply path", t.ReplyPath)
	l.content(t.PID, t.UserData, showText)
	return l
}

func (t *DeliverReport) describe(showText bool) Layer {
	l := Layer{Name: "SMS-DELIVER-REPORT"}
	l.result(t.FailureCause)
	l.parameters(t.Parameters, showText)
	return l
}

func (t *SubmitReport) describe(showText bool) Layer {
	l := Layer{Name: "SMS-SUBMIT-REPORT"}
	l.result(t.FailureCause)
	l.time(fieldTimestamp, t.Timestamp)
	l.parameters(t.Parameters, showText)
	return l
}

func (t *StatusReport) describe(showText bool) Layer {
	l := Layer{Name: "SMS-STATUS-REPORT"}
	l.add(fieldReference, "%d", t.Reference)
	l.address("recipient (TP-RA)", t.Recipient)
	l.time(fieldTimestamp, t.Timestamp)
	l.time("discharged (TP-DT)", t.Discharged)
	l.add("status (TP-ST)", "%d (%v)", t.Status, t.Status)
	l.flag("more messages", t.MoreMessages)
	l.flag("loop prevention", t.LoopPrevention)
	l.flag("answers a command", t.OfCommand)
	l.parameters(t.Parameters, showText)
	return l
}

func (t *Command) describe(showText bool) Layer {
	l := Layer{Name: "SMS-COMMAND"}
	names := [...]string{"enquiry", "cancel status report", "delete message", "enable status report", "reserved or specific to the centre"}
	l.add(fieldReference, "%d", t.Reference)
	l.add("command (TP-CT)", "%d (%s)", t.Type, names[min(int(t.Type), len(names)-1)])
	l.add("message (TP-MN)", "%d", t.MessageNumber)
	l.address("to (TP-DA)", t.Destination)
	l.flag("status report asked", t.StatusReportRequested)
	l.protocol(t.PID)
	l.userData(t.userData(), showText)
	return l
}

func (l *Layer) time(name string, t time.Time) {
	if t.IsZero() {
		l.add(name, "no valid date")
	} else {
		l.add(name, "%s", t.Format("2006-01-02T15:04:05-07:00"))
	}
}

func (l *Layer) result(cause FailureCause) {
	if cause == 0 {
		l.add("result", "accepted")
	} else {
		l.add("failure (TP-FCS)", "0x%02x (%v)", uint8(cause), cause)
	}
}

func (l *Layer) parameters(p Parameters, showText bool) {
	if p.indicator() != 0 {
		l.content(p.PID, p.UserData, showText)
	}
}

// protocolNames has the values of TS 23.040 9.2.3.9 that change what a phone does.
var protocolNames = map[uint8]string{
	0x40: "type 0, silent", 0x48: "device triggering", 0x5f: "return call",
	0x7d: "ME data download", 0x7e: "ME de-personalisation", 0x7f: "SIM data download",
}

func (l *Layer) protocol(pid uint8) {
	note := ""
	if name, ok := protocolNames[pid]; ok {
		note = " (" + name + ")"
	} else if pid >= 0x41 && pid <= 0x47 {
		note = fmt.Sprintf(" (replace type %d)", pid-0x40)
	}
	l.add("protocol (TP-PID)", "0x%02x%s", pid, note)
}

func (l *Layer) content(pid uint8, u UserData, showText bool) {
	l.protocol(pid)
	coding := alphabetNames[u.Coding.Alphabet()]
	if u.Coding.compressed() {
		coding = "compressed"
	}
	if class, ok := u.Coding.class(); ok {
		coding += fmt.Sprintf(", class %d", class)
	}
	if u.Coding >= 0xc0 && u.Coding < 0xf0 {
		coding += ", message waiting indication"
	}
	l.add("coding (TP-DCS)", "0x%02x (%s)", uint8(u.Coding), coding)
	l.userData(u, showText)
}

func (l *Layer) userData(u UserData, showText bool) {
	for _, e := range u.Header {
		l.element(e, showText)
	}
	switch text, isText := u.Text(); {
	case !isText:
		l.data("data", u.Data, showText)
	case showText:
		l.add("text", `"%s"`, text)
	default:
		l.add("text", "hidden, length %d", len([]rune(text)))
	}
}

func (l *Layer) element(e Element, showText bool) {
	if s, ok := e.segment(); ok {
		l.add("concatenation", "part %d of %d, reference %d", s.Number, s.Total, s.Reference)
	} else if destination, source, ok := e.ports(); ok {
		l.add("ports", "destination %d, source %d", destination, source)
	} else if named, ok := e.language(); ok && e.ID == elementLockingShift {
		l.add("locking shift table", "%s", named.name)
	} else if ok {
		l.add("single shift table", "%s", named.name)
	} else {
		l.data(fmt.Sprintf("header element 0x%02x", e.ID), e.Data, showText)
	}
}

func (l *Layer) data(name string, data []byte, show bool) {
	switch {
	case len(data) == 0:
		l.add(name, "none")
	case show:
		l.add(name, "%s: %x", octets(len(data)), data)
	default:
		l.add(name, "hidden, %s", octets(len(data)))
	}
}
