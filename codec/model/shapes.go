package model

import (
	"strconv"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// shape is what Inspect demands of a value: its JSON type, given by the octet
// that opens it, and its mandatory members.
type shape struct {
	name, pointer string
	opener        byte
	members       []shape
	// namesPart is set on the contentId of the operation's binary part.
	namesPart bool
}

func (s *shape) index(name []byte) int {
	for i := range s.members {
		if want := s.members[i].name; len(want) == len(name) && want[0] == name[0] && want == string(name) {
			return i
		}
	}
	return -1
}

// In a multipart body's shape the reference to the binary part comes first.
var (
	activateShape    = shapeAt("", stringShape("supi"), stringShape("amfId"), stringShape("accessType"))
	uplinkSMSShape   = shapeAt("", referenceShape("smsPayload"), stringShape("smsRecordId"))
	smsShape         = shapeAt("", referenceShape("smsPayload"))
	routingInfoShape = shapeAt("", stringShape("smsfId"))
	createShape      = shapeAt("", stringShape("supi"), shape{name: "pduSessionId", opener: '0'}, stringShape("dnn"),
		shape{name: "snssai", opener: '{', members: []shape{{name: "sst", opener: '0'}}},
		stringShape("nefId"), stringShape("dlNiddEndPoint"), stringShape("notificationUri"))
	releaseShape      = shapeAt("", stringShape("cause"))
	uplinkDataShape   = shapeAt("", referenceShape("data"))
	downlinkDataShape = shapeAt("", referenceShape("mtData"))
	anyObjectShape    = shapeAt("")
	patchShape        = &shape{opener: '['}
	patchItemShape    = patchItemAt(0)
)

func shapeOf(op *sbi.Operation) *shape {
	switch {
	case op.Body == sbi.BodyUplinkSMS:
		return uplinkSMSShape
	case op.Body == sbi.BodySMS:
		return smsShape
	case op.Body == sbi.BodyUplinkData:
		return uplinkDataShape
	case op.Body == sbi.BodyDownlinkData:
		return downlinkDataShape
	case op.Body == sbi.BodyJSONPatch:
		return patchShape
	case op == sbi.OpActivate:
		return activateShape
	case op == sbi.OpRouterRoutingInfo, op == sbi.OpIPSMGWRoutingInfo:
		return routingInfoShape
	case op == sbi.OpCreateSMContext:
		return createShape
	case op == sbi.OpReleaseSMContext:
		return releaseShape
	}
	return anyObjectShape
}

func mediaTypeOf(kind sbi.BodyKind) string {
	switch kind {
	case sbi.BodyJSON:
		return sbi.MediaJSON
	case sbi.BodyJSONPatch:
		return sbi.MediaJSONPatch
	}
	return sbi.MediaMultipart
}

func stringShape(name string) shape { return shape{name: name, opener: '"'} }

func referenceShape(name string) shape {
	return shape{name: name, opener: '{', members: []shape{{name: "contentId", opener: '"', namesPart: true}}}
}

func patchItemAt(index int) *shape {
	return shapeAt("/"+strconv.Itoa(index), stringShape("op"), stringShape("path"))
}

// shapeAt returns the shape of the object at a JSON Pointer.
func shapeAt(pointer string, members ...shape) *shape {
	s := &shape{opener: '{', members: members}
	s.place(pointer)
	return s
}

func (s *shape) place(pointer string) {
	s.pointer = pointer
	for i := range s.members {
		s.members[i].place(pointer + "/" + s.members[i].name)
	}
}
