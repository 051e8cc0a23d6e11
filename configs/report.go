package configs

import (
	"cmp"

	"github.com/sbiproxy/sbiproxy/configs/internal/loader"
)

// report is what a section's validate method complains to. Inner sections are
// validated before outer ones, and config is all of them.
type report struct {
	loader.Report
	config *Config
}

func (r report) fail(key, format string, args ...any) { r.Fail(key, format, args...) }
func (r report) warn(key, format string, args ...any) { r.Warn(key, format, args...) }
func (r report) given(key string) bool                { return r.Given(key) }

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
