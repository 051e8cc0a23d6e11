package history

import (
	"bytes"
	"cmp"
	"compress/flate"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
)

// A stored batch is the format byte, and then in DEFLATE: the node's name, the time of
// the first entry, and the entries. An entry is the nanoseconds since the one before, and
// what appendEntry writes. Numbers are uvarints, and a string follows its length.
const format = 1

// The bounds of one entry.
const (
	maxFieldBytes = 300
	maxTextBytes  = 2000
	maxAttempts   = 16
)

func fieldsOf(e *journal.Entry) [13]*string {
	return [...]*string{&e.NF, &e.Direction, &e.Outcome, &e.Cause, &e.Detail, &e.SUPI, &e.GPSI, &e.From, &e.To, &e.ID, &e.Application, &e.Operation, &e.Peer}
}

func appendString(b []byte, s string, limit int) []byte {
	s = s[:min(len(s), limit)]
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func appendEntry(b []byte, e *journal.Entry, withText bool) []byte {
	size, text := readContent(e, withText)
	for _, field := range fieldsOf(e) {
		b = appendString(b, *field, maxFieldBytes)
	}
	b = appendString(b, text, maxTextBytes)
	attempts := e.Attempts[max(len(e.Attempts)-maxAttempts, 0):]
	for _, n := range [...]int64{int64(e.Stage), int64(size), max(e.Took.Microseconds(), 0), int64(len(attempts))} {
		b = binary.AppendUvarint(b, uint64(n))
	}
	for _, a := range attempts {
		b = binary.AppendUvarint(b, uint64(a.Time.UnixMilli()))
		b = appendString(appendString(appendString(b, a.Outcome, maxFieldBytes), a.Peer, maxFieldBytes), a.Detail, maxFieldBytes)
	}
	return b
}

// readContent returns the size of an entry's content, and its text if that is wanted. From an RPDU it fills in the other party.
func readContent(e *journal.Entry, withText bool) (size int, text string) {
	if len(e.RPDU) > 0 {
		summary, err := sms.Peek(e.RPDU)
		if err != nil || summary.RP != sms.RPData {
			return 0, ""
		}
		var data sms.UserData
		switch tpdu, _ := sms.DecodeTPDU(summary.TPDU, summary.Direction); tpdu := tpdu.(type) {
		case *sms.Submit:
			e.To, data = cmp.Or(e.To, tpdu.Destination.String()), tpdu.UserData
		case *sms.Deliver:
			e.From, data = tpdu.Originator.String(), tpdu.UserData
		case *sms.StatusReport:
			e.Direction = journal.Report
		}
		if withText {
			text = textOf(data)
		}
		return len(summary.TPDU), text
	}
	if withText {
		text = hex.EncodeToString(e.Data[:min(len(e.Data), maxTextBytes/2)])
	}
	for _, part := range e.Parts {
		if size += len(part.Octets); withText && len(text) < maxTextBytes {
			data, _ := part.Unpack() // the centre has checked it
			text += textOf(data)
		}
	}
	return size + len(e.Data), text
}

func textOf(data sms.UserData) string {
	if text, ok := data.Text(); ok {
		return text
	}
	return hex.EncodeToString(data.Data)
}

// compressor is made at its first use, since it is large.
type compressor struct{ writer *flate.Writer }

// pack ignores errors, as it writes to memory.
func (c *compressor) pack(node string, b *batch) []byte {
	out := bytes.NewBuffer([]byte{format})
	if c.writer == nil {
		c.writer, _ = flate.NewWriter(nil, flate.BestSpeed)
	}
	c.writer.Reset(out)
	_, _ = c.writer.Write(binary.AppendUvarint(appendString(nil, node, maxFieldBytes), uint64(b.first)))
	_, _ = c.writer.Write(b.entries)
	_ = c.writer.Close()
	return bytes.Clone(out.Bytes()) // a store in memory keeps the spare capacity too
}

var errUnreadable = errors.New("a batch is damaged, or of a later format")

// decompressor reuses its buffers, so a result is valid until the next call.
type decompressor struct {
	reader io.ReadCloser
	out    bytes.Buffer
}

func (d *decompressor) unpack(value []byte) ([]byte, error) {
	if len(value) == 0 || value[0] != format {
		return nil, errUnreadable
	}
	if in := bytes.NewReader(value[1:]); d.reader == nil {
		d.reader = flate.NewReader(in)
	} else {
		_ = d.reader.(flate.Resetter).Reset(in, nil) // it cannot fail
	}
	d.out.Reset()
	if _, err := d.out.ReadFrom(io.LimitReader(d.reader, 2*maxBatchBytes)); err != nil {
		return nil, errUnreadable
	}
	return d.out.Bytes(), nil
}

// record is a stored entry. Its strings share the memory of its whole batch.
type record struct {
	journal.Entry
	time       int64
	node, text string
	size       int
}

type decoder struct {
	rest   string
	failed bool
}

func (d *decoder) number() int64 {
	n, size := binary.Uvarint([]byte(d.rest[:min(len(d.rest), binary.MaxVarintLen64)]))
	if size <= 0 || int64(n) < 0 {
		d.rest, d.failed = "", true
		return 0
	}
	d.rest = d.rest[size:]
	return int64(n)
}

func (d *decoder) string() (s string) {
	if n := d.number(); n > int64(len(d.rest)) {
		d.rest, d.failed = "", true
	} else {
		s, d.rest = d.rest[:n], d.rest[n:]
	}
	return s
}

// decodeBatch calls each with the entries of an unpacked batch, oldest first, in one reused record.
func decodeBatch(data []byte, each func(*record)) error {
	d := decoder{rest: string(data)}
	r := record{node: d.string(), time: d.number()}
	for d.rest != "" {
		r.time += d.number()
		for _, field := range fieldsOf(&r.Entry) {
			*field = d.string()
		}
		r.text, r.Stage, r.size, r.Took, r.Attempts = d.string(), journal.Stage(d.number()), int(d.number()), time.Duration(d.number())*time.Microsecond, nil
		for range min(d.number(), maxAttempts) {
			r.Attempts = append(r.Attempts, journal.Attempt{Time: time.UnixMilli(d.number()).UTC(), Outcome: d.string(), Peer: d.string(), Detail: d.string()})
		}
		if !d.failed {
			each(&r)
		}
	}
	if d.failed {
		return errUnreadable
	}
	return nil
}

// detach lets go of the batch, and mends a character that a field's bound has cut.
func (r *record) detach() {
	own := func(s *string) { *s = strings.Clone(strings.ToValidUTF8(*s, "\uFFFD")) }
	for _, field := range fieldsOf(&r.Entry) {
		own(field)
	}
	own(&r.node)
	own(&r.text)
	for i := range r.Attempts {
		own(&r.Attempts[i].Outcome)
		own(&r.Attempts[i].Peer)
		own(&r.Attempts[i].Detail)
	}
}
