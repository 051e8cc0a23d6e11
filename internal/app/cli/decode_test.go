package cli

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func runDecode(input string, args ...string) (status int, output string) {
	var out bytes.Buffer
	status = Run(append([]string{"decode"}, args...), Streams{In: strings.NewReader(input), Out: &out, Err: &out})
	return status, out.String()
}

func TestDecodeTakesHexAsPeopleWriteIt(t *testing.T) {
	_, want := runDecode("", "090102022a")
	if !strings.Contains(want, "RP-ACK") || !strings.Contains(want, "42") {
		t.Fatalf("got %s", want)
	}
	for _, text := range []string{"09:01:02:02:2A", "09 01 02 02 2a\r\n", "0x09, 0x01, 0X02, 0x02, 0x2A", "09-01-02\n02-2a", "0x9, 0x1, 0x2, 0x2, 0x2a", `\x09\x01\x02\x02\x2a`} {
		if _, got := runDecode("", strings.Fields(text)...); got != want {
			t.Errorf("as arguments, %q gives %s", text, got)
		}
	}
	for _, content := range []string{"\ufeff090102022a\r\n", "\xff\xfe0\x009\x000\x001\x000\x002\x000\x002\x002\x00a\x00", "\x09\x01\x02\x02\x2a"} {
		path := filepath.Join(t.TempDir(), "message")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		_, fromFile := runDecode("", path)
		if _, piped := runDecode(content); fromFile != want || piped != want {
			t.Errorf("%q gives %s from a file, and piped %s", content, fromFile, piped)
		}
	}
}

func TestDecodeFindsTheLayerOfEveryVector(t *testing.T) {
	var vectors []struct{ Name, Layer, Direction, Hex string }
	if text, err := os.ReadFile(testenv.Shared(t, "sms-vectors.json")); err != nil || json.Unmarshal(text, &vectors) != nil {
		t.Fatalf("reading the vectors: %v", err)
	}
	for _, v := range vectors {
		layer := v.Layer
		if layer == "TPDU" {
			layer = v.Direction
		}
		_, want := runDecode("", "-as", layer, v.Hex)
		if status, got := runDecode("", v.Hex); status != 0 || !strings.HasSuffix(got, want) || strings.Contains(got, "carry nothing") {
			t.Errorf("%s: got %s\nwant %s", v.Name, got, want)
		}
	}
}

func TestDecodeExplainsEachPartOfASavedBody(t *testing.T) {
	body := "--=-b/1\r\nContent-Type: application/json\r\n\r\n{\"smsRecordId\":\"\u009b1\"}\r\n" +
		"--=-b/1\r\ncontent-id: <sms>\r\nContent-Type: application/vnd.3gpp.sms\r\n\r\n" +
		"\x09\x01\x11\x00\x01\x00\x02\x91\x21\x0a\x01\x05\x02\x81\x21\x00\x00\x02\xc8\x34\r\n" +
		"--=-b/1\r\nContent-Type: application/octet-stream\r\n\r\nmeter\r\n--=-b/1--\r\n"
	for _, saved := range []string{body, "HTTP/2 200\r\ncontent-type: multipart/related\r\n\r\n" + body, strings.ReplaceAll(body, "\r\n", "\n")} {
		status, got := runDecode(saved)
		for _, want := range []string{"\"smsRecordId\": \"\ufffd1\"", "Content-ID sms", "SMS-SUBMIT", `"Hi"`, "|meter|"} {
			if status != 0 || !strings.Contains(got, want) {
				t.Errorf("%s is missing from %s", want, got)
			}
		}
	}
	if status, got := runDecode(body[:len(body)-12]); status != 1 || !strings.Contains(got, "closing boundary") {
		t.Errorf("for a cut body: got %d, %s", status, got)
	}
}

func TestDecodeSaysWhatIsWrong(t *testing.T) {
	for _, c := range []struct {
		args   string
		status int
		want   string
	}{
		{"", 2, "give hex or a file"},
		{"-as nas 0904", 2, "cp, rp, mo or mt"},
		{"090", 1, "3 hex digits"},
		{"09g4", 1, "'g', after 2 digits"},
		{"missing.bin", 1, `no file "missing.bin"`},
		{"09011c0002", 1, "CP-User-Data"},
		{"0901020701", 1, "CP-DATA\n"},
		{"-as rp 0904", 1, "starts with 0x09"},
		{"-as mo 010502812100000ac834", 1, "TP-UD needs 9 octets"},
		{"029121 04 028121 0000 62107021436500 02 c834", 0, "address (029121), and then a TPDU.\nSMS-DELIVER"},
		{"00 11 00 028121 0000 a7 02 c834", 0, "SMS-SUBMIT\n"},
		{"0904ffff", 0, "carry nothing: 2"},
		{"01 05 04 81 0700 0000 02 c834", 0, "Read as a TPDU from a phone"},
	} {
		if status, got := runDecode("", strings.Fields(c.args)...); status != c.status || !strings.Contains(got, c.want) {
			t.Errorf("%s: got %d, %s", c.args, status, got)
		}
	}
}

func TestDecodeBoundsItsInput(t *testing.T) {
	const body = "--b\r\ncontent-type: application/json\r\n\r\n{}\r\n--b--\r\n"
	padded := body + strings.Repeat(" ", 16<<20)
	for size, want := range map[int]string{16<<20 - 1: "Part 1", 16 << 20: "Part 1", 16<<20 + 1: "larger than 16 MiB"} {
		if status, got := runDecode(padded[:size]); (status == 0) != (want == "Part 1") || !strings.Contains(got, want) {
			t.Errorf("%d bytes: got %d, %s", size, status, got)
		}
	}
}

func FuzzDecodeInput(f *testing.F) {
	for _, seed := range []string{"09:01:02:02:2A", "\x06\x01", "--b\nContent-Type: application/vnd.3gpp.sms\n\n\x09\x04\n--b--\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		if _, got := runDecode(input); got == "" || strings.ContainsAny(got, "\x00\x1b\r\u009b") {
			t.Errorf("got %q", got)
		}
	})
}
