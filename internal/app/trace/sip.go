package trace

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/app/capture"
	"github.com/sbiproxy/sbiproxy/internal/base/siptrace"
)

// sipExchanges keeps the numbers of SIP exchanges apart from the proxy's, and within
// the integers that JavaScript holds.
const sipExchanges = 1 << 52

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
	if multipart.HasMediaType(contentType, sbi.MediaSMS) {
		description := sms.Describe(body, sms.DescribeOptions{ShowText: showText})
		e.Payload = &Payload{description.Title(), description}
	}
	return e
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
