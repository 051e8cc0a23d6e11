package trace

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/base/siptrace"
)

func TestSIPHopKeepsItsBytesButNoSecret(t *testing.T) {
	const head = "MESSAGE tel:+7 SIP/2.0\r\nAuthorization: Digest secret\r\nContent-Type: application/vnd.3gpp.sms\r\n\r\n"
	const body = "\x00\x07\x00\x03\x91\x51\x55\x0c\x01\x09\x04\x81\x07\x00\x00\x04\x03abc"
	masked := strings.Replace(head, "Digest secret", "*************", 1)
	cscf := netip.MustParseAddrPort("127.0.0.1:6060")
	for showText, want := range map[bool]string{true: masked + body, false: masked} {
		e := describeSIP(siptrace.Hop{Transport: "UDP", Remote: cscf, Message: []byte(head + body)}, showText)
		if p := e.Packet; string(p.Data) != want || p.Length != len(head+body) || p.Source != cscf {
			t.Errorf("with showText %v the packet is %+v", showText, p)
		}
		if e.Label != "SIP MESSAGE" || e.Payload == nil || strings.Contains(e.Headers[0].Value, "secret") {
			t.Errorf("the event is %+v", e)
		}
	}
}
