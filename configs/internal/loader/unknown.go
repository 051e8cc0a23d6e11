package loader

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/sbiproxy/sbiproxy/configs/internal/suggest"
)

func keysOf(fields []field) []string {
	var keys []string
	for _, f := range fields {
		keys = append(keys, f.key)
	}
	return keys
}

// failUnknown reports a key that the section lacks, with the likeliest mend.
func (l *loader) failUnknown(at origin, path, name string, fields []field) {
	if len(l.faults) >= MaxFaultsShown { // it is only counted
		l.fail(at, path, "unknown key")
		return
	}
	key := joinKey(path, strings.Trim(fmt.Sprintf("%+.60q", name), `"`))
	near, isNear := suggest.Nearest(name, keysOf(fields))
	space, hasOtherSpace := otherSpace(name)
	switch homes := l.homesOf(name); {
	case hasOtherSpace:
		l.fail(at, path, otherSpaceFault, space)
	case strings.Contains(name, ":"):
		l.fail(at, path, notKeyAndValue)
	case isNear:
		l.fail(at, key, "unknown key; did you mean %q?", near)
	case len(homes) > 0:
		l.fail(at, key, "unknown key here; check its indentation, as it belongs at %s", strings.Join(homes, " or "))
	default:
		l.fail(at, key, "unknown key; the keys here are %s", suggest.List(keysOf(fields)))
	}
}

// homesOf returns the places where a key of this name exists.
func (l *loader) homesOf(name string) []string {
	var homes []string
	for _, path := range KeyPaths("", l.root.Type()) {
		if path == name {
			homes = append(homes, "the top level")
		} else if strings.HasSuffix("."+path, "."+name) {
			homes = append(homes, path)
		}
	}
	return homes
}

// KeyPaths lists every key below a type, with [] for the entries of a list.
func KeyPaths(path string, t reflect.Type) []string {
	if isLeaf(t) {
		return nil
	}
	if t.Kind() == reflect.Slice {
		return KeyPaths(path+"[]", t.Elem())
	}
	var paths []string
	for _, f := range fieldsOf(reflect.New(t).Elem()) {
		key := joinKey(path, f.key)
		paths = append(append(paths, key), KeyPaths(key, f.value.Type())...)
	}
	return paths
}
