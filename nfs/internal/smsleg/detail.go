package smsleg

import (
	"fmt"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sms"
)

var snakeCase = strings.NewReplacer(" ", "_", "-", "_")

// CauseOfReport is one of a fixed set, whatever number a peer sent, and "" for an RP-ACK.
func CauseOfReport(report sms.RP) string {
	if report.Type != sms.RPError {
		return ""
	}
	return snakeCase.Replace(report.Cause.String())
}

// DetailOfReport words an RP-ERROR for the history, and is "" for an RP-ACK.
func DetailOfReport(report sms.RP) string {
	if report.Type != sms.RPError {
		return ""
	}
	detail := fmt.Sprintf("the report has RP cause %d (%v)", uint8(report.Cause), report.Cause)
	// TP-FCS follows the first octet of a negative report (TS 23.040 9.2.2.1a, 9.2.2.2a).
	if len(report.TPDU) > 1 && report.TPDU[1] >= 0x80 {
		detail += fmt.Sprintf(" and TP-FCS %#x (%v)", report.TPDU[1], sms.FailureCause(report.TPDU[1]))
	}
	return detail
}
