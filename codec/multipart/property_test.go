package multipart

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"mime"
	standard "mime/multipart"
	"net/textproto"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// The same cases on every run, unless -rapid.seed says otherwise.
func init() { _ = flag.Set("rapid.seed", "1") }

// awkward draws binary that is rich in line ends and in pieces of a boundary.
func awkward(boundary string) *rapid.Generator[[]byte] {
	piece := rapid.OneOf(rapid.SampledFrom([]string{"\r\n", "\r", "\n", "--", "-", " ", boundary, "\r\n--" + boundary}), rapid.StringN(1, 3, -1))
	return rapid.Map(rapid.SliceOfN(piece, 0, 8), func(pieces []string) []byte { return []byte(strings.Join(pieces, "")) })
}

func readByStandard(contentType string, body []byte) (contents [][]byte, err error) {
	_, params, err := mime.ParseMediaType(contentType)
	for r := standard.NewReader(bytes.NewReader(body), params["boundary"]); err == nil; {
		var part *standard.Part
		if part, err = r.NextRawPart(); err == io.EOF { //nolint:errorlint // a wrapped EOF is a body that was cut short
			return contents, nil
		} else if err == nil {
			var content []byte
			content, err = io.ReadAll(part)
			contents = append(contents, content)
		}
	}
	return nil, err
}

func (r *Related) holds(contents [][]byte) bool {
	return slices.EqualFunc(r.Parts(), contents, func(p Part, content []byte) bool { return bytes.Equal(p.Body, content) })
}

func TestWhatMIMEMultipartWritesIsRead(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		boundary := rapid.StringMatching(`[0-9A-Za-z'()+_,./:=? -]{0,69}[0-9A-Za-z'()+_,./:=?-]`).Draw(t, "boundary")
		delimiter := regexp.MustCompile(`\r\n--` + regexp.QuoteMeta(boundary) + `(--)?[ \t]*\r?\n`)
		legal := awkward(boundary).Filter(func(b []byte) bool { return !delimiter.MatchString("\r\n" + string(b) + "\r\n") })
		contents := rapid.SliceOfN(legal, 1, MaxParts).Draw(t, "contents")
		var body bytes.Buffer
		w := standard.NewWriter(&body)
		_ = w.SetBoundary(boundary)
		for i, content := range contents {
			part, _ := w.CreatePart(textproto.MIMEHeader{"Content-Id": {fmt.Sprintf("<%d>", i)}})
			_, _ = part.Write(content)
		}
		_ = w.Close()
		var r Related
		err := r.Parse(mime.FormatMediaType("multipart/related", map[string]string{"boundary": boundary}), body.Bytes())
		if err != nil || !r.holds(contents) {
			t.Fatalf("%q, %v", r.Parts(), err)
		}
	})
}

func TestMIMEMultipartReadsWhatIsWritten(t *testing.T) {
	readableByFree5GC := regexp.MustCompile(`; boundary=[A-Za-z0-9_-]+$`)
	rapid.Check(t, func(t *rapid.T) {
		json, data := awkward(usualBoundary).Draw(t, "json"), awkward(usualBoundary).Draw(t, "data")
		contentType, body := Write(json, Binary{"x/y", "id", data})
		theirs, err := readByStandard(contentType, body)
		var r Related
		if err != nil || r.Parse(contentType, body) != nil || !r.holds(theirs) || !r.holds([][]byte{json, data}) || !readableByFree5GC.MatchString(contentType) {
			t.Fatalf("%s\n%q\nmime/multipart: %q, %v", contentType, body, theirs, err)
		}
	})
}

// FuzzParse holds that a body which is accepted survives being written again,
// and that mime/multipart finds the same parts in one whose lines end in CRLF.
func FuzzParse(f *testing.F) {
	for _, c := range wellFormed {
		f.Add(c.contentType, []byte(c.body))
	}
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		var r, again Related
		if r.Parse(contentType, body) != nil {
			return
		}
		var contents [][]byte
		var binary []Binary
		for i, p := range r.Parts() {
			contents, binary = append(contents, p.Body), append(binary, Binary{"x/y", fmt.Sprint(i), p.Body})
		}
		if err := again.Parse(Write(contents[0], binary[1:]...)); err != nil || !again.holds(contents) {
			t.Fatalf("written again: %q, %v", again.Parts(), err)
		}
		// The readers differ, by design, on a line that only starts like a delimiter.
		boundary, _, _ := parseContentType(contentType)
		if bytes.Count(body, []byte("--"+boundary)) != len(contents)+1 || bytes.Count(body, []byte("\n")) != bytes.Count(body, []byte("\r\n")) {
			return
		}
		if theirs, err := readByStandard(contentType, body); err == nil && len(theirs) == len(contents) && !r.holds(theirs) {
			t.Fatalf("%q, but mime/multipart has %q", r.Parts(), theirs)
		}
	})
}
