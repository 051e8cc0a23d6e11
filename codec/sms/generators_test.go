package sms

import (
	"flag"
	"os"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	// The same cases on every run, unless -rapid.seed says otherwise.
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "500")
	os.Exit(m.Run())
}

var gsm7Runes = func() (runes []rune) {
	for code := range 128 {
		if runes = append(runes, gsm7Basic[code]); gsm7Extension[code] != 0 {
			runes = append(runes, gsm7Extension[code])
		}
	}
	return runes
}()

func flagOf(t *rapid.T) bool  { return rapid.Bool().Draw(t, "flag") }
func octetOf(t *rapid.T) byte { return rapid.Byte().Draw(t, "octet") }

func octetsOf(t *rapid.T, least, most int) []byte {
	return nilIfEmpty(rapid.SliceOfN(rapid.Byte(), least, most).Draw(t, "octets"))
}

func numberOf(t *rapid.T) Address {
	kinds := []NumberType{NumberUnknown, NumberInternational, NumberNational, 6}
	return Address{rapid.SampledFrom(kinds).Draw(t, "type"), PlanE164, rapid.StringMatching(`[0-9*#abc]{1,20}`).Draw(t, "digits")}
}

func addressOf(t *rapid.T) Address {
	if flagOf(t) {
		return numberOf(t)
	}
	return Address{Type: NumberAlphanumeric, Value: rapid.StringOfN(rapid.RuneFrom(gsm7Basic[:]), 1, 11, -1).Draw(t, "name")}
}

func timeOf(t *rapid.T) time.Time {
	zone := time.FixedZone("", rapid.IntRange(-maxQuarters, maxQuarters).Draw(t, "zone")*quarterHour)
	return time.Unix(rapid.Int64Range(700_000_000, 3_700_000_000).Draw(t, "time"), 0).In(zone)
}

func validityOf(t *rapid.T) Validity {
	switch v := (Validity{Format: ValidityFormat(octetOf(t) & 3)}); v.Format {
	case ValidityRelative:
		return Validity{Format: v.Format, Period: relativePeriod(octetOf(t))}
	case ValidityAbsolute:
		return Validity{Format: v.Format, Until: timeOf(t)}
	case ValidityEnhanced:
		periods := []time.Duration{0, time.Second, 255 * time.Second, 256 * time.Second, 100*time.Hour - time.Second, 63 * week}
		return Validity{Format: v.Format, Period: rapid.SampledFrom(periods).Draw(t, "period"), SingleShot: flagOf(t)}
	}
	return Validity{}
}

func userDataOf(t *rapid.T, coding Coding) UserData {
	u := UserData{Coding: coding}
	for range rapid.IntRange(0, 3).Draw(t, "elements") {
		u.Header = append(u.Header, Element{octetOf(t), octetsOf(t, 0, 9)})
	}
	u.Data = octetsOf(t, 0, room(coding.Alphabet(), u.Header))
	for i := range u.Data {
		if coding.Alphabet() == CodingGSM7 {
			u.Data[i] &= 0x7f
		}
	}
	return u
}

func parametersOf(t *rapid.T) Parameters {
	return Parameters{octetOf(t), userDataOf(t, Coding(octetOf(t)))}
}

// tpduOf returns any TPDU, in the RP message that would carry it.
func tpduOf(t *rapid.T) (TPDU, RP) {
	up, down := RP{Type: RPData, Direction: FromPhone}, RP{Type: RPData, Direction: ToPhone}
	switch failure := FailureCause(octetOf(t) | 0x80); rapid.IntRange(0, 7).Draw(t, "kind") {
	case 0:
		return &Submit{flagOf(t), flagOf(t), flagOf(t), octetOf(t), addressOf(t), octetOf(t), validityOf(t), userDataOf(t, Coding(octetOf(t)))}, up
	case 1:
		return &Deliver{flagOf(t), flagOf(t), flagOf(t), flagOf(t), addressOf(t), octetOf(t), timeOf(t), userDataOf(t, Coding(octetOf(t)))}, down
	case 2:
		u := userDataOf(t, CodingEightBit)
		return &Command{flagOf(t), octetOf(t), octetOf(t), octetOf(t), octetOf(t), addressOf(t), u.Header, u.Data}, up
	case 3:
		return &StatusReport{flagOf(t), flagOf(t), flagOf(t), octetOf(t), addressOf(t), timeOf(t), timeOf(t), Status(octetOf(t)), parametersOf(t)}, down
	case 4:
		return &DeliverReport{0, parametersOf(t)}, down.Ack(nil)
	case 5:
		return &DeliverReport{failure, parametersOf(t)}, down.Reject(RPMemoryFull, nil)
	case 6:
		return &SubmitReport{0, timeOf(t), parametersOf(t)}, up.Ack(nil)
	default:
		return &SubmitReport{failure, timeOf(t), parametersOf(t)}, up.Reject(RPCongestion, nil)
	}
}

// messageOf returns a CP-DATA and what is in it.
func messageOf(t *rapid.T) (CP, RP, TPDU) {
	tpdu, rp := tpduOf(t)
	rp.Reference, rp.TPDU = octetOf(t), must(tpdu.Encode())
	if rp.Type == RPData && rp.Direction == FromPhone {
		rp.Destination = numberOf(t)
	} else if rp.Type == RPData {
		rp.Originator = numberOf(t)
	} else if rp.Type == RPError {
		rp.Diagnostic = octetsOf(t, 0, 1)
	}
	return CP{Type: CPData, TI: octetOf(t) & 7, TIFlag: flagOf(t), RPDU: must(rp.Encode())}, rp, tpdu
}
