package cli

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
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
	// doubts counts what a real message would hardly have, such as an impossible date.
	doubts int
}

// implausible is the number of doubts at which a reading is not guessed at.
const implausible = 4

var readings = map[string]reading{
	"cp":    {"CP", func(pdu []byte) interpretation { return readRelay(pdu, true) }},
	"rp":    {"RP", func(pdu []byte) interpretation { return readRelay(pdu, false) }},
	"mo":    {"a TPDU from a phone", func(pdu []byte) interpretation { return readTPDU(pdu, sms.FromPhone) }},
	"mt":    {"a TPDU to a phone", func(pdu []byte) interpretation { return readTPDU(pdu, sms.ToPhone) }},
	"modem": {"a modem's PDU", readFromModem},
}

// encoder is a CP message, an RP message or a TPDU.
type encoder interface{ Encode() ([]byte, error) }

var withText = sms.DescribeOptions{ShowText: true}

func readRelay(pdu []byte, wantCP bool) interpretation {
	if sms.IsCP(pdu) != wantCP || !wantCP && pdu[0] > 6 {
		return malformed("no such message starts with 0x%02x", pdu[0])
	}
	var m encoder
	if wantCP {
		m, _ = sms.DecodeCP(pdu) // the description has any error
	} else {
		m, _ = sms.DecodeRP(pdu)
	}
	return interpret(sms.Describe(pdu, withText), pdu, m)
}

func readTPDU(pdu []byte, direction sms.Direction) interpretation {
	tpdu, _ := sms.DecodeTPDU(pdu, direction) // the description has any error
	i := interpret(sms.DescribeTPDU(pdu, direction, withText), pdu, tpdu)
	// A SIM pads its records with 0xff.
	if i.spare > 0 && len(bytes.Trim(pdu[len(pdu)-i.spare:], "\xff")) == 0 {
		i.spare = 0
	}
	switch t := tpdu.(type) {
	case *sms.Deliver:
		i.doubt(2, t.Timestamp.IsZero())
		i.doubt(1, oddAddress(t.Originator))
	case *sms.Submit:
		i.doubt(1, oddAddress(t.Destination))
	case *sms.StatusReport:
		i.spare = 0 // optional fields that hold their default are not written again
		i.doubt(implausible, t.Timestamp.IsZero())
	case *sms.SubmitReport:
		i.doubt(implausible, t.Timestamp.IsZero())
	default: // almost any short input passes for a command or a delivery report
		i.doubt(2, true)
	}
	return i
}

func oddAddress(a sms.Address) bool {
	return a.Value == "" || a.Type != sms.NumberAlphanumeric && strings.Trim(a.Value, "0123456789") != ""
}

func (i *interpretation) doubt(weight int, applies bool) {
	if applies {
		i.doubts += weight
	}
}

// readFromModem takes the form of TS 27.005 3.1, in which the service centre's address comes first.
func readFromModem(pdu []byte) interpretation {
	const maxAddress = 11
	n := int(pdu[0])
	if n > maxAddress || n+1 >= len(pdu) || n > 0 && pdu[1] < 0x80 {
		return malformed("it does not start with an address")
	}
	// A modem holds SMS-SUBMIT, SMS-DELIVER and SMS-STATUS-REPORT, which TP-MTI tells apart.
	direction := sms.ToPhone
	if pdu[n+1]&3 == 1 {
		direction = sms.FromPhone
	}
	return readTPDU(pdu[n+1:], direction)
}

func malformed(format string, args ...any) interpretation {
	return interpretation{Description: sms.Description{Error: fmt.Sprintf(format, args...)}, doubts: implausible}
}

func interpret(d sms.Description, pdu []byte, m encoder) interpretation {
	if d.Error != "" {
		return interpretation{Description: d, doubts: implausible}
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

// explainPDU shows the reading with the fewest doubts, unless layer names one.
func explainPDU(out io.Writer, pdu []byte, layer string) error {
	if layer != "" {
		return readings[layer].read(pdu).print(out)
	}
	layers := []string{relayLayer(pdu), "mt", "mo", "modem"}
	found := map[string]interpretation{}
	complaints := []string{"this is not a whole message; -as shows one reading of it"}
	for _, layer := range layers {
		i := readings[layer].read(pdu)
		// Nothing marks RP or a TPDU but that its lengths fit. Modems do return octets to spare.
		marked := layer == "cp" || layer == "modem" && pdu[0] > 0
		i.doubt(2, i.spare > 0)
		i.doubt(implausible, i.spare > 0 && !marked)
		found[layer] = i
		why := cmp.Or(i.Error, "it would be "+i.Title()+", but its length or its date does not fit")
		complaints = append(complaints, fmt.Sprintf("as %s (-as %s): %s", readings[layer].name, layer, why))
	}
	slices.SortStableFunc(layers, func(a, b string) int { return found[a].doubts - found[b].doubts })
	best := found[layers[0]]
	switch {
	case best.doubts >= implausible:
		if sms.IsCP(pdu) {
			_ = found["cp"].print(out) // the layers above the fault
		}
		return errors.New(strings.Join(complaints, "\n"))
	case layers[0] == "modem":
		fmt.Fprintf(out, "Read as a modem's PDU: the service centre's address (%x), and then a TPDU.\n", pdu[:1+pdu[0]])
	case layers[0] != relayLayer(pdu):
		fmt.Fprintf(out, "Read as %s (-as %s).\n", readings[layers[0]].name, layers[0])
	}
	for _, other := range layers[1:] {
		if found[other].doubts == best.doubts {
			fmt.Fprintf(out, "It makes sense as %s too, where it is %s (-as %s).\n", readings[other].name, found[other].Title(), other)
		}
	}
	return best.print(out)
}
