package configs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"reflect"
)

// maxFileSize stops a wrong path, such as a device, from filling the memory.
const maxFileSize = 4 * mib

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
	return io.ReadAll(io.LimitReader(file, int64(maxFileSize)+1))
}

// Parse is Load for text that is in memory. Errors call it by name, and
// environ has the form of os.Environ.
func Parse(name string, text []byte, environ []string) (*Config, error) {
	l := &loader{file: name, config: new(Config), origins: map[string]origin{}}
	root := reflect.ValueOf(l.config).Elem()
	applyDefaults(root)
	if document := l.parseYAML(text); document != nil {
		l.decode("", document, root)
	}
	l.applyEnvironment(root, environ)
	// A value that could not be read would only be reported again as missing.
	if len(l.faults) == 0 {
		l.config.expandEmbed(report{l, ""})
		l.validate(root)
	}
	if len(l.faults) > 0 {
		return nil, l.err()
	}
	return l.config, nil
}

// loader is the state of one Parse.
type loader struct {
	file    string
	config  *Config
	origins map[string]origin // by key path, for the keys that were given
	faults  []fault
	decoded int // YAML nodes so far, counting each use of an alias
}

func (l *loader) validate(root reflect.Value) {
	walk("", root, func(path string, v reflect.Value) {
		if section, ok := v.Addr().Interface().(interface{ validate(report) }); ok {
			section.validate(report{l, path})
		}
	})
}
