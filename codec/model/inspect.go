package model

import (
	"bytes"
	"errors"
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// Findings are what Inspect has read in a body.
type Findings struct {
	// Payload is the binary part, if the operation has one and it was found. It
	// shares memory with the body.
	Payload []byte
	// Completes is set where it is an SMS that ends a transfer or a step of one.
	Completes bool
}

// Inspect is the proxy's check of a request that it relays: the media type, the
// multipart framing, the JSON's syntax, depth and names, the presence and JSON
// type of mandatory attributes, the binary part that the JSON names, and for
// SMS the CP and RP framing. Values and optional attributes are left to the
// producer. The body must have no content coding.
//
// Inspect does not allocate on good input, short of an object with escapes in a
// name or with more than 24 members. A maxDepth of 0 means DefaultMaxDepth.
func Inspect(op *sbi.Operation, contentType string, body []byte, maxDepth int) (Findings, *sbi.Problem) {
	mediaType := mediaTypeOf(op.Body)
	switch {
	case op.Body == sbi.BodyNone:
		return Findings{}, nil
	case mediaType == sbi.MediaMultipart:
		return inspectMultipart(op, contentType, body, maxDepth)
	case !multipart.HasMediaType(contentType, mediaType):
		return Findings{}, unsupportedMediaType(mediaType)
	}
	in := inspector{scanner: newScanner(body, maxDepth)}
	return Findings{}, in.run(shapeOf(op))
}

func inspectMultipart(op *sbi.Operation, contentType string, body []byte, maxDepth int) (Findings, *sbi.Problem) {
	var related multipart.Related
	json, problem := splitMultipart(&related, contentType, body)
	if problem != nil {
		return Findings{}, problem
	}
	in := inspector{scanner: newScanner(json, maxDepth)}
	if problem := in.run(shapeOf(op)); problem != nil {
		return Findings{}, problem
	}
	id := in.data[in.idStart+1 : in.idEnd-1]
	if bytes.IndexByte(id, '\\') >= 0 { // encoding/json escapes angle brackets
		id = appendUnescaped(make([]byte, 0, 64), id)
	}
	part, _ := related.Find(id)
	isSMS := op.Body == sbi.BodySMS || op.Body == sbi.BodyUplinkSMS
	switch {
	case len(part.Body) == 0:
		g := mandatoryIncorrect
		if isSMS {
			g = partMissing
		}
		in.faults.add(g, shapeOf(op).members[0].members[0].pointer, reasonNoPart)
		return Findings{}, in.faults.problem
	case isSMS:
		completes, problem := peekSMS(part.Body, op.Body == sbi.BodyUplinkSMS)
		return Findings{part.Body, completes}, problem
	}
	return Findings{Payload: part.Body}, nil
}

// CheckSMS answers SMS_PAYLOAD_ERROR unless pdu is a well-framed CP message or,
// where needsCP is false, RP message.
func CheckSMS(pdu []byte, needsCP bool) *sbi.Problem {
	_, problem := peekSMS(pdu, needsCP)
	return problem
}

func peekSMS(pdu []byte, needsCP bool) (completes bool, problem *sbi.Problem) {
	if needsCP && !sms.IsCP(pdu) {
		return false, sbi.Problemf(http.StatusBadRequest, sbi.CauseSMSPayloadError, "the SMS payload from an AMF must be a CP message")
	}
	summary, err := sms.Peek(pdu)
	if err != nil {
		return false, sbi.Problemf(http.StatusBadRequest, sbi.CauseSMSPayloadError, "%v", err)
	}
	return summary.Completes(), nil
}

// splitMultipart parses a body and returns its JSON part.
func splitMultipart(related *multipart.Related, contentType string, body []byte) ([]byte, *sbi.Problem) {
	if err := related.Parse(contentType, body); err != nil {
		if errors.Is(err, multipart.ErrMediaType) {
			return nil, unsupportedMediaType(sbi.MediaMultipart)
		}
		return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "bad multipart body: %v", err)
	}
	root := related.Root()
	if t := root.ContentType; len(t) > 0 && string(t) != sbi.MediaJSON && !multipart.HasMediaType(t, sbi.MediaJSON) {
		return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat,
			"bad multipart body: the first part, or the one that start names, must be application/json")
	}
	return root.Body, nil
}

// inspector compares JSON with a shape while it scans.
type inspector struct {
	scanner
	faults faults
	// idStart and idEnd enclose the contentId of the binary part, with its quotes.
	idStart, idEnd int
}

func (in *inspector) run(root *shape) *sbi.Problem {
	i := in.space(0)
	if root.opener == '[' && in.at(i) == '[' {
		i = in.patch(i)
	} else {
		i = in.match(i, root)
	}
	if problem := in.finish(i); problem != nil {
		return problem
	}
	return in.faults.problem
}

func (in *inspector) match(i int, want *shape) int {
	switch {
	case !opens(in.at(i), want.opener):
		in.faults.add(mandatoryIncorrect, want.pointer, mustBe(want.opener))
	case want.members != nil:
		return in.members(i, want)
	case want.namesPart:
		in.idStart, in.idEnd = i, in.value(i)
		return in.idEnd
	}
	return in.value(i)
}

func (in *inspector) members(i int, want *shape) int {
	var seen names
	var found uint
	i, more := in.open(i, '}')
	for more {
		var name []byte
		if name, i = in.name(i, &seen); i == failed {
			return failed
		}
		if n := want.index(name); n >= 0 {
			i, found = in.match(i, &want.members[n]), found|1<<n
		} else {
			i = in.value(i)
		}
		i, more = in.next(i, '}')
	}
	for n := range want.members {
		if found&(1<<n) == 0 {
			in.faults.add(mandatoryMissing, want.members[n].pointer, reasonMissing)
		}
	}
	return i
}

// patch checks the items of a JSON Patch, up to the first that is at fault.
func (in *inspector) patch(i int) int {
	i, more := in.open(i, ']')
	if !more && i != failed {
		in.faults.add(malformed, "", "must have at least 1 item")
	}
	for n := 0; more; n++ {
		if in.faults.problem != nil {
			i, more = in.next(in.value(i), ']')
			continue
		}
		start, room := i, in.room
		if i = in.match(start, patchItemShape); in.faults.problem != nil {
			// Pointers need the item's index, which is worth a second pass only now.
			in.faults, in.room = faults{}, room
			i = in.match(start, patchItemAt(n))
		}
		i, more = in.next(i, ']')
	}
	return i
}
