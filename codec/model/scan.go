package model

import (
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// DefaultMaxDepth is how deep JSON may nest (TS 29.501 6.2).
const DefaultMaxDepth = 32

// scanner checks JSON text (RFC 8259) and the two rules that TS 29.501 6.2
// adds: a bounded depth, and no name twice in an object. Its methods take the
// offset of a token and return the offset after it, or failed.
type scanner struct {
	data []byte
	// room is how many more levels may open.
	room    int
	fault   string
	faultAt int
}

const failed = -1

func newScanner(data []byte, maxDepth int) scanner {
	if maxDepth <= 0 {
		maxDepth = DefaultMaxDepth
	}
	return scanner{data: data, room: maxDepth}
}

func (s *scanner) fail(at int, fault string) int {
	if at >= len(s.data) {
		fault = "the text ends too early"
	}
	s.fault, s.faultAt = fault, at
	return failed
}

// finish takes the result of scanning the outermost value.
func (s *scanner) finish(end int) *sbi.Problem {
	if end != failed {
		if end = s.space(end); end == len(s.data) {
			return nil
		}
		s.fail(end, "text follows the value")
	}
	return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "bad JSON at offset %d: %s", s.faultAt, s.fault)
}

// at returns the octet at i, or 0, which starts no token, past the end.
func (s *scanner) at(i int) byte {
	if uint(i) < uint(len(s.data)) {
		return s.data[i]
	}
	return 0
}

func (s *scanner) space(i int) int {
	const spaces = 1<<' ' | 1<<'\t' | 1<<'\r' | 1<<'\n'
	for uint(i) < uint(len(s.data)) && s.data[i] <= ' ' && uint64(spaces)>>s.data[i]&1 != 0 {
		i++
	}
	return i
}

func (s *scanner) value(i int) int {
	switch s.at(i) {
	case '"':
		if i = skipPlain(s.data, i+1); s.at(i) == '"' {
			return i + 1
		}
		end, _ := s.restOfText(i)
		return end
	case '{':
		return s.object(i)
	case '[':
		return s.array(i)
	case 't':
		return s.literal(i, "true")
	case 'f':
		return s.literal(i, "false")
	case 'n':
		return s.literal(i, "null")
	}
	return s.number(i)
}

func (s *scanner) object(i int) int {
	var seen names
	i, more := s.open(i, '}')
	for more {
		if _, i = s.name(i, &seen); i == failed {
			return failed
		}
		i, more = s.next(s.value(i), '}')
	}
	return i
}

func (s *scanner) array(i int) int {
	i, more := s.open(i, ']')
	for more {
		i, more = s.next(s.value(i), ']')
	}
	return i
}

// open enters an object or an array, and reports whether anything is in it.
func (s *scanner) open(i int, closer byte) (int, bool) {
	if s.room == 0 {
		return s.fail(i, "it is nested too deeply"), false
	}
	if i = s.space(i + 1); s.at(i) == closer {
		return i + 1, false
	}
	s.room--
	return i, true
}

// next passes what follows a member or an item, and reports whether another comes.
func (s *scanner) next(i int, closer byte) (int, bool) {
	if s.at(i) == ',' && s.at(i+1) > ' ' {
		return i + 1, true
	}
	if i == failed {
		return failed, false
	}
	switch i = s.space(i); s.at(i) {
	case ',':
		return s.space(i + 1), true
	case closer:
		s.room++
		return i + 1, false
	}
	return s.fail(i, "a comma or a closing bracket is missing"), false
}

// name reads a member's name and its colon. Seen is nil for text that has been
// checked before.
func (s *scanner) name(i int, seen *names) (name []byte, value int) {
	if s.at(i) != '"' {
		return nil, s.fail(i, "a name in double quotes is missing")
	}
	// As a rule a name is plain, new and has no space around its colon.
	data, start := s.data, i+1
	end := skipPlain(data, start)
	if end+2 < len(data) && data[end] == '"' && data[end+1] == ':' && data[end+2] > ' ' &&
		(seen == nil || seen.addUnlike(data, start, end)) {
		return data[start:end], end + 2
	}
	end, escaped := s.restOfText(end)
	if end == failed {
		return nil, failed
	}
	if name = s.data[i+1 : end-1]; escaped {
		name = appendUnescaped(nil, name)
	}
	if seen != nil && !seen.add(data, name, start, escaped) {
		return nil, s.fail(i, "an object has the same name twice")
	}
	if end = s.space(end); s.at(end) != ':' {
		return nil, s.fail(end, "a colon is missing")
	}
	return name, s.space(end + 1)
}

func (s *scanner) literal(i int, word string) int {
	if end := i + len(word); end <= len(s.data) && string(s.data[i:end]) == word {
		return end
	}
	return s.fail(i, "this is not a value")
}

func (s *scanner) number(i int) int {
	if s.at(i) == '-' {
		i++
	}
	if s.at(i) == '0' {
		i++
	} else {
		i = s.digits(i)
	}
	if s.at(i) == '.' {
		i = s.digits(i + 1)
	}
	if s.at(i)|0x20 == 'e' {
		if i++; s.at(i) == '+' || s.at(i) == '-' {
			i++
		}
		i = s.digits(i)
	}
	return i
}

func (s *scanner) digits(start int) int {
	i := start
	for s.at(i)-'0' <= 9 {
		i++
	}
	if i == start {
		return s.fail(i, "this is not a value")
	}
	return i
}
