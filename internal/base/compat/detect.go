package compat

import (
	"strings"
	"sync"
)

// Header is a request's header list. Names are in lower case.
type Header interface{ Get(name string) string }

// Detector finds peers that look like a core whose departures are off. The zero
// value is ready, and it is safe for concurrent use.
type Detector struct{ reported sync.Map }

// Check returns the core that a request seems to come from, if that core needs
// more than the enabled departures. It returns each core once.
func (d *Detector) Check(header Header, enabled Departures) (core Core, found bool) {
	if core = identify(header); For(core)&^enabled == 0 {
		return "", false
	}
	_, again := d.reported.LoadOrStore(core, true)
	return core, !again
}

func identify(header Header) Core {
	switch agent := header.Get("user-agent"); {
	case agent == "OpenAPI-Generator/1.0.0/go":
		return Free5GC
	case strings.HasPrefix(agent, "curl/") && header.Get("charset") == "UTF-8":
		return OAI
	// TS 29.500 5.2.2.2 has a hyphen follow the NF type, and Open5GS sends the type alone.
	case agent != "" && strings.Trim(agent, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") == "" &&
		header.Get("3gpp-sbi-sender-timestamp") != "" && header.Get("3gpp-sbi-max-rsp-time") != "":
		return Open5GS
	}
	return ""
}
