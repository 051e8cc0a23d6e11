package multipart

import (
	"fmt"
	"strings"
	"testing"
)

// describe gives a body's root first, and each part as "id type content".
func describe(contentType, body string) string {
	var r Related
	if err := r.Parse(contentType, []byte(body)); err != nil {
		return err.Error()
	}
	text := string(r.Root().Body)
	for _, p := range r.Parts() {
		text += fmt.Sprintf("|%s %s %s", p.ContentID, p.ContentType, p.Body)
	}
	return text
}

const plain = "multipart/related; boundary=b"

func withBinary(content string) string {
	return "--b\r\n\r\n{}\r\n--b\r\nContent-Id: x\r\n\r\n" + content + "\r\n--b--\r\n"
}

var wellFormed = []struct{ name, contentType, body, want string }{
	{"Open5GS", `multipart/related; boundary="=-a+b/c9=="`,
		"--=-a+b/c9==\r\nContent-Type: application/json\r\n\r\n{}\r\n--=-a+b/c9==\r\nContent-Id: sms\r\nContent-Type: x/y\r\n\r\n1\r\n--=-a+b/c9==--\r\n",
		"{}| application/json {}|sms x/y 1"},
	{"that boundary unquoted", "multipart/related;boundary==-a/b= ;type=application/json", "--=-a/b=\r\n\r\n1\r\n--=-a/b=--", "1|  1"},
	{"every legal character", `Multipart/Related ; TYPE="a;boundary=x"; Boundary="'()+_,-./:=? 9";`, "--'()+_,-./:=? 9\r\n\r\n1\r\n--'()+_,-./:=? 9--", "1|  1"},
	{"a preamble and an epilogue", plain, "text\r\n--bb\r\n\r\n--b\r\n\r\n1\r\n--b--\r\n--b\r\n\r\n2", "1|  1"},
	{"padding", plain, "--b \t\r\n\r\n1\r\n--b-- \r\n", "1|  1"},
	{"any header case, folded", plain, "--b\r\nCONTENT-id:<x>\r\nX-Other: a\r\n b\r\ncontent-TYPE:\r\n\tx/y \r\nContent-Transfer-Encoding: BINARY\r\n\r\n 1\r\n--b--", " 1|x x/y  1"},
	{"start", plain + `; start="<root>"`, "--b\r\nContent-ID: x\r\n\r\n1\r\n--b\r\nContent-ID: root\r\n\r\n{}\r\n--b--", "{}|x  1|root  {}"},
	{"bare line feeds", plain, "--b\nContent-ID: x\n\n1\r\n--b--\n", "1\r|x  1\r"},
	{"empty parts", plain, "--b\r\n\r\n--b\r\nContent-ID: x\r\n\r\n--b--", "|  |x  "},
}

func TestBodiesAsRealStacksWriteThem(t *testing.T) {
	for _, c := range wellFormed {
		if got := describe(c.contentType, c.body); got != c.want {
			t.Errorf("%s:\n got %q\nwant %q", c.name, got, c.want)
		}
		body := []byte(c.body)
		if n := testing.AllocsPerRun(10, func() {
			var r Related
			_ = r.Parse(c.contentType, body)
		}); n != 0 {
			t.Errorf("%s: %v allocations", c.name, n)
		}
	}
	if got := describe(`multipart/related; boundary="\b"`, withBinary("1")); got != "{}|  {}|x  1" {
		t.Errorf("a quoted pair: %q", got)
	}
}

func TestBinaryMayLookLikeALineEndOrABoundary(t *testing.T) {
	for _, content := range []string{
		"\r\n", "\r\n\r\n", "\n", "\r", " ", "\x00", "1--b\r\n", "1\n--b\r\n", "1\r\n--", "1\r\n--bb\r\n", "1\r\n--b x", "1\r\n--b-", "1\r\n--b--x", "1\r\n--B\r\n",
	} {
		var r Related
		body := []byte(withBinary(content))
		err := r.Parse(plain, body)
		part, _ := r.Find([]byte("<x>"))
		if err != nil || string(part.Body) != content {
			t.Fatalf("%q came back as %q, %v", content, part.Body, err)
		}
		if _ = append(part.Body, '!'); string(body) != withBinary(content) || &part.Body[0] != &body[len(body)-len(content)-9] {
			t.Errorf("%q was copied, or can be grown into the body", content)
		}
	}
}

func TestMalformedBodiesAreRefused(t *testing.T) {
	parts := func(n int) string { return strings.Repeat("--b\r\n\r\n1\r\n", n) + "--b--" }
	if got := describe(plain, parts(MaxParts)); strings.Count(got, "|") != MaxParts {
		t.Errorf("at the limit: %s", got)
	}
	for _, c := range []struct {
		contentType, body string
		want              error
	}{
		{"multipart/relatedx; boundary=b", parts(1), ErrMediaType},
		{"multipart/mixed; boundary=b", parts(1), ErrMediaType},
		{`multipart/related; boundary=""`, parts(1), errNoBoundary},
		{`multipart/related; boundary="b`, parts(1), errQuote},
		{plain + "; boundary=c", parts(1), errParameter},
		{plain + "; start=x", parts(1), errNoStart},
		{plain, "", errNoDelimiter},
		{plain, " " + parts(1)[:10], errNoDelimiter},
		{plain, "--b--", errNoParts},
		{plain, "--b\r\n\r\n1\r\n--b", errUnclosed},
		{plain, parts(MaxParts + 1), errManyParts},
		{plain, "--b\r\nno colon\r\n\r\n1\r\n--b--", errPartHeader},
		{plain, "--b\r\nContent-Id: x\r\nContent-ID: y\r\n\r\n1\r\n--b--", errRepeated},
		{plain, "--b\r\nContent-Id: <x>\r\n\r\n1\r\n" + withBinary("2"), errSameID},
		{plain, "--b\r\nContent-Transfer-Encoding: base64\r\n\r\nAA==\r\n--b--", errEncoding},
	} {
		if got := describe(c.contentType, c.body); got != c.want.Error() {
			t.Errorf("%s, %q: got %q, want %q", c.contentType, c.body, got, c.want)
		}
	}
}

func TestTheWrittenFormSuitsOpen5GSAndFree5GC(t *testing.T) {
	contentType, body := Write([]byte("{}"), Binary{"application/vnd.3gpp.sms", "sms", []byte{9, 4}})
	const want = "--sbiproxy-part\r\nContent-Type: application/json\r\n\r\n{}\r\n" +
		"--sbiproxy-part\r\nContent-Type: application/vnd.3gpp.sms\r\nContent-Id: sms\r\n\r\n\x09\x04\r\n--sbiproxy-part--\r\n"
	if contentType != `multipart/related; type="application/json"; boundary=sbiproxy-part` || string(body) != want {
		t.Errorf("%s\n%q", contentType, body)
	}
}
