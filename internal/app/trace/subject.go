package trace

import (
	"bytes"
	"encoding/json"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy"
)

// largestRead keeps a trace from spending the relay's time on large bodies.
const largestRead = 64 << 10

// subject is the traced subscriber, by every ID that it is known to have. Every
// request is compared with it, so reading takes no lock.
type subject struct{ ids atomic.Pointer[[]string] }

func (s *subject) known() []string {
	if ids := s.ids.Load(); ids != nil {
		return *ids
	}
	return nil
}

func (s *subject) has(id string) bool { return slices.Contains(s.known(), id) }

func (s *subject) add(ids ...string) {
	for _, id := range ids {
		for id != "" && len(id) <= maxIDLength {
			before, known := s.ids.Load(), s.known()
			if len(known) == MaxSubscribers || slices.Contains(known, id) ||
				s.ids.CompareAndSwap(before, new(append(slices.Clip(known), strings.Clone(id)))) {
				break
			}
		}
	}
}

// Wants reports whether a request names the subscriber: in its path or query,
// in 3gpp-Sbi-Correlation-Info, or as a string in its JSON.
func (s *subject) Wants(req *sbi.Message, route sbi.Route) bool {
	if route.Service == "scp-callback" {
		return false // the path is the secret by which the NRF's notifications are trusted
	}
	if s.inPath(req.Path) {
		return true
	}
	for _, f := range req.Header {
		if f.Name == sbi.HeaderCorrelationInfo && s.among(f.Value, "; ,") {
			return true
		}
	}
	return slices.ContainsFunc(s.known(), func(id string) bool { return hasQuoted(req.Body[:min(len(req.Body), largestRead)], id) })
}

// inPath also finds the SUPI in the embedded SMF's pduSessionRef, which is SUPI~nonce.
func (s *subject) inPath(target string) bool { return s.among(target, "/?&=") || s.among(target, "/~") }

func (s *subject) among(text, separators string) bool {
	for word := range strings.FieldsFuncSeq(text, func(c rune) bool { return strings.ContainsRune(separators, c) }) {
		if decoded, _ := url.PathUnescape(word); s.has(word) || s.has(decoded) {
			return true
		}
	}
	return false
}

func hasQuoted(body []byte, id string) bool {
	return bytes.Contains(body, append(append(append(make([]byte, 0, 64), '"'), id...), '"'))
}

// identities are the attributes by which SBI bodies name their subscriber.
type identities struct {
	SUPI     string `json:"supi"`
	GPSI     string `json:"gpsi"`
	NIDDInfo struct {
		GPSI string `json:"gpsi"`
	} `json:"niddInfo"`
	// DownlinkEndPoint ends in the pduSessionRef (TS 29.541 6.1.6.2.2).
	DownlinkEndPoint string `json:"dlNiddEndPoint"`
}

// idsIn returns the subscriber's and the session's IDs that a JSON object holds.
func idsIn(document []byte) []string {
	var found identities
	if len(document) <= largestRead {
		_ = json.Unmarshal(document, &found) // what could be read is enough
	}
	_, reference, _ := strings.Cut(found.DownlinkEndPoint, "/pdu-sessions/")
	reference, _, _ = strings.Cut(reference, "/")
	return slices.DeleteFunc([]string{found.SUPI, found.GPSI, found.NIDDInfo.GPSI, reference}, func(id string) bool { return id == "" })
}

// learn widens the subject to the IDs that a message gives beside a known one,
// so that a trace of a GPSI follows the SUPI too, and a new NIDD context.
func (s *subject) learn(hop proxy.Event) {
	switch {
	case hop.Kind == proxy.Arrived:
		document, _ := split(hop.Message)
		ids := idsIn(document)
		if hop.Route.Key != "" {
			ids = append(ids, hop.Route.Key)
		}
		if slices.ContainsFunc(ids, s.has) {
			s.add(ids...)
		}
	case hop.Kind == proxy.Answered && hop.Route.Op == sbi.OpCreateSMContext && hop.Message.Succeeded():
		if location := hop.Message.Header.Get(sbi.HeaderLocation); location != "" {
			s.add(path.Base(location))
		}
	}
}
