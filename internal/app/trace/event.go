package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/app/capture"
	"github.com/sbiproxy/sbiproxy/proxy"
)

// Event is one hop: an arrow of the ladder.
type Event struct {
	// Number counts the events from 1. Exchange is shared by a request, its
	// attempts and its answer.
	Number   int       `json:"number"`
	Exchange uint64    `json:"exchange"`
	Time     time.Time `json:"time"`
	// From and To are indexes into Trace.Lanes.
	From   int    `json:"from"`
	To     int    `json:"to"`
	Label  string `json:"label"`
	Answer bool   `json:"answer,omitempty"`
	// Failed is set on an attempt that got no answer.
	Failed bool `json:"failed,omitempty"`
	Status int  `json:"status,omitempty"`
	// Reason says why the instance was chosen, and Note what went wrong or
	// where a redirect leads.
	Reason       string  `json:"reason,omitempty"`
	Note         string  `json:"note,omitempty"`
	QueueSeconds float64 `json:"queueSeconds,omitempty"`

	Priority  sbi.Priority `json:"priority"`
	Consumer  string       `json:"consumer,omitempty"`
	Instance  string       `json:"instance,omitempty"`
	APIRoot   string       `json:"apiRoot,omitempty"`
	Path      string       `json:"path,omitempty"`
	Headers   []sms.Field  `json:"headers,omitempty"`
	BodyBytes int          `json:"bodyBytes,omitempty"`
	Payload   *Payload     `json:"payload,omitempty"`
}

// Payload is the SMS or the NIDD packet in a body.
type Payload struct {
	Title string `json:"title"`
	sms.Description
}

// The bounds of one event.
const (
	maxHeaders   = 32
	maxTextBytes = 256
	maxDataShown = 128
)

func describe(hop proxy.Event, showText bool) Event {
	e := Event{Exchange: hop.Request, Time: hop.At, Priority: hop.Priority, Answer: hop.Kind != proxy.Arrived && hop.Kind != proxy.Sent}
	if hop.Peer != nil {
		e.Instance, e.APIRoot = clip(hop.Peer.ID.Instance), clip(hop.Peer.Root.String())
	} else {
		e.Consumer = clip(hop.Consumer)
	}
	if hop.Kind == proxy.Sent || hop.Own {
		e.Reason, e.QueueSeconds = hop.Reason, hop.Queued.Seconds()
	}
	m := hop.Message
	switch {
	case hop.Kind == proxy.Failed:
		e.Label, e.Failed, e.Note = "no answer", true, clip(hop.Reason)
		return e
	case e.Answer:
		e.Status = m.Status
		e.Label, e.Note = describeAnswer(m)
	default:
		e.Label, e.Path = requestLabel(m, hop.Route), clip(capture.Mask(m.Path))
	}
	e.Headers, e.BodyBytes, e.Payload = headersOf(m), len(m.Body), payloadOf(m, showText)
	return e
}

func requestLabel(req *sbi.Message, route sbi.Route) string {
	if route.Op != nil {
		return route.Op.Name
	}
	path, _ := sbi.SplitPath(capture.Mask(req.Path))
	return clip(req.Method + " " + path[strings.LastIndexByte(path, '/')+1:])
}

func describeAnswer(resp *sbi.Message) (label, note string) {
	var problem sbi.Problem
	if resp.Status >= 400 && len(resp.Body) <= largestRead {
		problem = *sbi.ProblemOf(resp)
	}
	note = problem.Detail
	if location := resp.Header.Get(sbi.HeaderLocation); resp.Status/100 == 3 {
		if origin, _, err := sbi.SplitURI(location); err == nil {
			location = origin.Authority
		}
		note = "to " + location
	}
	return clip(fmt.Sprintf("%d %s", resp.Status, cmp.Or(problem.Cause, http.StatusText(resp.Status)))), clip(capture.Mask(note))
}

func headersOf(m *sbi.Message) []sms.Field {
	var fields []sms.Field
	for _, f := range m.Header[:min(len(m.Header), maxHeaders)] {
		if capture.IsCredential(f.Name) {
			f.Value = "(hidden)"
		}
		fields = append(fields, sms.Field{Name: clip(f.Name), Value: clip(capture.Mask(f.Value))})
	}
	return fields
}

// split returns the JSON of a body, and the parts of one that has them.
func split(m *sbi.Message) (document []byte, parts []multipart.Part) {
	var related multipart.Related
	if len(m.Body) > largestRead || related.Parse(m.Header.Get(sbi.HeaderContentType), m.Body) != nil {
		return m.Body, nil
	}
	return related.Root().Body, related.Parts()
}

func payloadOf(m *sbi.Message, showText bool) *Payload {
	document, parts := split(m)
	has := func(text string) bool { return bytes.Contains(document, []byte(text)) }
	for _, part := range parts {
		switch {
		case multipart.HasMediaType(part.ContentType, sbi.MediaJSON), bytes.Equal(part.Body, document):
		// To the AMF, an SMS is an N1 message of class SMS (TS 29.518 5.2.2.3.1).
		case multipart.HasMediaType(part.ContentType, sbi.MediaSMS), has(`"smsPayload"`), has(`"SMS"`):
			description := sms.Describe(part.Body, sms.DescribeOptions{ShowText: showText})
			return &Payload{description.Title(), description}
		case has(`"data"`), has(`"mtData"`):
			return describePacket(part.Body, showText)
		}
	}
	return nil
}

func describePacket(packet []byte, showText bool) *Payload {
	layer := sms.Layer{Name: "non-IP data", Fields: []sms.Field{{Name: "size", Value: fmt.Sprintf("%d bytes", len(packet))}}}
	if showText {
		layer.Fields = append(layer.Fields, sms.Field{Name: "data", Value: fmt.Sprintf("% .*x", maxDataShown, packet)})
	}
	return &Payload{fmt.Sprintf("%d bytes of data", len(packet)), sms.Description{Layers: []sms.Layer{layer}}}
}

// clip bounds a peer's text, and lets go of the larger string that it is part of.
func clip(text string) string {
	if len(text) > maxTextBytes {
		return strings.ToValidUTF8(text[:maxTextBytes], "") + "..."
	}
	return strings.Clone(text)
}
