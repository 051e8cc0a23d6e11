package configs

import (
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
