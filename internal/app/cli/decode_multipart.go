package cli

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"regexp"
	"strings"
	"unicode"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

var partHeader = regexp.MustCompile(`(?i)\ncontent-`)

// findBoundary takes the boundary from the first delimiter line, since a saved
// body has often lost its Content-Type. Saved headers count as a preamble.
func findBoundary(body []byte) (string, bool) {
	for line := range bytes.Lines(bytes.TrimSpace(body)) {
		if boundary, ok := bytes.CutPrefix(bytes.TrimRight(line, " \t\r\n"), []byte("--")); ok && len(boundary) > 0 {
			return string(boundary), partHeader.Match(body)
		}
	}
	return "", false
}

func explainMultipart(out io.Writer, body []byte, boundary string) error {
	var related multipart.Related
	if err := related.Parse(mime.FormatMediaType(sbi.MediaMultipart, map[string]string{"boundary": boundary}), bytes.TrimSpace(body)); err != nil {
		return fmt.Errorf("reading a multipart body with the boundary %q: %w", boundary, err)
	}
	// An N1 part holds CP only for this message class; else it is a device's data.
	nasIsSMS := bytes.Contains(related.Root().Body, []byte(`"SMS"`))
	var faults []error
	for i, part := range related.Parts() {
		title := fmt.Sprintf("Part %d: %s, %d bytes", i+1, part.ContentType, len(part.Body))
		if len(part.ContentID) > 0 {
			title += fmt.Sprintf(", Content-ID %s", part.ContentID)
		}
		if i > 0 {
			fmt.Fprintln(out)
		}
		fmt.Fprintln(out, withoutControls(title))
		if err := explainPart(out, part, nasIsSMS); err != nil {
			faults = append(faults, fmt.Errorf("part %d: %w", i+1, err))
		}
	}
	return errors.Join(faults...)
}

func explainPart(out io.Writer, part multipart.Part, nasIsSMS bool) error {
	switch mediaType, _, _ := mime.ParseMediaType(string(part.ContentType)); {
	case strings.HasSuffix(mediaType, "json"):
		var indented bytes.Buffer
		if err := json.Indent(&indented, bytes.TrimSpace(part.Body), "", "  "); err != nil {
			fmt.Fprintln(out, withoutControls(string(part.Body)))
			return err
		}
		fmt.Fprintln(out, withoutControls(indented.String()))
	case len(part.Body) == 0:
		return errors.New("it is empty")
	case mediaType == sbi.MediaSMS, mediaType == sbi.MediaNAS && nasIsSMS:
		fmt.Fprintf(out, "%x\n", part.Body)
		return explainPDU(out, part.Body, "")
	default:
		fmt.Fprint(out, hex.Dump(part.Body))
	}
	return nil
}

// withoutControls keeps a peer's text from acting on the terminal.
func withoutControls(s string) string {
	return strings.Map(func(r rune) rune {
		if r == '\n' || unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, s)
}
