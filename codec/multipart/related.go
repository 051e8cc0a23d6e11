// Package multipart reads and writes the multipart/related bodies of SBI
// messages (RFC 2387, RFC 2046 5.1, TS 29.540 6.1.2.4). Reading copies nothing
// and does not allocate.
package multipart

import "errors"

// MaxParts is the most parts that a body may have. No SBI operation that
// sbiproxy reads has more than three.
const MaxParts = 8

// ErrMediaType means that the Content-Type is not multipart/related.
var ErrMediaType = errors.New("the media type is not multipart/related")

var (
	errNoBoundary  = errors.New("the Content-Type has no boundary parameter")
	errNoDelimiter = errors.New("the boundary of the Content-Type does not start any line of the body")
	errUnclosed    = errors.New("the body ends before its closing boundary")
	errNoParts     = errors.New("the body has no parts")
	errManyParts   = errors.New("the body has more than 8 parts")
	errSameID      = errors.New("two parts have the same Content-ID")
	errNoStart     = errors.New("no part has the Content-ID that the start parameter names")
)

// Part is one part of a body that was read. Its fields share memory with that body.
type Part struct {
	// ContentID comes without angle brackets.
	ContentType, ContentID []byte
	Body                   []byte
}

// Related is a body that was read. It is meant to live on the stack.
type Related struct {
	parts       [MaxParts]Part
	count, root int
}

// Parse reads a body, given the value of its Content-Type header. A preamble
// and an epilogue are ignored. Lines end in CRLF, or in LF if the first
// boundary's line does.
func (r *Related) Parse(contentType string, body []byte) error {
	r.count, r.root = 0, 0
	boundary, start, err := parseContentType(contentType)
	if err != nil {
		return err
	}
	s := splitter{boundary: boundary, rest: body}
	if !s.skipPreamble() {
		return errNoDelimiter
	}
	for !s.closed {
		if err := r.add(&s); err != nil {
			return err
		}
	}
	switch {
	case r.count == 0:
		return errNoParts
	case start == "":
		return nil
	}
	if r.root = index(r, start); r.root < 0 {
		r.root = 0
		return errNoStart
	}
	return nil
}

func (r *Related) add(s *splitter) error {
	if r.count == MaxParts {
		return errManyParts
	}
	part := &r.parts[r.count]
	if err := s.readPart(part); err != nil {
		return err
	}
	if index(r, part.ContentID) >= 0 {
		return errSameID
	}
	r.count++
	return nil
}

// Parts returns the parts in the order of the body.
func (r *Related) Parts() []Part { return r.parts[:r.count] }

// Root returns the part that the start parameter names, or else the first.
func (r *Related) Root() Part { return r.parts[r.root] }

// Find returns the part, other than the root, that has a Content-ID. Angle
// brackets around id are ignored.
func (r *Related) Find(id []byte) (Part, bool) {
	if i := index(r, id); i >= 0 && i != r.root {
		return r.parts[i], true
	}
	return Part{}, false
}

func index[T string | []byte](r *Related, id T) int {
	id = withoutBrackets(id)
	for i := 0; i < r.count && len(id) > 0; i++ {
		if string(r.parts[i].ContentID) == string(id) {
			return i
		}
	}
	return -1
}
