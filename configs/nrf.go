package configs

import "github.com/sbiproxy/sbiproxy/codec/sbi"

// NRF is where NFs are registered and discovered.
type NRF struct {
	// APIRoot is the NRF's address. Without one, only sets are routed to.
	APIRoot sbi.APIRoot `yaml:"apiRoot"`
}
