package configs

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Store is a folder, "memory", or a redis:// URL.
type Store string

var serverAddress = regexp.MustCompile(`^(([\w.-]+|\[[0-9a-fA-F:]+\]):\d+(/\d*)?|\d+(\.\d+){3})$`)

// UnmarshalText reads a store's location.
func (s *Store) UnmarshalText(text []byte) error {
	value := string(text)
	if value == "" || strings.HasPrefix(value, "redis:") && !strings.Contains(value, "://") {
		return errors.New(`this is not a store; write a folder, "memory" or a redis:// URL`)
	}
	if err := store.CheckLocation(value); err != nil {
		return err
	}
	switch {
	case strings.EqualFold(value, "memory"):
		value = "memory"
	case exists(filepath.Join(value, "state.db")): // whatever its name, a folder that holds a store is meant
	case serverAddress.MatchString(value):
		return fmt.Errorf("%s looks like a server, and would be made a folder; write redis://%[1]s, or ./%[1]s for a folder", value)
	case !strings.Contains(value, "://"):
		if value = expandHome(value); strings.HasPrefix(value, "~") {
			return fmt.Errorf("the home folder in %s is not known; write the whole path, or ./%[1]s for a folder of that name", value)
		}
	}
	*s = Store(value)
	return nil
}

// String returns the location with a URL's credentials and query masked.
func (s Store) String() string {
	scheme, rest, isURL := strings.Cut(string(s), "://")
	if !isURL {
		return string(s)
	}
	if place, query, _ := strings.Cut(rest, "?"); strings.Contains(strings.ToLower(query), "password") {
		rest = place + "?" + masked
	}
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		rest = masked + rest[at:]
	}
	return scheme + "://" + rest
}
