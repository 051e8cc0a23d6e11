package cli

import (
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/sbiproxy/sbiproxy/internal/app/logging"
)

const maxDecodeInput = 16 << 20

var decodeCommand = command{
	name:    "decode",
	args:    "[-as LAYER] HEX | FILE",
	summary: "explain a CP, RP or TPDU message, or a saved multipart body",
	details: "Hex may be in either case, with spaces, colons, commas, dashes or 0x. A file holds\n" +
		"hex, raw octets or a multipart body. With no argument, or \"-\", the standard input\n" +
		"is read. The exit status is 1 if the message is malformed.\n\n" +
		"Nothing marks a bare TPDU as one, so without -as it is recognised by its lengths.",
	examples: []example{
		{"sbiproxy decode 09:01:02:02:2A", "explain a message"},
		{"sbiproxy decode -as mo 01 05 04 81 0700 0000 02 c834", "read a TPDU from a phone"},
		{"sbiproxy decode body.bin", "explain each part of a saved sendsms body"},
	},
	define: func(flags *flag.FlagSet) action {
		as := flags.String("as", "", "read the octets as this `layer`: cp, rp, mo (a TPDU from a phone) or mt (one to a phone)")
		return func(std Streams, args []string) error {
			layer := strings.ToLower(*as)
			if _, known := readings[layer]; !known && layer != "" {
				return usagef("-as takes cp, rp, mo or mt, not %q", *as)
			}
			return decode(std, args, layer)
		}
	},
}

func decode(std Streams, args []string, layer string) error {
	input, typed, err := decodeInput(std.In, args)
	if err != nil {
		return err
	}
	if boundary, ok := findBoundary(input); ok && !typed {
		return explainMultipart(std.Out, input, boundary)
	}
	text := asText(input)
	pdu, err := parseHex(text)
	switch {
	case err != nil && typed && len(args) == 1 && strings.ContainsAny(text, "./\\"):
		return fmt.Errorf("there is no file %q", text)
	case err != nil && (typed || !strings.ContainsFunc(text, isBinary)):
		return err
	case err != nil:
		pdu = input
	case len(pdu) == 0:
		return usagef("give hex or a file to decode")
	}
	return explainPDU(std.Out, pdu, layer)
}

// decodeInput also reports whether the input is the arguments themselves.
func decodeInput(in io.Reader, args []string) (input []byte, typed bool, err error) {
	switch {
	case len(args) == 0 && (in == nil || logging.IsTerminal(in)):
		return nil, true, nil
	case len(args) == 0, len(args) == 1 && args[0] == "-":
	case len(args) == 1 && exists(args[0]):
		file, err := os.Open(args[0])
		if err != nil {
			return nil, false, err
		}
		defer file.Close()
		in = file
	default:
		return []byte(strings.Join(args, " ")), true, nil
	}
	if input, err = io.ReadAll(io.LimitReader(in, maxDecodeInput+1)); len(input) > maxDecodeInput {
		err = errors.New("the input is larger than 16 MiB")
	}
	return input, false, err
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// asText undoes a byte-order mark, and UTF-16 after one.
func asText(input []byte) string {
	text, _, _ := transform.Bytes(textunicode.BOMOverride(encoding.Nop.NewDecoder()), input) // neither decoder fails
	return string(text)
}

func isBinary(r rune) bool { return r == unicode.ReplacementChar || r < ' ' && !unicode.IsSpace(r) }

var hexPrefix = regexp.MustCompile(`(?i)\b0x|\\x`)

func parseHex(text string) ([]byte, error) {
	groups := strings.FieldsFunc(hexPrefix.ReplaceAllString(text, " "), func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(":,-", r) })
	// A list of single octets may leave out leading zeros, as in "0x9, 0x4".
	listed := len(groups) > 1 && !slices.ContainsFunc(groups, func(group string) bool { return len(group) > 2 })
	var digits strings.Builder
	for _, group := range groups {
		if listed && len(group) == 1 {
			digits.WriteByte('0')
		}
		for _, r := range group {
			if !unicode.Is(unicode.ASCII_Hex_Digit, r) {
				return nil, fmt.Errorf("%q, after %d digits, is not hex", r, digits.Len())
			}
			digits.WriteRune(r)
		}
	}
	if digits.Len()%2 != 0 {
		return nil, fmt.Errorf("there are %d hex digits, and each octet takes two", digits.Len())
	}
	return hex.DecodeString(digits.String())
}
