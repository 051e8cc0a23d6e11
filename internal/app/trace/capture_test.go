package trace

import (
	"net"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/internal/app/capture"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestBoundsOfCaptures(t *testing.T) {
	withText := Request{Subscribers: []string{"msisdn-15550100001"}, ShowText: true}
	after := func(n int) CaptureStatus {
		b := tracing(withText)
		b.StartCapture(time.Minute, 1)
		b.clock.Advance(time.Duration(n) * time.Millisecond)
		return b.CaptureStatus()
	}
	testenv.TryBounds(t, testenv.NoRig, []testenv.Bound[*testing.T]{
		{What: "ms that it runs", Most: 59_999, Takes: func(_ *testing.T, n int) bool { return after(n).Active }},
		{What: "ms that it is kept", Most: 3_599_999, Takes: func(_ *testing.T, n int) bool { return !after(n).Started.IsZero() }},
		{What: "KiB of a trace", Most: 16 << 10, Takes: func(_ *testing.T, n int) bool {
			messages, data := tracing(withText).Traced(), make([]byte, 1024-300) // a message counts 300 more
			for range n {
				messages.Add(capture.Message{Data: data})
			}
			return len(messages.Messages()) == n
		}},
		{What: "traced SMPP requests that await a response", Most: 1024, Takes: func(_ *testing.T, n int) bool {
			b, end := tracing(withText), new(net.TCPAddr)
			tap := func(p smpp.PDU) {
				octets, _ := p.Append(nil)
				b.TapSMPP(end, end, p.Command.IsResponse(), octets)
			}
			for i := range uint32(n) {
				tap(smpp.PDU{Command: smpp.SubmitSM, Sequence: i, Body: &smpp.Message{Destination: smpp.Address{Value: "15550100001"}}})
			}
			tap(smpp.PDU{Command: smpp.SubmitSMResp})
			return len(b.Traced().Messages()) == n+1
		}},
	})
}
