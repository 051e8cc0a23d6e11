package configs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/sbiproxy/sbiproxy/configs/internal/loader"
)

// Load reads a file, lets the process's environment override it, and validates
// the result. With an empty path it starts from the defaults. Each line of the
// error names a place, a key, what is wrong and how to mend it.
func Load(path string) (*Config, error) {
	var text []byte
	if path != "" {
		var err error
		if text, err = readFile(path); err != nil {
			if failure, ok := errors.AsType[*fs.PathError](err); ok {
				err = failure.Err
			}
			return nil, fmt.Errorf("%s: cannot read the config file: %w", path, err)
		}
	}
	return Parse(path, text, os.Environ())
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, loader.MaxFileSize+1))
}

// Parse is Load for text that is in memory. Errors call it by name, and
// environ has the form of os.Environ.
func Parse(name string, text []byte, environ []string) (*Config, error) {
	c := new(Config)
	warnings, err := c.schema().Load(c, name, text, environ)
	if err != nil {
		return nil, err
	}
	c.warnings = warnings
	return c, nil
}

func (c *Config) schema() loader.Schema {
	return loader.Schema{
		SetDefaults: func(value any) {
			if section, ok := value.(interface{ setDefaults() }); ok {
				section.setDefaults()
			}
		},
		Respell: respell,
		Expand:  func(r loader.Report) { c.expandEmbed(report{r, c}) },
		Validate: func(value any, r loader.Report) {
			if section, ok := value.(interface{ validate(report) }); ok {
				section.validate(report{r, c})
			}
			warnOfMistakes(value, report{r, c})
		},
		Secret: func(value any) bool {
			switch value.(type) {
			case *Secret, *Store:
				return true
			}
			return false
		},
	}
}

// WriteYAML writes the effective settings as a config file, with secrets masked.
func (c *Config) WriteYAML(w io.Writer) error { return loader.Write(w, c) }

// report is what a section's validate method complains to. Inner sections are
// validated before outer ones, and config is all of them.
type report struct {
	loader.Report
	config *Config
}

// blame picks which of two keys that conflict is reported: the first, unless it has its default.
func (r report) blame(key, other string) string {
	if r.Given(key) {
		return key
	}
	return other
}

// choice requires one of a few words, and corrects its case.
func (r report) choice(key string, value *string, choices ...string) {
	if err := oneOf(value, []byte(*value), choices...); err != nil {
		r.Fail(key, "%v", err)
	}
}

func between[T cmp.Ordered](r report, key string, value, least, most T) {
	if value < least || value > most {
		r.Fail(key, "%v is out of range; write a value from %v to %v", value, least, most)
	}
}

func atLeast[T cmp.Ordered](r report, key string, value, least T) {
	if value < least {
		r.Fail(key, "%v is too small; write %v or more", value, least)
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

// credentials are the IDs and tokens of one NF's applications.
type credentials struct {
	ids    firstUse[string]
	tokens firstUse[Secret]
}

func newCredentials() credentials { return credentials{firstUse[string]{}, firstUse[Secret]{}} }

func (c credentials) requireOwn(r report, key, id string, token Secret) {
	if first, used := c.ids.note(id, key); used {
		r.Fail(key+".id", "%s has this id too; give each application its own", first)
	}
	if first, used := c.tokens.note(token, key); used {
		r.Fail(key+".token", "%s has this token too, so each could act as the other; give each its own", first)
	}
}
