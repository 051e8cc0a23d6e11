package trace

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/base/siptrace"
)

func TestSIPHopKeepsItsBytesButNoSecret(t *testing.T) {
	const head = "MESSAGE tel:+7 SIP/2.0\r\nAuthorization: Digest secret,\r\n secret\r\nContent-Type: application/vnd.3gpp.sms\r\n\r\n"
	const body = "\x00\x07\x00\x03\x91\x51\x55\x0c\x01\x09\x04\x81\x07\x00\x00\x04\x03abc"
	masked := strings.Replace(head, "Digest secret,\r\n secret", "**************\r\n ******", 1)
	cscf := netip.MustParseAddrPort("127.0.0.1:6060")
	for _, showText := range []bool{true, false} {
		hop := siptrace.Hop{Transport: "UDP", Remote: cscf, Message: []byte(head + body)}
		if m := sipMessageOf(hop); string(m.Data) != masked+body || m.Client != cscf.String() {
			t.Errorf("the capture gets %q from %s", m.Data, m.Client)
		}
		e := describeSIP(hop, showText)
		if e.Label != "SIP MESSAGE" || e.Payload == nil || strings.Contains(e.Headers[0].Value, "secret") {
			t.Errorf("the event is %+v", e)
		}
	}
}
