package member

import (
	"bytes"
	"cmp"
	"encoding/json"
	"reflect"
	"strings"
	"sync"
)

// keepUnknown adds to data, the JSON of a T, the members of previous that T has no
// field for. It follows nested structs, but not lists or maps, whose elements may
// have changed places. So a later version adds no field there within a format.
func keepUnknown[T any](data, previous []byte) []byte {
	return mergeUnknown(reflect.TypeFor[T](), data, previous)
}

func mergeUnknown(t reflect.Type, data, previous []byte) []byte {
	fields := jsonFields(t)
	var old, current map[string]json.RawMessage
	if fields == nil || bytes.Equal(data, previous) || json.Unmarshal(previous, &old) != nil {
		return data
	}
	changed := false
	for name, value := range old {
		field, known := fields[strings.ToLower(name)]
		if known && jsonFields(field) == nil {
			continue
		}
		if current == nil && (json.Unmarshal(data, &current) != nil || current == nil) {
			return data
		}
		if known {
			value = mergeUnknown(field, current[name], value)
		}
		if !bytes.Equal(value, current[name]) {
			current[name], changed = value, true
		}
	}
	if changed {
		data, _ = json.Marshal(current) // its members are valid JSON
	}
	return data
}

var fieldsByType sync.Map // of reflect.Type to map[string]reflect.Type

// jsonFields returns the types of a struct's members by their names in lower case,
// or nil for a type that encoding/json does not write field by field.
func jsonFields(t reflect.Type) map[string]reflect.Type {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		return nil
	}
	if fields, ok := fieldsByType.Load(t); ok {
		return fields.(map[string]reflect.Type)
	}
	var fields map[string]reflect.Type
	if !reflect.PointerTo(t).Implements(reflect.TypeFor[json.Marshaler]()) {
		fields = map[string]reflect.Type{}
		for _, f := range reflect.VisibleFields(t) {
			name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
			fields[strings.ToLower(cmp.Or(name, f.Name))] = f.Type
		}
	}
	fieldsByType.Store(t, fields)
	return fields
}
