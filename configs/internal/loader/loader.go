// Package loader fills a struct of settings from YAML and the environment, and
// reports each fault with its place and how to correct it. A field with a yaml
// tag is a key, and a struct of such fields is a section.
package loader

import (
	"reflect"
	"strings"
	"time"

	"github.com/caarlos0/env/v11"
)

// MaxFileSize stops a wrong path, such as a device, from filling the memory.
const MaxFileSize = 4 << 20

// Schema is what the loader cannot learn from the types. A function that
// takes a value gets a pointer to each in turn, the inner before the outer.
type Schema struct {
	SetDefaults func(value any)
	// Respell may rewrite the text of a key's value before its type reads it.
	Respell func(key, text string) string
	// Expand writes out short forms, before validation.
	Expand   func(r Report)
	Validate func(value any, r Report)
	// Secret reports whether the value may be read from the file that NAME_FILE names.
	Secret func(value any) bool
}

// Load fills the struct that settings points to. Errors call the text by name,
// and environ has the form of os.Environ.
func (s Schema) Load(settings any, name string, text []byte, environ []string) (warnings []string, err error) {
	l := &loader{schema: s, file: name, root: reflect.ValueOf(settings).Elem(), origins: map[string]origin{}, environment: env.ToMap(environ)}
	l.applyDefaults(l.root)
	if document := l.parseYAML(text); document != nil {
		l.decode("", document, l.root)
	} else if name != "" {
		l.warn(origin{}, "", "the file holds no settings, so the defaults apply")
	}
	l.applyEnvironment()
	// A value that could not be read would only be reported again as missing.
	if len(l.faults) == 0 {
		s.Expand(Report{l, ""})
		walk("", l.root, func(path string, v reflect.Value) { s.Validate(v.Addr().Interface(), Report{l, path}) })
	}
	if len(l.faults) > 0 {
		return nil, l.err()
	}
	return l.warnings, nil
}

// loader is the state of one Load.
type loader struct {
	schema      Schema
	file        string
	root        reflect.Value
	origins     map[string]origin // by key path, for the keys that were given
	environment map[string]string
	referenced  []string // the variables that the file names
	faults      []fault
	warnings    []string
	decoded     int // YAML nodes so far, counting each use of an alias
}

// set stores the text of a key's value in v.
func (l *loader) set(at origin, key string, v reflect.Value, text string) {
	if err := setScalar(v, l.schema.Respell(key, strings.TrimSpace(text))); err != nil {
		l.fail(at, key, "%v", err)
	} else if d, ok := v.Interface().(time.Duration); ok && strings.HasSuffix(text, "M") {
		l.warn(at, key, "%s is read as %v, in minutes; write m for minutes, or 30d for a month", text, d)
	}
}

// applyDefaults fills in a new value. An outer section may overrule the
// defaults of those inside it.
func (l *loader) applyDefaults(v reflect.Value) {
	walk("", v, func(_ string, v reflect.Value) { l.schema.SetDefaults(v.Addr().Interface()) })
}
