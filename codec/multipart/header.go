package multipart

import (
	"bytes"
	"errors"
	"strings"
)

var (
	errQuote      = errors.New("a quoted parameter of the Content-Type does not end")
	errParameter  = errors.New("the Content-Type has two boundary or start parameters")
	errPartHeader = errors.New("a part has a header line with no colon, or no empty line after its headers")
	errRepeated   = errors.New("a part has two Content-Type or Content-ID headers")
	errEncoding   = errors.New("a part has a Content-Transfer-Encoding other than binary, 8bit or 7bit")
)

// HasMediaType reports whether a Content-Type value names mediaType, which is
// given in lower case. Parameters are ignored.
func HasMediaType[T string | []byte](contentType T, mediaType string) bool {
	contentType = trim(contentType)
	if len(contentType) < len(mediaType) || !equalFold(contentType[:len(mediaType)], mediaType) {
		return false
	}
	rest := trim(contentType[len(mediaType):])
	return len(rest) == 0 || rest[0] == ';'
}

func parseContentType(value string) (boundary, start string, err error) {
	if !HasMediaType(value, "multipart/related") {
		return "", "", ErrMediaType
	}
	for _, rest, _ := strings.Cut(value, ";"); rest != ""; {
		var name, text string
		if name, text, rest, err = cutParameter(rest); err != nil {
			return "", "", err
		}
		isBoundary, isStart := equalFold(name, "boundary"), equalFold(name, "start")
		switch {
		case isBoundary && boundary != "", isStart && start != "":
			return "", "", errParameter
		case isBoundary:
			boundary = text
		case isStart:
			start = text
		}
	}
	if boundary == "" {
		return "", "", errNoBoundary
	}
	return boundary, start, nil
}

// cutParameter takes the first parameter off a list. An unquoted value may hold
// any character but ";", since stacks leave "=", "/" and "<" unquoted.
func cutParameter(list string) (name, value, rest string, err error) {
	i := 0
	for i < len(list) && list[i] != '=' && list[i] != ';' {
		i++
	}
	if i == len(list) || list[i] == ';' {
		return "", "", list[min(i+1, len(list)):], nil
	}
	name, value = trim(list[:i]), trim(list[i+1:])
	if value == "" || value[0] != '"' {
		value, rest, _ = strings.Cut(value, ";")
		return name, trim(value), rest, nil
	}
	value, rest, closed := cutQuoted(value[1:])
	if !closed {
		return "", "", "", errQuote
	}
	_, rest, _ = strings.Cut(rest, ";")
	return name, value, rest, nil
}

// cutQuoted reads up to a closing quote. It allocates only for a backslash,
// which no boundary needs.
func cutQuoted(s string) (text, rest string, closed bool) {
	if text, rest, closed = strings.Cut(s, `"`); strings.IndexByte(text, '\\') < 0 {
		return text, rest, closed
	}
	var plain []byte
	for i := 0; i < len(s); i++ {
		if s[i] == '"' {
			return string(plain), s[i+1:], true
		}
		if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		plain = append(plain, s[i])
	}
	return "", "", false
}

// parsePart separates a part's headers from its content. A part may lack either.
func parsePart(text []byte) (Part, error) {
	var part Part
	for len(text) > 0 {
		var line []byte
		if line, text = cutHeaderLine(text); len(line) == 0 {
			break
		}
		colon := bytes.IndexByte(line, ':')
		if colon < 0 {
			return Part{}, errPartHeader
		}
		name, value := trim(line[:colon]), trim(line[colon+1:])
		isType, isID := equalFold(name, "content-type"), equalFold(name, "content-id")
		switch {
		case isType && part.ContentType != nil, isID && part.ContentID != nil:
			return Part{}, errRepeated
		case isType:
			part.ContentType = value
		case isID:
			part.ContentID = withoutBrackets(value)
		case equalFold(name, "content-transfer-encoding"):
			if !equalFold(value, "binary") && !equalFold(value, "8bit") && !equalFold(value, "7bit") {
				return Part{}, errEncoding
			}
		}
	}
	part.Body = text
	return part, nil
}

// cutHeaderLine takes one header, with its folded lines, or the empty line.
func cutHeaderLine(text []byte) (line, rest []byte) {
	for from := 0; ; {
		i := bytes.IndexByte(text[from:], '\n')
		if i < 0 {
			return text, text[len(text):]
		}
		line, from = text[:from+i], from+i+1
		if n := len(line); n > 0 && line[n-1] == '\r' {
			line = line[:n-1]
		}
		if len(line) == 0 || from == len(text) || text[from] != ' ' && text[from] != '\t' {
			return line, text[from:]
		}
	}
}

func withoutBrackets[T string | []byte](id T) T {
	if n := len(id); n >= 2 && id[0] == '<' && id[n-1] == '>' {
		return id[1 : n-1]
	}
	return id
}

func trim[T string | []byte](s T) T {
	for len(s) > 0 && s[0] <= ' ' {
		s = s[1:]
	}
	for len(s) > 0 && s[len(s)-1] <= ' ' {
		s = s[:len(s)-1]
	}
	return s
}

// equalFold compares ASCII text with a name in lower case.
func equalFold[T string | []byte](s T, lower string) bool {
	if len(s) != len(lower) {
		return false
	}
	for i := range len(lower) {
		if c := s[i]; c != lower[i] && (c < 'A' || c > 'Z' || c+'a'-'A' != lower[i]) {
			return false
		}
	}
	return true
}
