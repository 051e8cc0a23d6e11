package model

import (
	"bytes"
	"math/bits"
	"reflect"
	"strconv"
	"strings"
	"sync"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Decode fills the value that v points to from JSON text, by the rules in the
// package's comment. Nothing in it shares memory with data.
func Decode(data []byte, v any) *sbi.Problem { return Reader{}.Decode(data, v) }

// decoder reads text that the scanner has accepted, so that a fault of syntax
// always wins over one of schema, and nothing here has to expect one.
type decoder struct {
	scanner
	faults faults
	// count is the number of faults, reported or not.
	count int
	// items is the number of items in all arrays and maps so far.
	items int
	path  []pathStep
	// optional counts the optional attributes that enclose the current value.
	optional int
	// lenient counts those of them whose faults are not reported.
	lenient int
	// parts is set for a multipart body.
	parts    multipart.Related
	hasParts bool
}

// pathStep is a member's name or, where that is nil, an item's index.
type pathStep struct {
	name  []byte
	index int
}

var decoders = sync.Pool{New: func() any { return new(decoder) }}

func (d *decoder) release() {
	clear(d.path[:cap(d.path)])
	*d = decoder{path: d.path[:0]}
	decoders.Put(d)
}

func (d *decoder) run(data []byte, maxDepth int, v any) *sbi.Problem {
	d.scanner = newScanner(data, maxDepth)
	start := d.space(0)
	if problem := d.finish(d.value(start)); problem != nil {
		return problem
	}
	target := reflect.ValueOf(v).Elem()
	d.read(start, target, schemaOf(target.Type()), &noRules)
	return d.faults.problem
}

var pointerEscaper = strings.NewReplacer("~", "~0", "/", "~1")

// report records a fault of the current value, or of its member. Whatever lies
// inside an optional attribute is a fault of that attribute.
func (d *decoder) report(g severity, member, reason string) {
	if d.count++; d.optional > 0 {
		g = min(g, optionalIncorrect)
	}
	if d.lenient > 0 || d.faults.full(g) {
		return
	}
	var pointer strings.Builder
	for _, step := range d.path {
		if step.name == nil {
			pointer.WriteString("/" + strconv.Itoa(step.index))
		} else {
			pointer.WriteString("/" + pointerEscaper.Replace(string(step.name[:min(len(step.name), longestPointer)])))
		}
	}
	if member != "" {
		pointer.WriteString("/" + member)
	}
	d.faults.add(g, pointer.String(), reason)
}

func (d *decoder) incorrect(reason string) {
	if reason != "" {
		d.report(mandatoryIncorrect, "", reason)
	}
}

// read fills v from the value at i, and returns the offset after it.
func (d *decoder) read(i int, v reflect.Value, s *schema, r *rules) (end int) {
	before := d.count
	switch s.form {
	case formPointer:
		v.Set(reflect.New(v.Type().Elem()))
		end = d.read(i, v.Elem(), s.elem, r)
	case formNullable:
		isNull := d.at(i) == 'n'
		v.Field(1).SetBool(true)
		v.Field(2).SetBool(isNull)
		if isNull {
			return d.value(i)
		}
		end = d.read(i, v.Field(0), s.elem, r)
	case formVerbatim:
		end = d.read(i, v.Field(0), s.elem, r)
		v.Field(1).SetBytes(bytes.Clone(d.data[i:end]))
	case formStruct, formMap, formSlice:
		end = d.readContainer(i, v, s, r)
	default:
		end = d.value(i)
		d.incorrect(setScalar(d.data[i:end], v, s.form, r))
	}
	if s.validates && d.count == before {
		if err := v.Addr().Interface().(validator).Validate(); err != nil {
			d.incorrect(err.Error())
		}
	}
	return end
}

func (d *decoder) readContainer(i int, v reflect.Value, s *schema, r *rules) int {
	opener := byte('{')
	if s.form == formSlice {
		opener = '['
	}
	switch {
	case d.at(i) != opener:
		d.incorrect(mustBe(opener))
		return d.value(i)
	case s.form == formStruct:
		return d.readStruct(i, v, s, r)
	case s.form == formMap:
		i = d.readMap(i, v, s, r)
	default:
		i = d.readSlice(i, v, s, r)
	}
	d.incorrect(r.outOfBounds(int64(v.Len()), " item(s)"))
	return i
}

func (d *decoder) readAt(step pathStep, i int, v reflect.Value, s *schema, r *rules) int {
	d.path = append(d.path, step)
	i = d.read(i, v, s, r)
	d.path = d.path[:len(d.path)-1]
	return i
}

func (d *decoder) readStruct(i int, v reflect.Value, s *schema, r *rules) int {
	var present uint64
	before := d.count
	i, more := d.open(i, '}')
	for more {
		var name []byte
		name, i = d.name(i, nil)
		n := 0
		for n < len(s.fields) && s.fields[n].name != string(name) {
			n++
		}
		if n == len(s.fields) {
			i = d.value(i)
		} else {
			i, present = d.readField(name, i, v, &s.fields[n]), present|1<<n
		}
		i, more = d.next(i, '}')
	}
	d.checkPresence(s, present)
	if d.hasParts && d.count == before && v.Type() == reflect.TypeFor[RefToBinaryData]() {
		d.resolve(v.Addr().Interface().(*RefToBinaryData), r)
	}
	return i
}

func (d *decoder) readField(name []byte, i int, parent reflect.Value, f *field) int {
	if f.rules.lenient {
		return d.readLenient(i, parent.FieldByIndex(f.index), f)
	}
	enclosing := d.optional
	if !f.rules.required && !f.rules.oneOf {
		d.optional++
	}
	i = d.readAt(pathStep{name: name}, i, parent.FieldByIndex(f.index), f.schema, &f.rules)
	d.optional = enclosing
	return i
}

// readLenient takes a faulty attribute for an absent one (TS 29.500 5.2.7.2).
func (d *decoder) readLenient(i int, v reflect.Value, f *field) int {
	before := d.count
	d.lenient++
	i = d.read(i, v, f.schema, &f.rules)
	d.lenient--
	if d.count != before {
		v.SetZero()
		d.count = before
	}
	return i
}

func (d *decoder) checkPresence(s *schema, present uint64) {
	for missing := s.required &^ present; missing != 0; missing &= missing - 1 {
		d.report(mandatoryMissing, s.fields[bits.TrailingZeros64(missing)].name, reasonMissing)
	}
	given := s.oneOf & present
	if s.oneOf == 0 || bits.OnesCount64(given) == 1 {
		return
	}
	var choices []string
	for _, f := range s.fields {
		if f.rules.oneOf {
			choices = append(choices, f.name)
		}
	}
	list := strings.Join(choices, ", ")
	if given == 0 {
		d.report(mandatoryMissing, choices[0], "is missing: one of "+list+" is needed")
	} else {
		d.report(mandatoryIncorrect, s.fields[bits.Len64(given)-1].name, "is one too many: only one of "+list+" is allowed")
	}
}

func (d *decoder) resolve(ref *RefToBinaryData, r *rules) {
	part, _ := d.parts.Find([]byte(ref.ContentID))
	switch ref.Data = part.Body; {
	case len(ref.Data) > 0:
	case r.sms:
		d.report(partMissing, "contentId", reasonNoPart)
	default:
		d.report(mandatoryIncorrect, "contentId", reasonNoPart)
	}
}

// mostItems bounds a body's arrays and maps together: "{}," is three octets, and the struct
// made for it may be hundreds.
const mostItems = 1 << 14

func (d *decoder) readSlice(i int, v reflect.Value, s *schema, r *rules) int {
	v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	start := i
	i, more := d.open(i, ']')
	for n := 0; more; n++ {
		if d.items++; d.items > mostItems {
			return d.abandon(start)
		}
		v.Grow(1)
		v.SetLen(n + 1)
		i, more = d.next(d.readAt(pathStep{index: n}, i, v.Index(n), s.elem, r.items), ']')
	}
	return i
}

func (d *decoder) readMap(i int, v reflect.Value, s *schema, r *rules) int {
	v.Set(reflect.MakeMap(v.Type()))
	start := i
	i, more := d.open(i, '}')
	for more {
		if d.items++; d.items > mostItems {
			return d.abandon(start)
		}
		var name []byte
		name, i = d.name(i, nil)
		item := reflect.New(v.Type().Elem()).Elem()
		i, more = d.next(d.readAt(pathStep{name: name}, i, item, s.elem, r.items), '}')
		v.SetMapIndex(reflect.ValueOf(string(name)).Convert(v.Type().Key()), item)
	}
	return i
}

// abandon skips the open array or map that starts at start.
func (d *decoder) abandon(start int) int {
	d.incorrect("takes the body past " + strconv.Itoa(mostItems) + " items in all")
	d.room++
	return d.value(start)
}
