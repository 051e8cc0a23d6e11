package configs

import (
	"errors"
	"strings"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Store is a folder, "memory", or a redis:// URL.
type Store string

// UnmarshalText reads a store's location.
func (s *Store) UnmarshalText(text []byte) error {
	value := string(text)
	if value == "" || strings.HasPrefix(value, "redis:") && !strings.Contains(value, "://") {
		return errors.New(`this is not a store; write a folder, "memory" or a redis:// URL`)
	}
	if err := store.CheckLocation(value); err != nil {
		return err
	}
	if strings.EqualFold(value, "memory") {
		value = "memory"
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
