package smsc

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// The centre's records are read or written for every message, so they are binary:
// single octets, varints, and texts after their lengths.

func appendText[T string | []byte](data []byte, text T) []byte {
	return append(binary.AppendUvarint(data, uint64(len(text))), text...)
}

// appendTime keeps milliseconds, and writes 0 for the zero time.
func appendTime(data []byte, t time.Time) []byte {
	if t.IsZero() {
		return append(data, 0)
	}
	return binary.AppendUvarint(data, uint64(max(t.UnixMilli(), 1)))
}

func appendAddress(data []byte, a sms.Address) []byte {
	return appendText(append(data, byte(a.Type), a.Plan), a.Value)
}

// packFlags puts the first flag in the lowest bit.
func packFlags(flags ...bool) (octet byte) {
	for i, set := range flags {
		if set {
			octet |= 1 << i
		}
	}
	return octet
}

var errDamaged = errors.New("it ends before its fields do")

// decoder returns zeros after the first fault.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) take(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.rest, d.err = nil, errDamaged
	}
	if n == 0 || d.err != nil {
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) octet() byte {
	if b := d.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (d *decoder) uvarint() uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		d.rest, d.err = nil, errDamaged
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) bytes() []byte { return d.take(d.uvarint()) }
func (d *decoder) text() string  { return string(d.bytes()) }

func (d *decoder) time() time.Time {
	if ms := d.uvarint(); ms != 0 {
		return time.UnixMilli(int64(ms))
	}
	return time.Time{}
}

func (d *decoder) address() sms.Address {
	return sms.Address{Type: sms.NumberType(d.octet()), Plan: d.octet(), Value: d.text()}
}

func (d *decoder) flags(flags ...*bool) {
	octet := d.octet()
	for i, flag := range flags {
		*flag = octet&(1<<i) != 0
	}
}
