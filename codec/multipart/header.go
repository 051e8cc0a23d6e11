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
	_, ok := cutMediaType(contentType, mediaType)
	return ok
}

func cutMediaType[T string | []byte](contentType T, mediaType string) (parameters T, ok bool) {
	if contentType = trim(contentType); len(contentType) < len(mediaType) {
		return parameters, false
	}
	name, rest := contentType[:len(mediaType)], trim(contentType[len(mediaType):])
	if string(name) != mediaType && !equalFold(name, mediaType) || len(rest) > 0 && rest[0] != ';' {
		return parameters, false
	}
	return rest[min(1, len(rest)):], true
}

func parseContentType(value string) (boundary, start string, err error) {
	const usualStart, usualType = "multipart/related; boundary=", ` type="application/json"`
	rest, ok := "", len(value) > len(usualStart) && value[:len(usualStart)] == usualStart
	if ok {
		boundary, rest, err = cutValue(value[len(usualStart):])
	} else if rest, ok = cutMediaType(value, "multipart/related"); !ok {
		err = ErrMediaType
	}
	if err != nil {
		return "", "", err
	}
	for rest != "" && rest != usualType {
		var name, text string
		if name, text, rest, err = cutParameter(rest); err != nil {
			return "", "", err
		}
		isBoundary, isStart := name == "boundary" || equalFold(name, "boundary"), equalFold(name, "start")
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
	value, rest, err = cutValue(list[i+1:])
	return trim(list[:i]), value, rest, err
}

func cutValue(list string) (value, rest string, err error) {
	if value = trim(list); value == "" || value[0] != '"' {
		value, rest, _ = strings.Cut(value, ";")
		return trim(value), rest, nil
	}
	value, rest, closed := cutQuoted(value[1:])
	if !closed {
		return "", "", errQuote
	}
	if rest != "" {
		_, rest, _ = strings.Cut(rest, ";")
	}
	return value, rest, nil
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

// takeHeader notes one header line of a part.
func (p *Part) takeHeader(line []byte) error {
	// Comparing with the usual spellings first is several times faster than folding.
	const usualType, usualID = "Content-Type:", "Content-Id:"
	var name, value []byte
	var isType, isID bool
	if len(line) > len(usualType) && string(line[:len(usualType)]) == usualType {
		isType, value = true, line[len(usualType):]
	} else if len(line) > len(usualID) && string(line[:len(usualID)]) == usualID {
		isID, value = true, line[len(usualID):]
	} else if colon := bytes.IndexByte(line, ':'); colon >= 0 {
		name, value = trim(line[:colon]), line[colon+1:]
		isType, isID = equalFold(name, "content-type"), equalFold(name, "content-id")
	} else {
		return errPartHeader
	}
	switch value = trim(value); {
	case isType && p.ContentType != nil, isID && p.ContentID != nil:
		return errRepeated
	case isType:
		p.ContentType = value
	case isID:
		p.ContentID = withoutBrackets(value)
	case equalFold(name, "content-transfer-encoding"):
		if !equalFold(value, "binary") && !equalFold(value, "8bit") && !equalFold(value, "7bit") {
			return errEncoding
		}
	}
	return nil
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
