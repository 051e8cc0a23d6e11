package configs

import (
	"flag"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"
)

// The same cases on every run, unless -rapid.seed says otherwise.
func init() { _ = flag.Set("rapid.seed", "1") }

func encodedAs(e encoding.Encoding) func(string) string {
	return func(text string) string {
		encoded, _ := e.NewEncoder().String(text)
		return encoded
	}
}

var (
	utf16LE   = encodedAs(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM))
	encodings = []func(string) string{
		strings.Clone,
		utf16LE,
		encodedAs(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		encodedAs(utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)),
		encodedAs(utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)),
	}
)

func TestFilesAsPeopleTypeThem(t *testing.T) {
	want := printed(t, mustParse(t, contract))
	for name, change := range map[string][]string{
		"unquoted leading zeros":   {`"002"`, "002", `"02"`, "02"},
		"unquoted off":             {`"off"`, "Off"},
		"upper-case UUIDs":         {"5a7c1f0e", "5A7C1F0E"},
		"a UUID in braces":         {"5a7c1f0e-0000-4000-8000-000000000001", `"{5a7c1f0e-0000-4000-8000-000000000001}"`},
		"a trailing slash":         {":8001", ":8001/"},
		"an upper-case URL":        {"http://scp1.example.net", "HTTP://SCP1.example.net"},
		"a lower-case NF type":     {"SMSF", "smsf"},
		"yes for true":             {"true", "Yes"},
		"a padded number":          {"capacity: 50", "capacity: 050"},
		"a quoted number":          {"capacity: 50", `capacity: "50"`},
		"a tab after the colon":    {"fqdn: ", "fqdn:\t"},
		"tabs at the ends":         {"\n", "\t\n\t\n"},
		"a comment behind a tab":   {"sets:\n", "sets:\n\t# the SMSFs\n"},
		"a comment in Latin-1":     {"sets:\n", "sets: # caf\xe9\n"},
		"document markers":         {"listen: 127.0.0.2:8777", "---\nlisten: 127.0.0.2:8777", "true\n", "true\n---\n"},
		"DOS's end-of-file mark":   {"true\n", "true\n\x1a"},
		"a network with host bits": {"10.0.0.0/8", "10.1.2.3/8"},
	} {
		t.Run(name, func(t *testing.T) {
			text := strings.NewReplacer(change...).Replace(contract)
			if text == contract {
				t.Fatal("the change does not apply")
			}
			expect(t, "the settings", printed(t, mustParse(t, text)), want)
		})
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	want := printed(t, mustParse(t, contract))
	rapid.Check(t, func(r *rapid.T) {
		mark := rapid.SampledFrom([]string{"", "\ufeff"}).Draw(r, "mark")
		end := rapid.SampledFrom([]string{"\n", "\r\n", "\r", "\r\r\n", " \r\n"}).Draw(r, "line end")
		encode := encodings[rapid.IntRange(0, len(encodings)-1).Draw(r, "encoding")]
		save := func(text string) string { return encode(mark + strings.ReplaceAll(text, "\n", end)) }
		expect(t, "the settings", printed(t, mustParse(t, save(contract))), want)
		expectRefusal(t, save(contract+"lisen: x\n"), "f.yaml:23: lisen: unknown key")
	})
}
