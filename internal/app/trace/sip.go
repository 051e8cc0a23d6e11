package trace

import (
	"bytes"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/app/capture"
	"github.com/sbiproxy/sbiproxy/internal/base/siptrace"
)

const (
	// sipExchanges keeps the numbers of SIP exchanges apart from the proxy's, and within
	// the integers that JavaScript holds.
	sipExchanges = 1 << 52
	maxPacket    = 8 << 10
)

// Packet is a SIP message as a capture would have it.
type Packet struct {
	// Transport is "UDP" or "TCP".
	Transport           string
	Source, Destination netip.AddrPort
	// Data has its credentials masked. It is shorter than Length where the message is
	// large, or where its body may hold text that the trace does not show.
	Data   []byte
	Length int
}

// WantsSIP implements siptrace.Tracer.
func (r *Recorder) WantsSIP(subscriber string) bool {
	s := r.current()
	return r.capturing.Load() != nil || s != nil && s.has(subscriber)
}

// RecordSIP implements siptrace.Tracer.
func (r *Recorder) RecordSIP(hop siptrace.Hop) {
	s, c := r.current(), r.capturing.Load()
	traced := s != nil && (c == nil || s.has(hop.Subscriber))
	if hop.Message != nil && c != nil {
		c.add(sipMessageOf(hop))
	}
	if !traced {
		return
	}
	if hop.Message != nil && s.messages != nil {
		s.messages.Add(sipMessageOf(hop))
	}
	s.append(describeSIP(hop, s.showText), func(l *lanes) (from, to int) {
		outer, inner := l.place(party{"CSCF", hop.Remote.Addr().String()}), l.place(thisProxy)
		if hop.Sent {
			return inner, outer
		}
		return outer, inner
	})
}

func sipMessageOf(hop siptrace.Hop) capture.Message {
	m := capture.Message{
		Time: hop.At, Protocol: capture.SIPOverUDP, Client: hop.Remote.String(), Server: hop.Local.String(), FromServer: hop.Sent, Data: bytes.Clone(hop.Message),
	}
	if hop.Transport == "TCP" {
		m.Protocol = capture.SIPOverTCP
	}
	// The body of a third-party REGISTER may hold the phone's own.
	maskCredentials(m.Data)
	return m
}

func describeSIP(hop siptrace.Hop, showText bool) Event {
	e := Event{Exchange: sipExchanges + hop.Exchange, Time: hop.At, Priority: sbi.DefaultPriority, APIRoot: "sip:" + hop.Remote.String()}
	if hop.Message == nil {
		e.Label, e.Answer, e.Failed, e.Note = "no answer", true, true, clip(hop.Failure)
		return e
	}
	head, body, _ := bytes.Cut(hop.Message, []byte("\r\n\r\n"))
	maskCredentials(head)
	lines := strings.Split(string(head), "\r\n")
	first, rest, _ := strings.Cut(lines[0], " ")
	if e.Answer = strings.HasPrefix(first, "SIP/"); e.Answer {
		code, _, _ := strings.Cut(rest, " ")
		e.Status, _ = strconv.Atoi(code) // the gateway has parsed it
		e.Label = clip("SIP " + rest)
	} else {
		uri, _, _ := strings.Cut(rest, " ")
		e.Label, e.Path = clip("SIP "+first), clip(uri)
	}
	var contentType string
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		if strings.EqualFold(name, "Content-Type") {
			contentType = value
		}
		if len(e.Headers) < maxHeaders {
			e.Headers = append(e.Headers, sms.Field{Name: clip(name), Value: clip(value)})
		}
	}
	e.BodyBytes = len(body)
	kept := hop.Message
	if multipart.HasMediaType(contentType, sbi.MediaSMS) {
		description := sms.Describe(body, sms.DescribeOptions{ShowText: showText})
		e.Payload = &Payload{description.Title(), description}
	} else {
		maskCredentials(body) // a third-party REGISTER may hold the phone's own
	}
	if !showText && mayHoldText(contentType, body) {
		kept = kept[:len(kept)-len(body)]
	}
	e.Packet = &Packet{hop.Transport, hop.Remote, hop.Local, slices.Clone(kept[:min(len(kept), maxPacket)]), len(hop.Message)}
	if hop.Sent {
		e.Packet.Source, e.Packet.Destination = hop.Local, hop.Remote
	}
	return e
}

// mayHoldText is true of any body but a registration's state and an SMS report.
func mayHoldText(contentType string, body []byte) bool {
	if multipart.HasMediaType(contentType, sbi.MediaSMS) {
		summary, err := sms.Peek(body)
		return err != nil || summary.RP == sms.RPData
	}
	return !multipart.HasMediaType(contentType, "application/reginfo+xml")
}

// maskCredentials overwrites values in place, so that each length stays true.
func maskCredentials(fields []byte) {
	var secret bool
	for line := range bytes.Lines(fields) {
		name, value, _ := bytes.Cut(bytes.TrimRight(line, "\r\n"), []byte(":"))
		if line[0] == ' ' || line[0] == '\t' {
			value = bytes.TrimRight(line, "\r\n") // it continues the field before
		} else {
			name = bytes.ToLower(bytes.TrimSpace(name))
			secret = !bytes.ContainsRune(name, ' ') && (capture.IsCredential(string(name)) || bytes.Contains(name, []byte("authenticat")))
		}
		if value = bytes.TrimLeft(value, " \t"); secret {
			copy(value, bytes.Repeat([]byte{'*'}, len(value)))
		}
	}
}
