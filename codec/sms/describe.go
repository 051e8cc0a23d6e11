package sms

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// Description is a message put into words. No string in it holds a control
// character, but any may hold markup, which a page must escape.
type Description struct {
	// Layers go from the outermost in, as far as the message could be read.
	Layers []Layer `json:"layers"`
	// Error says what stopped the reading, if anything did.
	Error string `json:"error,omitempty"`
}

// Layer is a CP message, an RP message or a TPDU.
type Layer struct {
	// Name is such as "CP-DATA" or "SMS-SUBMIT".
	Name   string  `json:"name"`
	Fields []Field `json:"fields"`
}

// Field is one element of a Layer.
type Field struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// DescribeOptions say how much a Description reveals.
type DescribeOptions struct {
	// ShowText includes the text or data of a message. Without it, only their
	// size is given. Phone numbers are included either way.
	ShowText bool
}

// Describe puts a CP or an RP message, and all that it carries, into words.
func Describe(pdu []byte, options DescribeOptions) Description {
	var d Description
	if err := d.addRelay(pdu, options); err != nil {
		d.Error = err.Error()
	}
	return d
}

// DescribeTPDU puts a TPDU with no RP message around it into words.
func DescribeTPDU(pdu []byte, direction Direction, options DescribeOptions) Description {
	t, err := DecodeTPDU(pdu, direction)
	if err != nil {
		return Description{Error: err.Error()}
	}
	return Description{Layers: []Layer{t.describe(options.ShowText)}}
}

func (d *Description) addRelay(pdu []byte, options DescribeOptions) error {
	s, err := Peek(pdu)
	if s.CP != 0 {
		d.Layers = append(d.Layers, describeCP(s, err == nil))
	}
	if err != nil || s.RP == 0 {
		return err
	}
	rp, _ := DecodeRP(s.RPDU) // Peek has read it
	if d.Layers = append(d.Layers, rp.describe()); len(rp.TPDU) == 0 {
		return nil
	}
	t, err := rp.DecodeTPDU()
	if err == nil {
		d.Layers = append(d.Layers, t.describe(options.ShowText))
	}
	return err
}

// Title names the layers on one line, as in "CP-DATA / RP-DATA / SMS-SUBMIT".
func (d Description) Title() string {
	var names []string
	for _, layer := range d.Layers {
		names = append(names, layer.Name)
	}
	if d.Error != "" {
		names = append(names, "malformed")
	}
	return strings.Join(names, " / ")
}

// String lays the description out for a terminal, one field to a line.
func (d Description) String() string {
	var b strings.Builder
	for _, layer := range d.Layers {
		fmt.Fprintln(&b, layer.Name)
		for _, f := range layer.Fields {
			fmt.Fprintf(&b, "  %-24s %s\n", f.Name, f.Value)
		}
	}
	if d.Error != "" {
		fmt.Fprintln(&b, "malformed:", d.Error)
	}
	return b.String()
}

func describeCP(s Summary, whole bool) Layer {
	l := Layer{Name: s.CP.String()}
	side := "0 (from the side that began the transaction)"
	if s.TIFlag {
		side = "1 (to the side that began the transaction)"
	}
	l.add("TI", "%d", s.TI)
	l.add("TI flag", "%s", side)
	if s.CP == CPError && whole {
		l.add("cause", "%d (%v)", s.Cause, CPCause(s.Cause))
	}
	return l
}

func (m RP) describe() Layer {
	l := Layer{Name: m.Type.String()}
	l.add("direction", "%v", m.Direction)
	l.add("reference", "%d", m.Reference)
	if m.Originator != (Address{}) {
		l.address("originator (RP-OA)", m.Originator)
	}
	if m.Destination != (Address{}) {
		l.address("destination (RP-DA)", m.Destination)
	}
	if m.Type == RPError {
		l.add("cause", "%d (%v)", m.Cause, m.Cause)
	}
	if len(m.Diagnostic) > 0 {
		l.add("diagnostic", "0x%x", m.Diagnostic)
	}
	return l
}

func (l *Layer) add(name, format string, args ...any) {
	l.Fields = append(l.Fields, Field{name, printable(fmt.Sprintf(format, args...))})
}

func (l *Layer) flag(name string, set bool) {
	if set {
		l.add(name, "yes")
	}
}

func (l *Layer) address(name string, a Address) {
	if a.Type == NumberInternational {
		l.add(name, "%v", a)
		return
	}
	kinds := [...]string{"type unknown", "", "national", "network specific", "subscriber number", "alphanumeric", "abbreviated", "type reserved"}
	l.add(name, "%v (%s)", a, kinds[a.Type&7])
}

// printable escapes what a terminal would act on, or a reader would not see.
func printable(s string) string {
	const zeroWidthJoiner = 0x200d // a part of many emoji
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) || r == zeroWidthJoiner {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}
