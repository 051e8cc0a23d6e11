package trace

import (
	"bytes"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/internal/app/capture"
)

// maxOpenSMPP bounds the traced SMPP requests whose responses are awaited.
const maxOpenSMPP = 1024

// smppRequest names a request by what its response repeats.
type smppRequest struct {
	client     string
	fromServer bool
	sequence   uint32
}

// tapping returns the capture that runs, and the trace that keeps whole messages. Either may be nil.
func (r *Recorder) tapping() (*fullCapture, *session) {
	s := r.current()
	if s != nil && s.messages == nil {
		s = nil
	}
	return r.capturing.Load(), s
}

// TapSMPP implements tap.Tap.
func (r *Recorder) TapSMPP(client, server net.Addr, fromServer bool, pdu []byte) {
	c, s := r.tapping()
	if c == nil && s == nil {
		return
	}
	m := capture.Message{
		Time: r.clock.Now(), Protocol: capture.SMPP, Client: client.String(), Server: server.String(), FromServer: fromServer, Data: bytes.Clone(pdu),
	}
	if c != nil {
		c.add(m)
	}
	if s != nil && s.wantsSMPP(&m) {
		s.messages.Add(m)
	}
}

// wantsSMPP is true of a message from or to the subscriber, and of its response.
func (s *session) wantsSMPP(m *capture.Message) bool {
	p, _ := smpp.Decode(m.Data) // what could be read is enough
	var parties []smpp.Address
	switch body := p.Body.(type) {
	case *smpp.Message:
		parties = []smpp.Address{body.Source, body.Destination}
	case *smpp.Data:
		parties = []smpp.Address{body.Source, body.Destination}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.Command.IsResponse() {
		request := smppRequest{m.Client, !m.FromServer, p.Sequence}
		defer delete(s.openSMPP, request)
		return s.openSMPP[request]
	}
	if !slices.ContainsFunc(parties, func(a smpp.Address) bool { return s.hasNumber(a.Value) }) {
		return false
	}
	if s.openSMPP == nil || len(s.openSMPP) == maxOpenSMPP {
		s.openSMPP = map[smppRequest]bool{}
	}
	s.openSMPP[smppRequest{m.Client, m.FromServer, p.Sequence}] = true
	return true
}

// hasNumber also takes a number in its national form, which ends the international one.
func (s *subject) hasNumber(dialled string) bool {
	const shortestNational = 7
	digits := strings.TrimLeft(dialled, "+0")
	return slices.ContainsFunc(s.known(), func(id string) bool {
		number, ok := strings.CutPrefix(id, "msisdn-")
		return ok && (number == digits || len(digits) >= shortestNational && strings.HasSuffix(number, digits))
	})
}

// TapHTTP implements tap.Tap.
func (r *Recorder) TapHTTP(client, server net.Addr, arrived time.Time, req, resp *sbi.Message) {
	c, s := r.tapping()
	if s != nil && !s.isNamedIn(req.Body) && !s.isNamedIn(resp.Body) {
		s = nil
	}
	if c == nil && s == nil {
		return
	}
	request := capture.Message{Time: arrived, Protocol: capture.HTTP1, Client: client.String(), Server: server.String(), HTTP: req.Clone()}
	response := request
	response.Time, response.FromServer, response.HTTP = r.clock.Now(), true, resp.Clone()
	for _, m := range [...]capture.Message{request, response} {
		if c != nil {
			c.add(m)
		}
		if s != nil {
			s.messages.Add(m)
		}
	}
}

// isNamedIn finds a number or an external ID as the applications' APIs write them, with no prefix.
func (s *subject) isNamedIn(body []byte) bool {
	body = body[:min(len(body), largestRead)]
	return slices.ContainsFunc(s.known(), func(id string) bool {
		kind, value, _ := strings.Cut(id, "-")
		return (kind == "msisdn" || kind == "extid") && (hasQuoted(body, value) || hasQuoted(body, "+"+value))
	})
}
