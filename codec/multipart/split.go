package multipart

import "bytes"

// splitter cuts a body at its delimiter lines.
type splitter struct {
	boundary string
	rest     []byte
	// bareLF is set where lines end in LF alone. A CR before one is then content.
	bareLF bool
	closed bool
}

func (s *splitter) skipPreamble() bool {
	for {
		if n := s.delimiter(s.rest); n > 0 {
			s.bareLF = s.rest[n-2] != '\r'
			s.rest = s.rest[n:]
			return true
		}
		end := bytes.IndexByte(s.rest, '\n')
		if end < 0 {
			return false
		}
		s.rest = s.rest[end+1:]
	}
}

// readPart reads headers up to an empty line, then content up to the next
// delimiter. A part may lack either.
func (s *splitter) readPart(part *Part) error {
	*part = Part{}
	b, from := s.rest, 0
	// Nearly every JSON part begins so.
	const name, usual = "Content-Type: ", "Content-Type: application/json\r\n"
	if len(b) > len(usual) && string(b[:len(usual)]) == usual && b[len(usual)] == '\r' {
		part.ContentType, from = b[len(name):len(usual)-2], len(usual)
	}
	for {
		end := endOfHeader(b, from)
		if end < 0 {
			return errUnclosed
		}
		line := b[from:end]
		isEmpty := len(line) == 0 || len(line) == 1 && line[0] == '\r'
		if !isEmpty {
			if err := part.takeHeader(line); err != nil {
				return err
			}
		}
		if from = end + 1; s.endsPart(b, end) {
			return nil
		}
		if isEmpty {
			return s.readContent(part, b[from:])
		}
	}
}

// endOfHeader finds the line feed that ends a header, after its folded lines, or an empty line.
func endOfHeader(b []byte, from int) int {
	switch {
	case from < len(b) && b[from] == '\n':
		return from
	case from+1 < len(b) && b[from] == '\r' && b[from+1] == '\n':
		return from + 1
	}
	for {
		i := bytes.IndexByte(b[from:], '\n')
		if i < 0 {
			return -1
		}
		if from += i + 1; from == len(b) || b[from] != ' ' && b[from] != '\t' {
			return from - 1
		}
	}
}

func (s *splitter) readContent(part *Part, b []byte) error {
	for from := 0; ; {
		i := bytes.IndexByte(b[from:], '\n')
		if i < 0 {
			return errUnclosed
		}
		end := from + i
		if from = end + 1; s.endsPart(b, end) {
			if !s.bareLF {
				end-- // the delimiter owns the line end before it
			}
			part.Body = b[:end:end]
			return nil
		}
	}
}

// endsPart reports whether a delimiter follows the line feed at b[i], and moves past it.
func (s *splitter) endsPart(b []byte, i int) bool {
	return i+1 < len(b) && b[i+1] == '-' && s.passDelimiter(b, i)
}

func (s *splitter) passDelimiter(b []byte, i int) bool {
	if !s.bareLF && (i == 0 || b[i-1] != '\r') {
		return false
	}
	n := s.delimiter(b[i+1:])
	if n > 0 {
		s.rest = b[i+1+n:]
	}
	return n > 0
}

// delimiter returns the length of the delimiter line that b starts with, or 0.
// A line that merely starts like one is content.
func (s *splitter) delimiter(b []byte) int {
	n := 2 + len(s.boundary)
	if len(b) < n || b[0] != '-' || b[1] != '-' || string(b[2:n]) != s.boundary {
		return 0
	}
	closing := len(b) >= n+2 && b[n] == '-' && b[n+1] == '-'
	if closing {
		n += 2
	}
	for n < len(b) && (b[n] == ' ' || b[n] == '\t') {
		n++
	}
	switch {
	case n == len(b) && closing:
	case n+1 < len(b) && b[n] == '\r' && b[n+1] == '\n':
		n += 2
	case n < len(b) && b[n] == '\n':
		n++
	default:
		return 0
	}
	s.closed = closing
	return n
}
