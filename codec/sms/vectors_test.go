package sms

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// vector is a message from another project's tests, with its meaning in words.
type vector struct{ Name, Layer, Direction, Hex, Meaning string }

// claims turn each phrase of a meaning into lines that the description must have.
var claims = []struct{ phrase, lines string }{
	{`(CP|RP)-(DATA|ACK|ERROR)\b|SMS-[A-Z-]+`, "$0"},
	{`TI=(\d) flag=(\d)`, "TI $1\nTI flag $2 ("},
	{`\(MTI 2\)`, "direction phone to network"},
	{`\(MTI 3\)`, "direction network to phone"},
	{`concatenation ref=(\d+) part (\d) of (\d)`, "concatenation part $2 of $3, reference $1"},
	{`ref=(\d+)`, "reference $1"},
	{`cause (\d+) \(([a-z ]+)\)`, "cause $1 ($2)"},
	{`alphanumeric TP-OA '(.*?)' \(.*?\)`, "(TP-OA) $1 (alphanumeric)"},
	{`(TP-..) (\d+) \(TON unknown\)`, "($1) $2 (type unknown)"},
	{`([RT]P-[DOR]A) (\+?\d+)`, "($1) $2"},
	{`TP-MR=(\d+)`, "(TP-MR) $1"},
	{`(PID|DCS) 0x(..)(?: \((replace type \d)\))`, "(TP-$1) 0x$2 ($3)"},
	{`DCS 0x(..) \(8-bit, (class \d)\)`, "(TP-DCS) 0x$1 (8-bit data, $2)"},
	{`(PID|DCS) 0x(..)`, "(TP-$1) 0x$2"},
	{`(PID|DCS) (\d)`, "(TP-$1) 0x0$2"},
	{`SCTS and discharge (\S+\d)`, "(TP-SCTS) $1\n(TP-DT) $1"},
	{`SCTS (\S+T)(\S+\d), discharged (\S+\d)`, "(TP-SCTS) $1$2\n(TP-DT) $1$3"},
	{`SCTS (\S+\d)`, "(TP-SCTS) $1"},
	{`absolute VP (\S+\d)`, "valid until (TP-VP) $1"},
	{`TP-ST=(\d+)`, "(TP-ST) $1 (completed: received"},
	{`ports dst (\d+) src (\d+)`, "ports destination $1, source $2"},
	{`(\d+) payload octets`, "data $1 octets:"},
	{`text: (.*)|text '(.*?)'(?:$| \()`, `text "$1$2"`},
}

// absences are phrases that rule a field out.
var absences = map[string]string{"no more messages": "more messages", "no VP": "TP-VP", "no user data": "SMS-", "TP-PI": "TP-PID"}

func TestVectorsOfOtherProjectsDecodeToTheirStatedMeaning(t *testing.T) {
	for _, v := range readVectors(t) {
		t.Run(v.Name, func(t *testing.T) {
			pdu, options := fromHex(t, v.Hex), DescribeOptions{ShowText: true}
			d := Describe(pdu, options)
			if v.Layer == "TPDU" {
				d = DescribeTPDU(pdu, v.direction(), options)
			}
			var got strings.Builder
			for _, layer := range d.Layers {
				fmt.Fprintln(&got, layer.Name)
				for _, f := range layer.Fields {
					fmt.Fprintln(&got, f.Name, f.Value)
				}
			}
			wanted := v.claimedLines()
			if d.Error != "" || len(wanted) < 3 {
				t.Fatalf("error %q, with %d claims", d.Error, len(wanted))
			}
			for _, line := range wanted {
				if !regexp.MustCompile(regexp.QuoteMeta(line) + `(\D|$)`).MatchString(got.String()) {
					t.Errorf("%q is missing from\n%s", line, d)
				}
			}
			for phrase, field := range absences {
				if strings.Contains(v.Meaning, phrase) && strings.Contains(got.String(), field) {
					t.Errorf("despite %q, got\n%s", phrase, d)
				}
			}
		})
	}
}

func TestVectorsOfOtherProjectsEncodeBackToTheSameOctets(t *testing.T) {
	for _, v := range readVectors(t) {
		pdu := fromHex(t, v.Hex)
		var again []byte
		if v.Layer == "TPDU" {
			again = must(must(DecodeTPDU(pdu, v.direction())).Encode())
		} else {
			again = reencodeCP(pdu)
		}
		if strings.Contains(v.Meaning, "trailing TP-PI=0") { // optional, and so not written
			again = append(again, 0)
		}
		if !bytes.Equal(again, pdu) {
			t.Errorf("%s:\n got %x\nwant %x", v.Name, again, pdu)
		}
	}
}

func reencodeCP(pdu []byte) []byte {
	cp := must(DecodeCP(pdu))
	if cp.Type == CPData {
		rp := must(DecodeRP(cp.RPDU))
		if rp.TPDU != nil {
			rp.TPDU = must(must(rp.DecodeTPDU()).Encode())
		}
		cp.RPDU = must(rp.Encode())
	}
	return must(cp.Encode())
}

func (v vector) direction() Direction {
	if v.Direction == "MT" {
		return ToPhone
	}
	return FromPhone
}

func (v vector) claimedLines() (lines []string) {
	rest := v.Meaning
	for _, c := range claims {
		phrase := regexp.MustCompile(c.phrase)
		for _, match := range phrase.FindAllStringSubmatchIndex(rest, -1) {
			lines = append(lines, strings.Split(string(phrase.ExpandString(nil, c.lines, rest, match)), "\n")...)
		}
		rest = phrase.ReplaceAllString(rest, "")
	}
	return lines
}

func readVectors(t *testing.T) (vectors []vector) {
	if err := json.Unmarshal(must(os.ReadFile(testenv.Shared(t, "sms-vectors.json"))), &vectors); err != nil || len(vectors) == 0 {
		t.Fatalf("%d vectors: %v", len(vectors), err)
	}
	return vectors
}

func fromHex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
