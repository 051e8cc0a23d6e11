package sms

import "fmt"

// reader takes fields from a TPDU. After the first fault it returns zeros, so
// that a decoder reads as the layout in the specification does.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) failf(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
	r.rest = nil
}

func (r *reader) take(n int, field string) []byte {
	if n > len(r.rest) {
		r.failf("the TPDU ends early: %s needs %s, and finds %d", field, octets(n), len(r.rest))
		return make([]byte, n)
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) octet(field string) byte { return r.take(1, field)[0] }

// writer builds a message, and keeps the first fault.
type writer struct {
	b   []byte
	err error
}

func (w *writer) failf(format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf(format, args...)
	}
}

func (w *writer) octets(b ...byte) { w.b = append(w.b, b...) }

func (w *writer) result() ([]byte, error) {
	if w.err != nil {
		return nil, w.err
	}
	return w.b, nil
}

func octets(n int) string {
	if n == 1 {
		return "1 octet"
	}
	return fmt.Sprintf("%d octets", n)
}
