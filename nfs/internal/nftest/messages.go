package nftest

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"reflect"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// SmsData is the JSON part of a message or a report on the service centre's side.
const SmsData = `{"smsPayload":{"contentId":"pdu"}}`

// With sets a header and returns m.
func With(m *sbi.Message, name, value string) *sbi.Message {
	m.Header.Set(name, value)
	return m
}

// Request returns a request with a JSON body, or with none.
func Request(method, path, body string) *sbi.Message {
	m := JSON(0, body)
	m.Method, m.Path = method, path
	return m
}

// JSON returns a response with a JSON body, or with none.
func JSON(status int, body string) *sbi.Message {
	if body == "" {
		return &sbi.Message{Status: status}
	}
	return With(&sbi.Message{Status: status, Body: []byte(body)}, sbi.HeaderContentType, sbi.MediaJSON)
}

// Post returns a multipart request. The binary part, "pdu", is given in hexadecimal.
func Post(path, jsonPart, pdu string) *sbi.Message {
	return withParts(&sbi.Message{Method: "POST", Path: path}, jsonPart, pdu)
}

// Report returns the 200 that carries a report.
func Report(pdu string) *sbi.Message { return withParts(&sbi.Message{Status: 200}, SmsData, pdu) }

func withParts(m *sbi.Message, jsonPart, pdu string) *sbi.Message {
	octets, err := hex.DecodeString(Hex(pdu))
	if err != nil {
		panic(err)
	}
	m.Body = fmt.Appendf(nil, "--b\r\nContent-Type: application/json\r\n\r\n%s\r\n--b\r\nContent-Type: %s\r\nContent-Id: pdu\r\n\r\n%s\r\n--b--\r\n",
		jsonPart, sbi.MediaSMS, octets)
	return With(m, sbi.HeaderContentType, `multipart/related; boundary=b; type="application/json"`)
}

// Hex removes the spaces that make hexadecimal readable.
func Hex(spaced string) string { return strings.ReplaceAll(spaced, " ", "") }

// CPData wraps an RPDU in a CP-DATA that starts with the given octet.
func CPData(first byte, rpdu string) string {
	return fmt.Sprintf("%02x01%02x%s", first, len(Hex(rpdu))/2, Hex(rpdu))
}

// Parts returns the JSON part of a message, and its binary part in hexadecimal.
func Parts(t testing.TB, m *sbi.Message) (jsonPart, pdu string) {
	t.Helper()
	_, params, _ := mime.ParseMediaType(m.Header.Get(sbi.HeaderContentType))
	reader := multipart.NewReader(bytes.NewReader(m.Body), params["boundary"])
	var parts [2][]byte
	for i := range parts {
		part, err := reader.NextPart()
		if err == nil {
			parts[i], err = io.ReadAll(part)
		}
		if err != nil {
			t.Fatalf("no two parts in %d %q: %v", m.Status, m.Body, err)
		}
	}
	return string(parts[0]), hex.EncodeToString(parts[1])
}

// ExpectPDU checks a message's binary part.
func ExpectPDU(t testing.TB, m *sbi.Message, want string) {
	t.Helper()
	if _, pdu := Parts(t, m); pdu != Hex(want) {
		t.Fatalf("payload %s, want %s", pdu, Hex(want))
	}
}

// Expect checks a response's status and, for an error, its cause.
func Expect(t testing.TB, resp *sbi.Message, status int, cause string) {
	t.Helper()
	if resp.Status != status || status >= 400 && sbi.ProblemOf(resp).Cause != cause {
		t.Fatalf("got %d %s, want %d %s", resp.Status, resp.Body, status, cause)
	}
}

// ExpectParam checks that an error names a parameter, unless that is empty.
func ExpectParam(t testing.TB, resp *sbi.Message, param string) {
	t.Helper()
	if named := sbi.ProblemOf(resp).InvalidParams; param != "" && (len(named) == 0 || named[0].Param != param) {
		t.Fatalf("invalidParams %v, want %s", named, param)
	}
}

// ExpectHeader checks a header's value.
func ExpectHeader(t testing.TB, m *sbi.Message, name, want string) {
	t.Helper()
	if got := m.Header.Get(name); got != want {
		t.Fatalf("%s %s: %s is %q, want %q", m.Method, m.Path, name, got, want)
	}
}

// ExpectJSON compares two texts as JSON values.
func ExpectJSON(t testing.TB, got []byte, want string) {
	t.Helper()
	var a, b any
	if json.Unmarshal(got, &a) != nil || json.Unmarshal([]byte(want), &b) != nil || !reflect.DeepEqual(a, b) {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
}
