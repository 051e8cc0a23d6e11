package configs

import "time"

// SMF holds the settings of an embedded SMF.
type SMF struct {
	// PagingWait is how long a downlink packet's sender is kept waiting, once the
	// AMF has begun to page the device, for word that paging failed.
	PagingWait time.Duration `yaml:"pagingWait"`
}

func (s *SMF) setDefaults() { s.PagingWait = 8 * time.Second }

func (s *SMF) validate(r report) { atLeast(r, "pagingWait", s.PagingWait, time.Millisecond) }
