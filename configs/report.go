package configs

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// origin is where a value came from: a line of the file, or a variable.
type origin struct {
	line     int
	variable string
}

// fault is one thing wrong with the settings.
type fault struct {
	origin
	key, text string
}

const maxFaultsShown = 20

func (l *loader) fail(at origin, key, format string, args ...any) {
	l.faults = append(l.faults, fault{at, key, fmt.Sprintf(format, args...)})
}

// describe words a fault as compilers do, so that editors can jump to it.
func (l *loader) describe(f fault) string {
	place := l.file
	switch {
	case f.variable != "":
		place = f.variable
	case f.line > 0:
		place = fmt.Sprintf("%s:%d", l.file, f.line)
	}
	return strings.Join(slices.DeleteFunc([]string{place, f.key, f.text}, func(s string) bool { return s == "" }), ": ")
}

func (l *loader) err() error {
	slices.SortStableFunc(l.faults, func(a, b fault) int { return cmp.Compare(a.line, b.line) })
	var lines []string
	for _, f := range l.faults[:min(len(l.faults), maxFaultsShown)] {
		lines = append(lines, l.describe(f))
	}
	if more := len(l.faults) - len(lines); more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	return errors.New(strings.Join(lines, "\n"))
}

// report is what a section's validate method complains to. Keys are relative
// to the section, such as "queue" or "rules[2].priority"; "" is the section.
// Inner sections are validated before outer ones, and r.config is all of them.
type report struct {
	*loader
	path string
}

// fail refuses the settings. The text says what is wrong, then how to mend it.
func (r report) fail(key, format string, args ...any) {
	r.faults = append(r.faults, r.fault(key, format, args...))
}

// warn accepts the settings, with a remark.
func (r report) warn(key, format string, args ...any) {
	r.config.warnings = append(r.config.warnings, r.describe(r.fault(key, format, args...)))
}

// fault places a key that was not given at the nearest section that was.
func (r report) fault(key, format string, args ...any) fault {
	f := fault{key: joinKey(r.path, key), text: fmt.Sprintf(format, args...)}
	for path := f.key; path != "" && f.origin == (origin{}); path = parentKey(path) {
		f.origin = r.origins[path]
	}
	return f
}

// given reports whether the file or the environment has a key.
func (r report) given(key string) bool {
	_, ok := r.origins[joinKey(r.path, key)]
	return ok
}

// choice requires one of a few words, and corrects its case.
func (r report) choice(key string, value *string, choices ...string) {
	if err := oneOf(value, []byte(*value), choices...); err != nil {
		r.fail(key, "%v", err)
	}
}

func between[T cmp.Ordered](r report, key string, value, least, most T) {
	if value < least || value > most {
		r.fail(key, "%v is out of range; write a value from %v to %v", value, least, most)
	}
}

func atLeast[T cmp.Ordered](r report, key string, value, least T) {
	if value < least {
		r.fail(key, "%v is too small; write %v or more", value, least)
	}
}

// firstUse finds values that should be unique and are not.
type firstUse[T comparable] map[T]string

// note records that key has value, and returns the key that had it before. The
// zero value is never a repeat.
func (seen firstUse[T]) note(value T, key string) (first string, again bool) {
	var zero T
	if first, again = seen[value]; !again && value != zero {
		seen[value] = key
	}
	return first, again
}
