package cli

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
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
	for _, text := range []string{"09:01:02:02:2A", `"090102022a"`, "{0x09, 0x01, 0x02, 0x02, 0x2a};", "09 01 02 02 2a\r\n", "0x09, 0x01, 0X02, 0x02, 0x2A", "09-01-02\n02-2a", "0x9, 0x1, 0x2, 0x2, 0x2a", `\x09\x01\x02\x02\x2a`} {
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

func TestDecodeTakesWhatToolsAndModemsPrint(t *testing.T) {
	const pdu = "0001000b915155100000f2000005e8329bfd06"
	_, want := runDecode("", "-as", "modem", pdu)
	if !strings.Contains(want, "+15550100002") || !strings.Contains(want, `"hello"`) {
		t.Fatalf("got %s", want)
	}
	for name, text := range map[string]string{
		"Wireshark":  "0000   00 01 00 0b 91 51 55 10 00 00 f2 00 00 05 e8 32   .....QU........2\r\n0010   9b fd 06                                          ab \r\n",
		"hexdump -C": "00000000  00 01 00 0b 91 51 55 10  00 00 f2 00 00 05 e8 32  |.....QU........2|\n00000010  9b fd 06        |...|\n00000013\n",
		"xxd":        "00000000: 0001 000b 9151 5510 0000 f200 0005 e832  .....QU........2\n00000010: 9bfd 06                                  ...\n",
		"tcpdump":    "\t0x0000:  0001 000b 9151 5510 0000 f200 0005 e832  abcd.QU........2\n\t0x0010:  9bfd 06      ...\n",
		"od":         "000000 00 01 00 0b 91 51 55 10 00 00 f2 00 00 05 e8 32\n000010 9b fd 06\n000013\n",
		"base64":     "AAEAC5FRVRAAAPIAAAXoMpv9Bg==\n",
		"+CMGR":      "AT+CMGR=1\r\n+CMGR: 2,,18\r\n" + pdu + "\r\n\r\nOK\r\n",
		"one line":   "+CMGR: 2,\"Bob\",18 " + pdu + " OK",
		"+CMGS":      "AT+CMGS=18\n> " + pdu + "\n+CMGS: 7\n",
		"no address": "+CMGR: 2,,18\n" + pdu[2:],
	} {
		if status, got := runDecode(text); status != 0 || !strings.HasSuffix(got, want) {
			t.Errorf("%s: got %d, %s", name, status, got)
		}
	}
	if _, got := runDecode("+CMGL: 1,2,,18\n" + pdu + "\n+CMGL: 2,2,,18\n" + pdu + "\nOK"); strings.Count(got, want) != 2 {
		t.Errorf("a list of two: got %s", got)
	}
	if status, got := runDecode("0000   00 01   ..\n0020   00   .\n"); status != 1 || !strings.Contains(got, "line 2 of the hex dump") {
		t.Errorf("a dump with a gap: got %d, %s", status, got)
	}
}

func TestDecodeNamesASecondReadingThatFits(t *testing.T) {
	// An SMS-SUBMIT to 1, unless 01 81 is a modem's empty address: then one to 4 follows.
	if status, got := runDecode("", "01 81 01 81 01 81 04 03 04 01 41"); status != 0 || !strings.Contains(got, "makes sense as") {
		t.Errorf("got %d, %s", status, got)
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
	for _, saved := range []string{body, "HTTP/2 200\r\ncontent-type: multipart/related\r\n\r\n" + body, strings.ReplaceAll(body, "\r\n", "\n"),
		"\ufeff" + body, "  " + body, hex.Dump([]byte(body)), base64.StdEncoding.EncodeToString([]byte(body))} {
		status, got := runDecode(saved)
		for _, want := range []string{"\"smsRecordId\": \"\ufffd1\"", "Content-ID sms", "SMS-SUBMIT", `"Hi"`, "|meter|"} {
			if status != 0 || !strings.Contains(got, want) {
				t.Errorf("%s is missing from %s", want, got)
			}
		}
	}
	if status, got := runDecode("\xff\xfe" + strings.Join(strings.Split(body, ""), "\x00") + "\x00"); status != 1 || !strings.Contains(got, "UTF-16") {
		t.Errorf("for a body in UTF-16: got %d, %s", status, got)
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
		{"-as nas 0904", 2, "cp, rp, mo, mt or modem"},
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
		{"0001000b915155100000f2000005e8329bfd06", 0, "address (00), and then a TPDU.\nSMS-SUBMIT\n"},
		{"00 04 028121 0000 62107021436500 02 c834 ffffffff", 0, "SMS-DELIVER\n"},
		{"01 00 00 81 00 00 00", 0, "SMS-SUBMIT"},
		{`+CMGR: "REC READ","+15550000001",,"26/01/07,12:34:56+00" Hi`, 1, "AT+CMGF=0"},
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
	for _, seed := range []string{"09:01:02:02:2A", `"090102022a"`, "{0x09, 0x01, 0x02, 0x02, 0x2a};", "\x06\x01", "+CMGR: 1,,5\n000100008100\nOK", "0000  09 04   ..", "--b\nContent-Type: application/vnd.3gpp.sms\n\n\x09\x04\n--b--\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		if _, got := runDecode(input); got == "" || strings.ContainsAny(got, "\x00\x1b\r\u009b") {
			t.Errorf("got %q", got)
		}
	})
}
