package loader

import (
	"fmt"
	"reflect"
	"strings"
)

// field is one key of a section.
type field struct {
	key   string
	value reflect.Value
}

// fieldsOf lists the keys of a section, in the order of its struct.
func fieldsOf(section reflect.Value) []field {
	var fields []field
	for i := range section.NumField() {
		if key := section.Type().Field(i).Tag.Get("yaml"); key != "" {
			fields = append(fields, field{key, section.Field(i)})
		}
	}
	return fields
}

// walk visits v and all below it, the inner before the outer. A list of
// scalars is visited as one value.
func walk(path string, v reflect.Value, visit func(path string, v reflect.Value)) {
	switch {
	case isLeaf(v.Type()):
	case v.Kind() == reflect.Struct:
		for _, f := range fieldsOf(v) {
			walk(joinKey(path, f.key), f.value, visit)
		}
	default:
		for i := range v.Len() {
			walk(IndexKey(path, i), v.Index(i), visit)
		}
	}
	visit(path, v)
}

// isLeaf reports whether t is a scalar or a list of scalars.
func isLeaf(t reflect.Type) bool {
	return isScalar(t) || t.Kind() == reflect.Slice && isScalar(t.Elem())
}

func isSection(t reflect.Type) bool { return t.Kind() == reflect.Struct && !isScalar(t) }

func joinKey(path, key string) string {
	if path == "" || key == "" {
		return path + key
	}
	return path + "." + key
}

// IndexKey names an entry of a list.
func IndexKey(path string, i int) string { return fmt.Sprintf("%s[%d]", path, i) }

// ParentKey returns the section or list that holds path, or "" at the top.
func ParentKey(path string) string { return path[:max(0, strings.LastIndexAny(path, ".["))] }
