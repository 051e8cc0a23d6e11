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
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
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
	if problem := settle(&given, supi); problem != nil {
		return problem.Response()
	}
	var before *subscriber
	item, err := s.contexts.Update(ctx, supi, func(old member.Item[subscriber]) (*subscriber, error) {
		if err := checkIfMatch(req, old.Value); err != nil {
			return nil, err
		}
		before = old.Value
		return s.replace(ctx, req, old.Value, &given)
	})
	if err == nil {
		err = s.activated(ctx, supi, before, item.Value)
	}
	s.metrics.noteActivation(before == nil, err)
	if err != nil {
		return s.m.Fail(req, err)
	}
	if before != nil && !s.m.Compat.Has(compat.ActivateAlwaysCreates) {
		return tagged(&sbi.Message{Status: http.StatusNoContent}, item.Value)
	}
	resp := contextResponse(http.StatusCreated, item.Value)
	resp.Header.Add(sbi.HeaderLocation, s.m.URI(sbi.OpActivate.Path(supi)))
	return resp
}

// settle makes the checks that the schema cannot, and gives the text the form
// in which it is stored: compact, with the features that both sides support.
func settle(c *ueContext, supi string) *sbi.Problem {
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

// replace returns what to store for a new document, once the UDM agrees with
// it. It runs within Update, which orders the calls to the UDM for one
// subscriber; all of them can be repeated.
func (s *smsf) replace(ctx context.Context, req *sbi.Message, old *subscriber, given *ueContext) (*subscriber, error) {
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
	if err := s.udm(req.Header, &given.Value).reconcile(ctx, next); err != nil {
		return nil, err
	}
	if old != nil && bytes.Equal(appendSubscriber(nil, old), appendSubscriber(nil, next)) {
		return nil, member.ErrUnchanged
	}
	return next, nil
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
	var before *subscriber
	_, err := s.contexts.Update(ctx, supi, func(old member.Item[subscriber]) (*subscriber, error) {
		if before = old.Value; before == nil {
			return nil, noContext()
		}
		if err := checkIfMatch(req, old.Value); err != nil {
			return nil, err
		}
		s.udm(req.Header, old.Value.data()).withdraw(ctx, old.Value.registered, old.Value.subscription)
		return nil, nil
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
