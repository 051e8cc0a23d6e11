package member

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
)

// Codec turns values into stored bytes: a format number, and then the value. The
// zero Codec writes JSON as format 1.
type Codec[T any] struct {
	Format byte
	Append func(data []byte, v *T) []byte
	Decode func(format byte, data []byte, v *T) error
}

func (c Codec[T]) format() byte { return cmp.Or(c.Format, 1) }

// Marshal encodes a value that replaces previous, which may be nil. JSON members
// of previous that T does not know were written by a later version, and are kept.
func (c Codec[T]) Marshal(value *T, previous []byte) ([]byte, error) {
	if c.Append != nil {
		return c.Append(append(make([]byte, 0, 256), c.format()), value), nil
	}
	data, err := json.Marshal(value)
	if err == nil && len(previous) > 0 && previous[0] == c.format() {
		data = keepUnknown[T](data, previous[1:])
	}
	return append([]byte{c.format()}, data...), err
}

// Unmarshal refuses a later format, so as not to misread it.
func (c Codec[T]) Unmarshal(stored []byte) (*T, error) {
	if len(stored) == 0 {
		return nil, errors.New("it is empty")
	}
	value := new(T)
	switch format, data := stored[0], stored[1:]; {
	case format > c.format():
		return nil, fmt.Errorf("it has format %d, and this version of sbiproxy reads up to %d", format, c.format())
	case c.Decode != nil:
		return value, c.Decode(format, data, value)
	default:
		return value, json.Unmarshal(data, value)
	}
}

// unmarshalForRewrite also returns what Marshal needs as previous, which is nil
// where the value has all of the record.
func (c Codec[T]) unmarshalForRewrite(stored []byte) (value *T, previous []byte, err error) {
	if c.Decode == nil && len(stored) > 0 && stored[0] <= c.format() {
		strict := json.NewDecoder(bytes.NewReader(stored[1:]))
		strict.DisallowUnknownFields()
		if value = new(T); strict.Decode(value) == nil {
			return value, nil, nil
		}
	}
	value, err = c.Unmarshal(stored)
	return value, stored, err
}

// unreadableError is the fault of one record, not of the store.
type unreadableError struct {
	table string
	cause error
}

func (e *unreadableError) Error() string {
	return "reading a record of " + e.table + ": " + e.cause.Error()
}

func (e *unreadableError) Unwrap() error { return e.cause }
