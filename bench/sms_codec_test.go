package bench

import (
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// BenchmarkSMSCodec works on a CP-DATA that carries 160 characters. Only Peek
// is on the relay's path.
func BenchmarkSMSCodec(b *testing.B) {
	text := strings.Repeat("0123456789", 16)
	number := sms.Address{Type: sms.NumberInternational, Plan: sms.PlanE164, Value: "15550000001"}
	encode := func() ([]byte, error) {
		parts, err := sms.SplitText(text, 0)
		if err != nil {
			return nil, err
		}
		rp, cp := sms.RP{Type: sms.RPData, Destination: number}, sms.CP{Type: sms.CPData}
		if rp.TPDU, err = (&sms.Submit{Destination: number, UserData: parts[0]}).Encode(); err != nil {
			return nil, err
		}
		if cp.RPDU, err = rp.Encode(); err != nil {
			return nil, err
		}
		return cp.Encode()
	}
	pdu, err := encode()
	if err != nil {
		b.Fatal(err)
	}
	run := func(name string, step func() bool) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if !step() {
					b.Fatal("wrong result")
				}
			}
		})
	}
	run("Peek", func() bool { s, err := sms.Peek(pdu); return err == nil && s.RP == sms.RPData })
	run("Encode", func() bool { again, _ := encode(); return len(again) == len(pdu) })
	run("Decode", func() bool {
		cp, _ := sms.DecodeCP(pdu)
		rp, _ := sms.DecodeRP(cp.RPDU)
		tpdu, _ := rp.DecodeTPDU()
		got, _ := tpdu.(*sms.Submit).UserData.Text()
		return got == text
	})
	run("Describe", func() bool { return len(sms.Describe(pdu, sms.DescribeOptions{ShowText: true}).Layers) == 3 })
}
