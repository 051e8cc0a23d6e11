package cli

import (
	"bytes"
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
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
	details: "Hex may be in either case, with spaces, colons, commas, dashes or 0x. Base64, a hex dump\n" +
		"and a modem's answer to AT+CMGR are read too. A file may also hold raw octets or a\n" +
		"multipart body. With no argument, or \"-\", the standard input is read.\n" +
		"The exit status is 1 if the message is malformed.\n\n" +
		"Nothing marks a bare TPDU as one, so without -as the reading that makes most sense\n" +
		"is shown, and any other that fits as well is named.",
	examples: []example{
		{"sbiproxy decode 09:01:02:02:2A", "explain a message"},
		{"sbiproxy decode -as mo 01 05 04 81 0700 0000 02 c834", "read a TPDU from a phone"},
		{"sbiproxy decode body.bin", "explain each part of a saved sendsms body"},
	},
	define: func(flags *flag.FlagSet) action {
		as := flags.String("as", "", "read the octets as this `layer`: cp, rp, mo (a TPDU from a phone), mt (one to a phone) or modem (an address, then a TPDU)")
		return func(std Streams, args []string) error {
			layer := strings.ToLower(*as)
			if _, known := readings[layer]; !known && layer != "" {
				return usagef("-as takes cp, rp, mo, mt or modem, not %q", *as)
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
	text, wide := asText(input)
	if boundary, ok := findBoundary(text); ok && !typed {
		if wide {
			return errors.New("this multipart body was saved as UTF-16 text, as PowerShell's > does, which changes its binary parts; save its bytes, as with curl -o")
		}
		return explainMultipart(std.Out, text, boundary)
	}
	switch {
	case !typed && bytes.ContainsFunc(text, isBinary):
		return explainPDU(std.Out, input, layer)
	case modemResponse.Match(text):
		return explainModemOutput(std.Out, string(text), layer)
	}
	octets, err := parseText(string(text), layer)
	switch {
	case err != nil && typed && len(args) == 1 && bytes.ContainsAny(text, "./\\"):
		return fmt.Errorf("there is no file %q", text)
	case err != nil:
		return err
	case len(octets) == 0:
		return usagef("give hex or a file to decode")
	}
	if boundary, ok := findBoundary(octets); ok {
		return explainMultipart(std.Out, octets, boundary)
	}
	return explainPDU(std.Out, octets, layer)
}

// parseText reads a hex dump, hex or base64.
func parseText(text, layer string) ([]byte, error) {
	if dumpStart.MatchString(text) {
		if octets, err := parseDump(text); err == nil || strings.Contains(strings.TrimSpace(text), "\n") {
			return octets, err
		}
	}
	octets, notHex := parseHex(text)
	if notHex == nil {
		return octets, nil
	}
	// Mistyped hex is valid base64 too, so that counts only if it gives a message.
	compact := strings.TrimRight(strings.Join(strings.Fields(text), ""), "=")
	for _, alphabet := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
		if octets, err := alphabet.DecodeString(compact); err == nil && len(octets) > 0 {
			if _, isBody := findBoundary(octets); isBody || explainPDU(io.Discard, octets, layer) == nil {
				return octets, nil
			}
		}
	}
	return nil, notHex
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

// asText undoes a byte-order mark, and UTF-16 after one, which it reports.
func asText(input []byte) (text []byte, wide bool) {
	if rest, ok := bytes.CutPrefix(input, []byte("\ufeff")); ok {
		return rest, false
	}
	text, _, _ = transform.Bytes(textunicode.BOMOverride(encoding.Nop.NewDecoder()), input) // neither decoder fails
	return text, !bytes.Equal(text, input)
}

func isBinary(r rune) bool { return r == unicode.ReplacementChar || r < ' ' && !unicode.IsSpace(r) }
