package configs

import "github.com/sbiproxy/sbiproxy/codec/sbi"

// Priority orders requests when there are more than producers can take.
type Priority struct {
	// MPS is the last value of 3gpp-Sbi-Message-Priority that counts as MPS.
	MPS int `yaml:"mps"`
	// Queue is the most requests that may wait.
	Queue int `yaml:"queue"`
}

func (p *Priority) setDefaults() { p.MPS, p.Queue = 3, 4096 }

func (p *Priority) validate(r report) {
	between(r, "mps", p.MPS, 0, int(sbi.LowestPriority))
	atLeast(r, "queue", p.Queue, 0)
}
