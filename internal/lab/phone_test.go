package lab

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

const (
	// submitHi is RP-DATA 1 with SMS-SUBMIT 1: "Hi" to +15550000002.
	submitHi = "00 01 00 07 915155999999f9 0f 01 01 0b915155000000f2 00 00 02 c834"
	moData   = "09 01 1b " + submitHi
	// mtData has TI 3 and RP-DATA 0x2a with SMS-DELIVER: "Hi" from 12.
	mtData   = "39 01 18 01 2a 02 9121 00 10 04 028121 00 00 62107021436500 02 c834 00"
	mtReport = "b9 01 06 02 2a 41 02 0000"
)

func (s *script) sendHi() <-chan error {
	return inBackground(func() error { return s.alice.SendText(s.Context(), s.bob.Number, "Hi") })
}

func TestPhoneSendsAndAcknowledgesTheReport(t *testing.T) {
	for name, c := range map[string]struct {
		Behaviour
		copies, finalAcks int
	}{
		"good":         {Behaviour{}, 1, 1},
		"repeating":    {Behaviour{RepeatCPData: true}, 2, 1},
		"no final ack": {Behaviour{OmitFinalAck: true}, 1, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, Options{})
			s.alice.Behave(c.Behaviour)
			sent := s.sendHi()
			for range c.copies {
				s.up(moData)
			}
			s.down("89 04")
			s.down("89 01 02 0301")
			for range c.finalAcks {
				s.up("09 04")
			}
			if err := <-sent; err != nil {
				t.Error(err)
			}
			s.quiet()
		})
	}
}

func TestPhoneReportsWhyAMessageFailed(t *testing.T) {
	s := newScript(t, Options{})
	sent := s.sendHi()
	s.up(moData)
	s.down("89 01 04 0501 012a") // with no CP-ACK before it
	s.up("09 04")
	if r, _ := errors.AsType[*Rejection](<-sent); r == nil || r.Cause != sms.RPCongestion {
		t.Errorf("after RP-ERROR: got %v", r)
	}

	sent = s.sendHi()
	s.next().answer <- refuse(http.StatusServiceUnavailable, sbi.CauseNFCongestion, "full")
	if p, _ := errors.AsType[*sbi.Problem](<-sent); p == nil || p.Cause != sbi.CauseNFCongestion {
		t.Errorf("after 503: got %v", p)
	}

	sent = s.sendHi()
	s.next().answer <- noContent()
	s.down("a9 01 02 0377")
	s.up("29 04")
	if err := <-sent; !errors.Is(err, ErrNoReport) {
		t.Errorf("after an RP-ACK with another reference: got %v", err)
	}
}

func TestPhoneRepeatsCPDataTwiceAndGivesUp(t *testing.T) {
	s := newScript(t, Options{})
	sent := s.sendHi()
	for range 3 {
		s.up(moData)
		s.advance(2, 5*time.Second)
	}
	if err := <-sent; !errors.Is(err, ErrNoReport) {
		t.Errorf("got %v", err)
	}
	s.quiet()
}

func TestPhoneAbortsWhenNoReportComes(t *testing.T) {
	s := newScript(t, Options{TC1: time.Hour})
	sent := s.sendHi()
	s.up(moData)
	s.down("89 04")
	s.advance(2, 40*time.Second)
	s.up("09 10 6f")
	if err := <-sent; !errors.Is(err, ErrNoReport) {
		t.Errorf("got %v", err)
	}
}

func TestPhoneOmitsTheFinalAckBetweenSegments(t *testing.T) {
	s := newScript(t, Options{})
	sent := inBackground(func() error { return s.alice.SendText(s.Context(), s.bob.Number, strings.Repeat("a", 200)) })
	for ti, report := range []string{"89 01 02 0301", "99 01 02 0302"} {
		c := s.next()
		pdu, _ := readSMS(c.Message)
		if got, _ := sms.Peek(pdu); got.CP != sms.CPData || int(got.TI) != ti {
			t.Fatalf("segment %d: got %x", ti+1, pdu)
		}
		c.answer <- noContent()
		s.down(report)
	}
	s.up("19 04")
	if err := <-sent; err != nil {
		t.Error(err)
	}
}

func TestPhoneKeepsOneCopyOfARepeatedCPData(t *testing.T) {
	s := newScript(t, Options{})
	s.down(mtData)
	s.up("b9 04")
	s.up(mtReport)
	s.down(mtData)
	s.up("b9 04")
	s.advance(1, 5*time.Second)
	s.up(mtReport)
	s.down("39 04")
	s.quiet()
	if inbox := s.alice.Inbox(); len(inbox) != 1 || inbox[0].From != "12" || inbox[0].Text != "Hi" {
		t.Errorf("got %+v", inbox)
	}
}

func TestPhoneMisbehavesWhenReceiving(t *testing.T) {
	for name, c := range map[string]struct {
		Behaviour
		status  int
		uplinks []string
		kept    int
	}{
		"unreachable":  {Behaviour{Unreachable: true}, 504, nil, 0},
		"silent":       {Behaviour{Silent: true}, 200, nil, 0},
		"no report":    {Behaviour{NoReport: true}, 200, []string{"b9 04"}, 0},
		"no first ack": {Behaviour{OmitFirstAck: true}, 200, []string{mtReport}, 1},
		"repeating":    {Behaviour{RepeatCPData: true}, 200, []string{"b9 04", mtReport, mtReport}, 1},
		"memory full":  {Behaviour{MemoryFull: true}, 200, []string{"b9 04", "b9 01 09 04 2a 0116 41 03 00d300"}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, Options{})
			s.alice.Behave(c.Behaviour)
			if resp := s.down(mtData); resp.Status != c.status {
				t.Errorf("the AMF answered %d", resp.Status)
			}
			for _, pdu := range c.uplinks {
				s.up(pdu)
			}
			if s.quiet(); s.alice.Received() != c.kept {
				t.Errorf("the phone kept %d messages", s.alice.Received())
			}
		})
	}
}

func TestPhoneAnswersWhatItDoesNotExpect(t *testing.T) {
	s := newScript(t, Options{})
	for _, ignored := range []string{"79 04", "49 10 6f", "c9 01 02 0301", "00 01", ""} {
		s.down(ignored)
	}
	s.down("c9 04")
	s.up("49 10 51")
	s.down("49 7f")
	s.up("c9 10 61")
	s.down("49 01 03 010500")
	s.up("c9 04")
	s.up("c9 01 04 0405 0160")
	s.alice.Behave(Behaviour{Puppet: true})
	s.down("c9 04")
	s.down("c9 01 02 0301")
	s.up("49 04")
	s.quiet()
}
