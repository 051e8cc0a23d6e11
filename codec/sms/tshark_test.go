package sms

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testshark"
)

// sample is a message of ours, and "field=value" for what Wireshark must read.
type sample struct {
	pdu  []byte
	want []string
}

func samples() []sample {
	centre, bob := must(ParseAddress("+15559999")), must(ParseAddress("+1555000"))
	up, down := RP{Type: RPData, Reference: 7, Destination: centre}, RP{Type: RPData, Direction: ToPhone, Reference: 8, Originator: centre}
	when := time.Date(2026, 12, 31, 23, 58, 57, 0, time.FixedZone("", 5*3600+45*60))
	text := func(s string) UserData { return must(SplitText(s, 1))[0] }
	of := func(rp RP, t TPDU, want ...string) sample {
		if t != nil {
			rp.TPDU = must(t.Encode())
		}
		return sample{must(CP{Type: CPData, TI: 5, RPDU: must(rp.Encode())}.Encode()), want}
	}
	alphabet := strings.Map(func(r rune) rune { return max(r, ' ') }, string(gsm7Runes)) // tshark escapes control characters
	all := []sample{
		{must(CP{Type: CPAck, TI: 6, TIFlag: true}.Encode()), []string{"gsm_a.dtap.msg_sms_type=0x04", "gsm_a.dtap.tio=6", "gsm_a.dtap.ti_flag=1"}},
		{must(CP{Type: CPError, Cause: CPInvalidTI}.Encode()), []string{"gsm_a.dtap.cp_cause=81", "gsm_a.dtap.ti_flag=0"}},
		of(RP{Type: RPSMMA, Reference: 9}, nil, "gsm_a.rp.msg_type=0x06", "gsm_a.rp.rp_message_reference=0x09"),
		of(up, &Submit{true, true, true, 200, bob, 0x41, Validity{}, text(alphabet)}, "gsm_a.dtap.cld_party_bcd_num=15559999",
			".tp-rd=1", ".tp-srr=1", ".tp-rp=1", ".tp-mr=200", ".tp-da=1555000", ".tp-pid=65", ".sms_text="+alphabet),
		of(up, &Submit{Destination: bob, Validity: Validity{Format: ValidityRelative, Period: day}, UserData: text("Привет 😀")},
			".tp-vpf=2", ".vp.validity_period=167", ".tp-dcs=8", ".sms_text=Привет 😀"),
		of(up, &Submit{Destination: bob, Validity: Validity{Format: ValidityAbsolute, Until: when}, UserData: text("x")}, ".tp-vpf=3", ".scts.day=31", ".sms_text=x"),
		of(up, &Submit{Destination: bob, Validity: Validity{ValidityEnhanced, 754 * time.Minute, time.Time{}, true}, UserData: text("x")},
			".tp-vpf=1", ".vp.single_shot_sm=1", ".vp.validity_period.hour=12", ".vp.validity_period.minutes=34", ".sms_text=x"),
		of(down, &Deliver{true, true, true, false, must(ParseAddress("My Bank 24")), 0, when, text("1234567")}, "gsm_a.rp.msg_type=0x01",
			".tp-mms=0", ".tp-lp=1", ".tp-sri=1", ".tp-oa=My Bank 24", ".scts.year=26", ".scts.month=12", ".scts.hour=23",
			".scts.minutes=58", ".scts.seconds=57", ".scts.timezone=23", ".sms_text=1234567"),
		of(down, &Deliver{Originator: bob, Timestamp: when, UserData: UserData{0xf5, []Element{PortsElement(16001, 16002)}, []byte{1, 0xfe}}},
			".tp-mms=1", ".destination_port=16001", ".originator_port=16002", ".sms_body=01fe"),
		of(down.Ack(nil), &DeliverReport{0, Parameters{0x7f, text("ok")}}, "gsm_a.rp.msg_type=0x02", ".tp-pid=127", ".sms_text=ok"),
		of(down.Reject(RPMemoryFull, nil), &DeliverReport{FailureCause: FailureMemoryFull}, "gsm_a.rp.msg_type=0x04", "gsm_a.rp.cause=22", ".tp-fcs=0xd3"),
		of(up.Ack(nil), &SubmitReport{Timestamp: when}, "gsm_a.rp.msg_type=0x03", ".tp-mti=1", ".scts.seconds=57"),
		of(up.Reject(RPCongestion, nil), &SubmitReport{FailureCause: 0xc0, Timestamp: when}, "gsm_a.rp.cause=42", ".tp-fcs=0xc0", ".scts.year=26"),
		of(down, &StatusReport{OfCommand: true, Reference: 54, Recipient: bob, Timestamp: when, Discharged: when.Add(time.Second), Status: StatusExpired},
			".tp-mti=2", ".tp-srq=1", ".tp-mr=54", ".tp-ra=1555000", ".scts.seconds=58", ".dis_field.st_error=2", ".dis.field_st_reason=6"),
		of(up, &Command{Reference: 3, Type: 2, MessageNumber: 54, Destination: bob, Data: []byte{0xab}},
			".tp-mti=2", ".tp.command_type=2", ".tp.message_number=54", ".tp-da=1555000", ".tp.command_data_length=1"),
	}
	for _, reference := range []uint16{200, 40000} { // one fill bit, and none
		for i, part := range must(SplitText(strings.Repeat("[long] ", 40), reference)) {
			all = append(all, of(up, &Submit{Destination: bob, UserData: part}, ".sms_text="+JoinText([]UserData{part}),
				fmt.Sprint(".udh.mm.msg_id=", reference), ".udh.mm.msg_parts=3", fmt.Sprint(".udh.mm.msg_part=", i+1)))
		}
	}
	return all
}

func TestWiresharkReadsWhatWeEncode(t *testing.T) {
	const malformed = "_ws.malformed"
	all := samples()
	args := []string{"-T", "json", "-e", malformed, "-o", "gsm_sms.reassemble:FALSE"}
	var pdus [][]byte
	for _, s := range all {
		pdus = append(pdus, s.pdu)
		for _, want := range s.want {
			if field, _ := wiresharkField(want); !slices.Contains(args, field) {
				args = append(args, "-e", field)
			}
		}
	}
	var packets []struct {
		Source struct{ Layers map[string][]string } `json:"_source"`
	}
	if out := testshark.ReadPDUs(t, "gsm_a_dtap", pdus, args...); json.Unmarshal([]byte(out), &packets) != nil || len(packets) != len(all) {
		t.Fatalf("tshark printed\n%s", out)
	}
	booleans := strings.NewReplacer("True", "1", "False", "0") // as Wireshark 4.2 and later print them
	for i, s := range all {
		got := packets[i].Source.Layers
		if got[malformed] != nil {
			t.Errorf("%x is malformed", s.pdu)
		}
		for _, want := range s.want {
			field, value := wiresharkField(want)
			if !slices.ContainsFunc(got[field], func(v string) bool { return booleans.Replace(v) == value }) {
				t.Errorf("%x: %s is %q, want %q", s.pdu, field, got[field], value)
			}
		}
	}
}

func wiresharkField(want string) (field, value string) {
	if field, value, _ = strings.Cut(want, "="); field[0] == '.' {
		field = "gsm_sms" + field
	}
	return field, value
}
