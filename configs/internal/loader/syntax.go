package loader

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding"
	xunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// parseYAML returns the file's one document, or nil where it has none or a
// fault was reported.
func (l *loader) parseYAML(saved []byte) *yaml.Node {
	if len(saved) > MaxFileSize {
		l.fail(origin{}, "", "the file is over %dMiB; check that it is the config file", MaxFileSize>>20)
		return nil
	}
	lines := SplitLines(saved)
	var document *yaml.Node
	for decoder := newDecoder(lines); ; {
		var next yaml.Node
		switch err := decoder.Decode(&next); {
		case errors.Is(err, io.EOF):
			return document
		case err != nil:
			l.explainSyntax(lines, err)
			return nil
		case len(next.Content) == 0 || isNull(next.Content[0]):
		case document != nil:
			l.fail(origin{line: next.Line}, "", "a second YAML document starts here; remove the --- and merge the two")
			return nil
		default:
			document = next.Content[0]
		}
	}
}

func newDecoder(lines []string) *yaml.Decoder {
	return yaml.NewDecoder(strings.NewReader(strings.Join(lines, "\n")))
}

// SplitLines undoes what editors do to a file: its encoding, line ends,
// trailing blanks and DOS's end-of-file mark. Bytes that are not UTF-8 become
// U+FFFD, which does no harm in a comment and is refused in a value.
func SplitLines(saved []byte) []string {
	text, _ := encodingOf(saved).NewDecoder().Bytes(saved) // these decoders replace, and never fail
	var lines []string
	for line := range strings.SplitSeq(strings.TrimRight(string(text), "\x1a"), "\n") {
		lines = append(lines, strings.Split(strings.TrimRight(line, "\r"), "\r")...)
	}
	for i, line := range lines {
		lines[i] = strings.TrimRightFunc(strings.TrimLeft(line, "\ufeff"), unicode.IsSpace)
		if content := strings.TrimSpace(lines[i]); strings.HasPrefix(content, "#") {
			lines[i] = strings.Repeat(" ", len(lines[i])-len(content)) + content
		}
	}
	return lines
}

// encodingOf goes by the byte-order mark, or else by the zero bytes of the
// first character, which is ASCII (YAML 1.2 5.2).
func encodingOf(saved []byte) encoding.Encoding {
	starts := func(at int, with string) bool { return len(saved) >= at && bytes.HasPrefix(saved[at:], []byte(with)) }
	switch {
	case starts(0, "\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts(0, "\xff\xfe\x00\x00"), starts(1, "\x00\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts(0, "\xfe\xff"), starts(0, "\x00"):
		return xunicode.UTF16(xunicode.BigEndian, xunicode.IgnoreBOM)
	case starts(0, "\xff\xfe"), starts(1, "\x00"):
		return xunicode.UTF16(xunicode.LittleEndian, xunicode.IgnoreBOM)
	}
	return xunicode.UTF8
}

var (
	yamlError  = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`)
	bareIPv6   = regexp.MustCompile(`\[[0-9a-fA-F:]*:[0-9a-fA-F:]*\]:\d`)
	tightColon = regexp.MustCompile(`^[\s-]*[A-Za-z]+(:[^\s/]|\s*=)`)
)

// explainSyntax reports a YAML error at the line that causes it. The parser
// itself often names the start of the enclosing block, or no line at all.
func (l *loader) explainSyntax(lines []string, err error) {
	parts := yamlError.FindStringSubmatch(err.Error())
	named, _ := strconv.Atoi(parts[1])
	number := culprit(lines, max(named-1, 1), err)
	// The parser takes a line with another kind of space for the start of a long value, and fails later.
	for i, line := range lines[:number] {
		if space, found := otherSpace(line); found {
			l.fail(origin{line: i + 1}, "", otherSpaceFault, space)
			return
		}
	}
	if number > 1 && tightColon.MatchString(lines[number-2]) {
		number-- // the parser notices one line late
	}
	line := lines[number-1]
	indent := line[:len(line)-len(strings.TrimLeft(line, " \t-"))]
	at := origin{line: number}
	switch {
	case strings.Contains(indent, "\t"):
		l.fail(at, "", "the line is indented with a tab, which YAML forbids; indent with spaces")
	case strings.Contains(line, "${"):
		l.fail(at, "", "within [ ] or { }, YAML takes the { of ${NAME} for its own; put the value in quotes")
	case bareIPv6.MatchString(line):
		l.fail(at, "", "YAML takes the [ of an IPv6 address for a list; put the address in quotes")
	case tightColon.MatchString(line):
		l.fail(at, "", notKeyAndValue)
	case strings.HasPrefix(line, "```"):
		l.fail(at, "", "this is a Markdown fence, copied with the text; remove the lines of backticks")
	default:
		l.fail(at, "", "this is not valid YAML (%s); check the indentation, quotes and brackets here and just above", parts[2])
	}
}

const (
	otherSpaceFault = "the line holds a no-break space or the like (%U), as text copied from a page may; type its spaces again"
	notKeyAndValue  = "this is not a key with its value; write `key: value`, with a space after the colon"
)

var quotedOrComment = regexp.MustCompile(`"[^"]*"|'[^']*'|(^|\s)#.*`)

// otherSpace finds a character that looks like a space and is none to YAML, outside quotes and comments.
func otherSpace(line string) (space rune, found bool) {
	for _, c := range quotedOrComment.ReplaceAllString(line, "") {
		if c != ' ' && unicode.In(c, unicode.Zs, unicode.Cf) {
			return c, true
		}
	}
	return 0, false
}

// culprit returns the number of the first line, from start on, up to which the
// text already fails as the whole does.
func culprit(lines []string, start int, whole error) int {
	cause := func(err error) string { return yamlError.FindStringSubmatch(err.Error())[2] }
	low, high := min(start, len(lines)), len(lines)
	for low < high {
		middle := (low + high) / 2
		var err error
		for decoder := newDecoder(lines[:middle]); err == nil; {
			err = decoder.Decode(new(yaml.Node))
		}
		if cause(err) == cause(whole) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low
}
