package trace

import (
	"bytes"
	"encoding/json"
	"io"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/app/capture"
	"github.com/sbiproxy/sbiproxy/internal/base/siptrace"
)

// FuzzSIPHop puts a credential amid any text. It must reach neither a trace nor a capture, which keeps each length.
func FuzzSIPHop(f *testing.F) {
	f.Add("MESSAGE tel:+7 SIP/2.0\r\nContent-Type: application/vnd.3gpp.sms", "\r\n\x00\x07\x00\x03\x91\x51\x55\x0c\x01\x09\x04\x81\x07\x00\x00\x04\x03abc")
	f.Add("SIP/2.0 401 Unauthorized\r\nWWW-Authenticate: Digest\r\n\tnonce=1", "l: 0\r\n\r\n")
	f.Add("REGISTER sip:a SIP/2.0\r\nContent-Type: message/sip\r\n\r\nREGISTER sip:b SIP/2.0", "\r\n")
	secret := []byte("5e3c7e7")
	f.Fuzz(func(t *testing.T, before, after string) {
		if bytes.Contains([]byte(before+after), secret) {
			t.Skip()
		}
		hop := siptrace.Hop{Transport: "UDP", Message: []byte(before + "\r\nAuthorization: " + string(secret) + "\r\n" + after)}
		m := sipMessageOf(hop)
		event, err := json.Marshal(describeSIP(hop, false))
		if err != nil || bytes.Contains(event, secret) || bytes.Contains(m.Data, secret) || len(m.Data) != len(hop.Message) {
			t.Errorf("the trace has %s, %v, and the capture %q", event, err, m.Data)
		}
		if err := capture.Write(io.Discard, []capture.Message{m}); err != nil {
			t.Error(err)
		}
	})
}
