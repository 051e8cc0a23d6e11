package model

import (
	"encoding"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// form says how a Go type is read.
type form uint8

const (
	formString form = iota
	formBool
	formInt
	formUint
	formFloat
	formBase64
	formText
	formStruct
	formSlice
	formMap
	formPointer
	formNullable
	formVerbatim
	// formForeign is left to encoding/json, as json.RawMessage is.
	formForeign
)

// schema is what reflection found out about a type, once.
type schema struct {
	form      form
	elem      *schema
	fields    []field
	validates bool
	// required and oneOf have a bit for each field with that rule.
	required, oneOf uint64
}

type field struct {
	name   string
	index  []int
	schema *schema
	rules  rules
}

type rules struct {
	required, oneOf, sms bool
	lenient              bool
	min, max             int64
	enum                 []string
	pattern              *regexp.Regexp
	// items are the rules for what an array or a map holds.
	items *rules
}

type validator interface{ Validate() error }

// wrapper is a Nullable or a Verbatim, whose first field is the value.
type wrapper interface{ wrapperForm() form }

var (
	noRules = parseRules("")
	schemas sync.Map // reflect.Type to *schema
)

func schemaOf(t reflect.Type) *schema {
	s, known := schemas.Load(t)
	if !known {
		s, _ = schemas.LoadOrStore(t, compiler{}.compile(t))
	}
	return s.(*schema)
}

// compiler remembers the types under way, so that a type may contain itself.
type compiler map[reflect.Type]*schema

func (c compiler) compile(t reflect.Type) *schema {
	if s, known := c[t]; known {
		return s
	}
	s := &schema{form: formOf(t)}
	c[t] = s
	_, s.validates = reflect.New(t).Interface().(validator)
	switch s.form {
	case formPointer, formSlice, formMap:
		s.elem = c.compile(t.Elem())
	case formNullable, formVerbatim:
		s.elem = c.compile(t.Field(0).Type)
	case formStruct:
		c.addFields(s, t, nil)
	}
	return s
}

func formOf(t reflect.Type) form {
	switch v := reflect.New(t).Interface().(type) {
	case wrapper:
		return v.wrapperForm()
	case encoding.TextUnmarshaler:
		return formText
	case json.Unmarshaler:
		return formForeign
	}
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String:
		return formString
	case t.Kind() == reflect.Bool:
		return formBool
	case zero.CanInt():
		return formInt
	case zero.CanUint():
		return formUint
	case zero.CanFloat():
		return formFloat
	case t.Kind() == reflect.Struct:
		return formStruct
	case t.Kind() == reflect.Pointer:
		return formPointer
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return formBase64
	case t.Kind() == reflect.Slice:
		return formSlice
	case t.Kind() == reflect.Map && t.Key().Kind() == reflect.String:
		return formMap
	}
	return formForeign
}

func (c compiler) addFields(s *schema, t reflect.Type, within []int) {
	for i := range t.NumField() {
		f, index := t.Field(i), append(slices.Clone(within), i)
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		switch {
		case f.Anonymous && name == "" && f.Type.Kind() == reflect.Struct:
			c.addFields(s, f.Type, index)
		case !f.IsExported() || name == "-":
		case name == "" || len(s.fields) == 64:
			panic(fmt.Sprintf("model: %v.%s needs a json tag, and to be among the first 64 fields", t, f.Name))
		default:
			r := parseRules(f.Tag)
			if r.required {
				s.required |= 1 << len(s.fields)
			}
			if r.oneOf {
				s.oneOf |= 1 << len(s.fields)
			}
			s.fields = append(s.fields, field{name, index, c.compile(f.Type), r})
		}
	}
}

// parseRules panics on a bad tag: that is a fault in the program, which the
// first test of the type shows.
func parseRules(tag reflect.StructTag) rules {
	r := rules{min: math.MinInt64, max: math.MaxInt64}
	for rule := range strings.SplitSeq(tag.Get("check"), ",") {
		var err error
		switch name, value, _ := strings.Cut(rule, "="); name {
		case "":
		case "required":
			r.required = true
		case "oneof":
			r.oneOf = true
		case "lenient":
			r.lenient = true
		case "sms":
			r.sms = true
		case "min":
			r.min, err = strconv.ParseInt(value, 10, 64)
		case "max":
			r.max, err = strconv.ParseInt(value, 10, 64)
		case "enum":
			r.enum = strings.Split(value, "|")
		default:
			err = strconv.ErrSyntax
		}
		if err != nil {
			panic(fmt.Sprintf("model: bad rule %q in the tag %s", rule, tag))
		}
	}
	if pattern := tag.Get("pattern"); pattern != "" {
		r.pattern = regexp.MustCompile(pattern)
	}
	r.items = &rules{min: math.MinInt64, max: math.MaxInt64, enum: r.enum, pattern: r.pattern}
	r.items.items = r.items
	return r
}

// outOfBounds words the fault of a number, or of a count of unit, if it has one.
func (r *rules) outOfBounds(n int64, unit string) string {
	verb := "be"
	if unit != "" {
		verb = "have"
	}
	switch {
	case n < r.min:
		return fmt.Sprintf("must %s at least %d%s", verb, r.min, unit)
	case n > r.max:
		return fmt.Sprintf("must %s at most %d%s", verb, r.max, unit)
	}
	return ""
}
