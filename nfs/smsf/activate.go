package smsf

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// maxDocument bounds a stored UeSmsContextData.
const maxDocument = 64 << 10

const headerETag = "etag"

// ueContext is a checked UeSmsContextData with its text.
type ueContext = model.Verbatim[model.UeSmsContextData]

// activate creates or replaces a context (TS 29.540 5.2.2.2.2, 5.2.2.3.3).
func (s *smsf) activate(ctx context.Context, req *sbi.Message, supi string) *sbi.Message {
	var given ueContext
	if refusal := s.options.Reader.JSON(req, &given); refusal != nil {
		return refusal
	}
	if problem := normalise(&given, supi); problem != nil {
		return problem.Response()
	}
	before, after, err := s.change(ctx, req.Header, supi, func(old *subscriber) (*subscriber, error) {
		if err := checkIfMatch(req, old); err != nil {
			return nil, err
		}
		return withDocument(req, old, &given), nil
	})
	if err == nil {
		err = s.activated(ctx, supi, before, after)
	}
	s.metrics.noteActivation(before == nil, err)
	if err != nil {
		return s.m.Fail(req, err)
	}
	if before != nil && !s.m.Compat.Has(compat.ActivateAlwaysCreates) {
		return tagged(&sbi.Message{Status: http.StatusNoContent}, after)
	}
	resp := contextResponse(http.StatusCreated, after)
	resp.Header.Add(sbi.HeaderLocation, s.m.URI(sbi.OpActivate.Path(supi)))
	return resp
}

// normalise makes the checks that the schema cannot, and gives the text the form
// in which it is stored: compact, with the features that both sides support.
func normalise(c *ueContext, supi string) *sbi.Problem {
	if string(c.Value.Supi) != supi {
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseMandatoryIEIncorrect, "/supi differs from the SUPI in the path").
			WithParam("/supi", "must be the SUPI in the path")
	}
	var compact bytes.Buffer
	_ = json.Compact(&compact, c.Text) // the text has been read as JSON
	c.Text = compact.Bytes()
	dropFaulty(c)
	if agreed := c.Value.SupportedFeatures.Negotiate(ourFeatures); agreed != c.Value.SupportedFeatures {
		members := membersOf(c.Text)
		members["supportedFeatures"] = json.RawMessage(`"` + agreed + `"`)
		c.Text, _ = json.Marshal(members)
	}
	if len(c.Text) > maxDocument {
		return sbi.Problemf(http.StatusRequestEntityTooLarge, "", "a UE context may have %d bytes at most", maxDocument)
	}
	return nil
}

// dropFaulty takes out of the text what was faulty and read as absent, so that no
// answer of ours breaks the schema.
func dropFaulty(c *ueContext) {
	v := &c.Value
	for name, absent := range map[string]bool{
		"pei": v.Pei == "", "ueLocation": v.UeLocation == nil, "ueTimeZone": v.UeTimeZone == "",
		"ratType": v.RatType == "", "additionalRatType": v.AdditionalRatType == "",
	} {
		if absent && bytes.Contains(c.Text, []byte(`"`+name+`":`)) {
			members := membersOf(c.Text)
			delete(members, name)
			c.Text, _ = json.Marshal(members)
		}
	}
}

// membersOf splits a JSON object. It is nil for any other value.
func membersOf(object []byte) (members map[string]json.RawMessage) {
	_ = json.Unmarshal(object, &members)
	return members
}

// withDocument returns a context, which may be nil, with the document of a request.
func withDocument(req *sbi.Message, old *subscriber, given *ueContext) *subscriber {
	next := new(subscriber)
	if old != nil {
		*next = *old
	}
	next.document = given.Text
	if amfID := strings.ToLower(string(given.Value.AmfID)); amfID != next.amfID {
		next.amfID, next.amfBinding = amfID, ""
	}
	if binding, ok := amfBinding(req.Header); ok {
		next.amfBinding = binding
	}
	return next
}

// amfBinding finds the binding that an AMF gives for its other services, which
// are those that the SMSF calls (TS 29.500 5.2.3.2.6).
func amfBinding(header sbi.Header) (string, bool) {
	for text, binding := range peers.Bindings(header) {
		if strings.Contains(text, "other-service") {
			binding.ServiceName = ""
			return binding.String(), true
		}
	}
	return "", false
}

// deactivate deletes a context (TS 29.540 5.2.2.3.2).
func (s *smsf) deactivate(ctx context.Context, req *sbi.Message, supi string) *sbi.Message {
	before, _, err := s.change(ctx, req.Header, supi, func(old *subscriber) (*subscriber, error) {
		if old == nil {
			return nil, noContext()
		}
		return nil, checkIfMatch(req, old)
	})
	if err != nil {
		return s.m.Fail(req, err)
	}
	s.metrics.contexts.WithLabelValues("deactivated").Inc()
	s.phones.abortDeliveries(supi, errDeactivated)
	_ = s.notify(ctx, Deactivated, supi, before) // the AMF does not repeat a Deactivate
	return &sbi.Message{Status: http.StatusNoContent}
}

// checkIfMatch compares entity tags strongly (RFC 9110 13.1.1).
func checkIfMatch(req *sbi.Message, current *subscriber) error {
	conditional := false
	for _, f := range req.Header {
		if f.Name != "if-match" {
			continue
		}
		conditional = true
		for tag := range strings.SplitSeq(f.Value, ",") {
			if tag = strings.TrimSpace(tag); current != nil && (tag == "*" || tag == current.etag()) {
				return nil
			}
		}
	}
	if !conditional {
		return nil
	}
	return sbi.Problemf(http.StatusPreconditionFailed, "", "If-Match does not name the context's present ETag")
}

func contextResponse(status int, c *subscriber) *sbi.Message {
	header := sbi.Header{{Name: sbi.HeaderContentType, Value: sbi.MediaJSON}}
	return tagged(&sbi.Message{Status: status, Header: header, Body: bytes.Clone(c.document)}, c)
}

func tagged(resp *sbi.Message, c *subscriber) *sbi.Message {
	resp.Header.Add(headerETag, c.etag())
	return resp
}
