package lab

import (
	"errors"
	"fmt"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// CurlLine returns a POSIX shell command that posts a short text to the SMSF at
// apiRoot, as the phone's AMF would. The phone must be a Puppet to complete the
// transfer, after which the same command sends another message.
func (p *Phone) CurlLine(apiRoot, to, text string) (string, error) {
	destination, err := sms.ParseAddress(to)
	if err != nil {
		return "", err
	}
	segments, err := sms.SplitText(text, 0)
	if err != nil || len(segments) > 1 {
		return "", errors.New("the text does not fit one message")
	}
	rp := sms.RP{Type: sms.RPData, Destination: centreAddress}
	pdu, err := frame(rp, &sms.Submit{Destination: destination, UserData: segments[0]}, true)
	if err != nil {
		return "", err
	}
	var octal strings.Builder
	for _, octet := range pdu {
		fmt.Fprintf(&octal, `\%o`, octet)
	}
	return fmt.Sprintf(`printf '%s' | curl -sS -w '\n' --http2-prior-knowledge -H 'Content-Type: multipart/related'`+
		` -F 'json={"smsRecordId":"1","smsPayload":{"contentId":"sms"}};type=application/json'`+
		` -F 'sms=<-;type=application/vnd.3gpp.sms;headers="Content-Id: sms"' '%s'`,
		&octal, apiRoot+sbi.OpUplinkSMS.Path(p.SUPI)), nil
}
