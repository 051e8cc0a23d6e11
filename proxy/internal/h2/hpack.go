package h2

import (
	"bytes"
	"cmp"
	"strconv"

	"golang.org/x/net/http2/hpack"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const tableSize = 4096

type decoder struct {
	hpack *hpack.Decoder
	into  *block
}

func (d *decoder) init() {
	d.hpack = hpack.NewDecoder(tableSize, func(f hpack.HeaderField) {
		k := kindOfName(f.Name)
		if !validValue(f.Value) {
			k = kindBadValue
		}
		d.into.add(f.Name, f.Value, k)
	})
}

func (d *decoder) decode(p []byte, b *block) error {
	d.into = b
	if _, err := d.hpack.Write(p); err != nil {
		return err
	}
	return d.hpack.Close()
}

type encoder struct {
	hpack *hpack.Encoder
	buf   bytes.Buffer
}

func (e *encoder) init() { e.hpack = hpack.NewEncoder(&e.buf) }

func (e *encoder) setLimit(size uint32) { e.hpack.SetMaxDynamicTableSize(size) }

func (e *encoder) encode(m *sbi.Message) []byte {
	e.buf.Reset()
	if m.Status != 0 {
		e.field(":status", strconv.Itoa(m.Status))
	} else {
		e.field(":method", m.Method)
		e.field(":scheme", cmp.Or(m.Scheme, "http"))
		if m.Authority != "" {
			e.field(":authority", m.Authority)
		}
		e.field(":path", m.Path)
	}
	for _, f := range m.Header {
		e.field(f.Name, f.Value)
	}
	return e.buf.Bytes()
}

func (e *encoder) field(name, value string) {
	_ = e.hpack.WriteField(hpack.HeaderField{Name: name, Value: value})
}
