package loader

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

// MaxFaultsShown bounds the lines of an error.
const MaxFaultsShown = 20

func (l *loader) fail(at origin, key, format string, args ...any) {
	l.faults = append(l.faults, fault{at, key, fmt.Sprintf(format, args...)})
}

func (l *loader) warn(at origin, key, format string, args ...any) {
	l.warnings = append(l.warnings, l.describe(fault{at, key, fmt.Sprintf(format, args...)}))
}

// describe words each line of a fault as compilers do, so that editors can jump to it.
func (l *loader) describe(f fault) string {
	place := l.file
	switch {
	case f.variable != "":
		place = f.variable
	case f.line > 0:
		place = fmt.Sprintf("%s:%d", l.file, f.line)
	}
	var prefix string
	for _, part := range []string{place, f.key} {
		if part != "" {
			prefix += part + ": "
		}
	}
	return prefix + strings.ReplaceAll(f.text, "\n", "\n"+prefix)
}

func (l *loader) err() error {
	slices.SortStableFunc(l.faults, func(a, b fault) int { return cmp.Compare(a.line, b.line) })
	var lines []string
	for _, f := range l.faults[:min(len(l.faults), MaxFaultsShown)] {
		lines = append(lines, l.describe(f))
	}
	if more := len(l.faults) - len(lines); more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	return errors.New(strings.Join(lines, "\n"))
}

// Report is what a section's validation complains to. Keys are relative
// to the section, such as "queue" or "rules[2].priority"; "" is the section.
type Report struct {
	*loader
	// Path is the key of the section or value.
	Path string
}

// Fail refuses the settings. The text says what is wrong, then how to mend it.
func (r Report) Fail(key, format string, args ...any) {
	r.faults = append(r.faults, r.fault(key, format, args...))
}

// Warn accepts the settings, with a remark.
func (r Report) Warn(key, format string, args ...any) {
	r.warnings = append(r.warnings, r.describe(r.fault(key, format, args...)))
}

// fault places a key that was not given at the nearest section that was.
func (r Report) fault(key, format string, args ...any) fault {
	f := fault{key: joinKey(r.Path, key), text: fmt.Sprintf(format, args...)}
	for path := f.key; path != "" && f.origin == (origin{}); path = ParentKey(path) {
		f.origin = r.origins[path]
	}
	return f
}

// Given reports whether the file or the environment has a key.
func (r Report) Given(key string) bool {
	_, ok := r.origins[joinKey(r.Path, key)]
	return ok
}
