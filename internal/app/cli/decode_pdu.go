package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// reading is one way to take some octets.
type reading struct {
	name string
	read func(pdu []byte) interpretation
}

// interpretation is what a reading found.
type interpretation struct {
	sms.Description
	// spare counts the octets after the end of the message.
	spare int
	// plausible is set where so much fits that a guess at this reading is safe.
	plausible bool
}

var readings = map[string]reading{
	"cp": {"CP", func(pdu []byte) interpretation { return readRelay(pdu, true) }},
	"rp": {"RP", func(pdu []byte) interpretation { return readRelay(pdu, false) }},
	"mo": {"a TPDU from a phone", func(pdu []byte) interpretation { return readTPDU(pdu, sms.FromPhone) }},
	"mt": {"a TPDU to a phone", func(pdu []byte) interpretation { return readTPDU(pdu, sms.ToPhone) }},
}

// encoder is a CP message, an RP message or a TPDU.
type encoder interface{ Encode() ([]byte, error) }

var withText = sms.DescribeOptions{ShowText: true}

func readRelay(pdu []byte, wantCP bool) interpretation {
	if sms.IsCP(pdu) != wantCP || !wantCP && pdu[0] > 6 {
		return interpretation{Description: sms.Description{Error: fmt.Sprintf("no such message starts with 0x%02x", pdu[0])}}
	}
	var m encoder
	if wantCP {
		m, _ = sms.DecodeCP(pdu) // the description has any error
	} else {
		m, _ = sms.DecodeRP(pdu)
	}
	i := interpret(sms.Describe(pdu, withText), pdu, m)
	i.plausible = i.Error == "" && (wantCP || i.spare == 0)
	return i
}

func readTPDU(pdu []byte, direction sms.Direction) interpretation {
	tpdu, _ := sms.DecodeTPDU(pdu, direction) // the description has any error
	i := interpret(sms.DescribeTPDU(pdu, direction, withText), pdu, tpdu)
	switch t := tpdu.(type) {
	case *sms.StatusReport: // optional fields that hold their default are not written again
		i.plausible, i.spare = !t.Timestamp.IsZero(), 0
	case *sms.SubmitReport:
		i.plausible = i.spare <= 0 && !t.Timestamp.IsZero()
	default:
		i.plausible = i.Error == "" && i.spare <= 0
	}
	return i
}

// readFromModem takes the form of TS 27.005 3.1, in which an address comes first.
func readFromModem(pdu []byte) (interpretation, bool) {
	const maxAddress = 11
	if n := int(pdu[0]); n <= maxAddress && n+1 < len(pdu) && (n == 0 || pdu[1] >= 0x80) {
		for _, direction := range []sms.Direction{sms.ToPhone, sms.FromPhone} {
			// A modem shows no reports, and almost any short input would pass for one.
			if i := readTPDU(pdu[n+1:], direction); i.plausible && i.Title() != "SMS-DELIVER-REPORT" {
				return i, true
			}
		}
	}
	return interpretation{}, false
}

func interpret(d sms.Description, pdu []byte, m encoder) interpretation {
	if d.Error != "" {
		return interpretation{Description: d}
	}
	again, _ := m.Encode() // what decodes, encodes
	return interpretation{Description: d, spare: len(pdu) - len(again)}
}

func (i interpretation) print(out io.Writer) error {
	fmt.Fprint(out, sms.Description{Layers: i.Layers})
	if i.Error != "" {
		return errors.New(i.Error)
	}
	if i.spare > 0 {
		fmt.Fprintf(out, "Octets that carry nothing: %d.\n", i.spare)
	}
	return nil
}

// relayLayer is the layer that the first octet suggests.
func relayLayer(pdu []byte) string {
	if sms.IsCP(pdu) {
		return "cp"
	}
	return "rp"
}

// explainPDU tries each reading in turn, unless layer names one.
func explainPDU(out io.Writer, pdu []byte, layer string) error {
	if layer != "" {
		return readings[layer].read(pdu).print(out)
	}
	var best *interpretation
	var guess string
	complaints := []string{"this is not a whole message; -as shows one reading of it"}
	for _, layer := range []string{relayLayer(pdu), "mt", "mo"} {
		i := readings[layer].read(pdu)
		if i.plausible && (best == nil || best.spare > 0) {
			best, guess = &i, layer
		}
		why := cmp.Or(i.Error, "it would be "+i.Title()+", but its length or its date does not fit")
		complaints = append(complaints, fmt.Sprintf("as %s (-as %s): %s", readings[layer].name, layer, why))
	}
	if best == nil {
		if i, ok := readFromModem(pdu); ok {
			fmt.Fprintf(out, "Read as a modem's PDU: the service centre's address (%x), and then a TPDU.\n", pdu[:1+pdu[0]])
			return i.print(out)
		}
		if sms.IsCP(pdu) {
			_ = readings["cp"].read(pdu).print(out) // the layers above the fault
		}
		return errors.New(strings.Join(complaints, "\n"))
	}
	if guess != relayLayer(pdu) {
		fmt.Fprintf(out, "Read as %s (-as %s).\n", readings[guess].name, guess)
	}
	return best.print(out)
}
