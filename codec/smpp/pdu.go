// Package smpp reads and writes the PDUs of SMPP 3.4, the protocol between a
// short message service centre and its applications. It does no I/O. Clause
// numbers are those of the specification's issue 1.2.
package smpp

import (
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
)

// HeaderSize is the octets of a PDU's header. Its first four are the length of
// the whole PDU, big-endian.
const HeaderSize = 16

// Values of interface_version (5.2.4). Any lower value stands for 3.3.
const (
	Version34 = 0x34
	Version50 = 0x50
)

// PDU is a request or a response (3.2).
type PDU struct {
	Command  Command
	Status   Status
	Sequence uint32
	// Body has the type that the command's comment names. It is nil where the
	// command has none, and may be nil in a response.
	Body Body
	TLVs []TLV
}

// Body is a pointer to the mandatory parameters of a command.
type Body interface{ fields(*coder) }

// Error is a fault in a PDU, with the status that answers it.
type Error struct {
	Status Status
	Reason string
}

func (e *Error) Error() string { return e.Status.String() + ": " + e.Reason }

// Response returns the response to p, as yet without a body. A request that this
// package does not know, or that has no response, gets a generic_nack (3.3).
func (p PDU) Response(status Status) PDU {
	command := p.Command | GenericNack
	if _, known := commands[command]; !known || p.Command.IsResponse() {
		command = GenericNack
	}
	return PDU{Command: command, Status: status, Sequence: p.Sequence}
}

// Decode reads one whole PDU, whose octet strings then share b. The error is an
// *Error, and comes with whatever header b has, so that it can be answered.
func Decode(b []byte) (PDU, error) {
	if len(b) < HeaderSize {
		return PDU{}, &Error{StatusInvalidCommandLength, "the PDU is shorter than a header"}
	}
	header := PDU{Command: Command(binary.BigEndian.Uint32(b[4:])), Status: Status(binary.BigEndian.Uint32(b[8:])), Sequence: binary.BigEndian.Uint32(b[12:])}
	command, known := commands[header.Command]
	switch length := binary.BigEndian.Uint32(b); {
	case uint64(length) != uint64(len(b)):
		return header, &Error{StatusInvalidCommandLength, fmt.Sprintf("command_length is %d, and the PDU has %d octets", length, len(b))}
	case !known:
		return header, &Error{StatusInvalidCommandID, fmt.Sprintf("%v is not a known command", header.Command)}
	}
	p, c := header, coder{b: b[HeaderSize:], decoding: true}
	// A failed response should have no body (4.4.2), but peers differ both ways.
	if command.newBody != nil && (len(c.b) > 0 || !p.Command.IsResponse()) {
		p.Body = command.newBody()
		p.Body.fields(&c)
	}
	if c.tlvs(&p.TLVs); c.err != nil {
		return header, c.err
	}
	return p, nil
}

// Append appends the PDU to b. It fails, with an *Error and b as it was, where a
// value does not fit its field or the body is not the command's.
func (p PDU) Append(b []byte) ([]byte, error) {
	command, known := commands[p.Command]
	switch {
	case !known:
		return b, &Error{StatusInvalidCommandID, fmt.Sprintf("%v is not a known command", p.Command)}
	case p.Body == nil && command.body != nil && (!p.Command.IsResponse() || len(p.TLVs) > 0), p.Body != nil && reflect.TypeOf(p.Body) != command.body:
		return b, &Error{StatusSystemError, fmt.Sprintf("%v cannot have a body of type %T", p.Command, p.Body)}
	}
	c := coder{b: b}
	for _, word := range [...]uint32{0, uint32(p.Command), uint32(p.Status), p.Sequence} {
		c.b = binary.BigEndian.AppendUint32(c.b, word)
	}
	if p.Body != nil {
		p.Body.fields(&c)
	}
	if c.tlvs(&p.TLVs); c.err != nil {
		return b, c.err
	}
	binary.BigEndian.PutUint32(c.b[len(b):], uint32(len(c.b)-len(b)))
	return c.b, nil
}

// Tag names an optional parameter.
type Tag uint16

// The tags of 5.3.2 that matter to GSM.
const (
	TagDestAddrSubunit     Tag = 0x0005
	TagQoSTimeToLive       Tag = 0x0017
	TagReceiptedMessageID  Tag = 0x001e
	TagMSMsgWaitFacilities Tag = 0x0030
	TagSourcePort          Tag = 0x020a
	TagDestinationPort     Tag = 0x020b
	TagSARMsgRefNum        Tag = 0x020c
	TagSARTotalSegments    Tag = 0x020e
	TagSARSegmentSeqnum    Tag = 0x020f
	TagSCInterfaceVersion  Tag = 0x0210
	TagNetworkErrorCode    Tag = 0x0423
	TagMessagePayload      Tag = 0x0424
	TagMessageState        Tag = 0x0427
)

// TLV is an optional parameter (3.2.4.1).
type TLV struct {
	Tag   Tag
	Value []byte
}

// TLV returns the value of the first optional parameter with a tag.
func (p PDU) TLV(tag Tag) (value []byte, ok bool) {
	for _, t := range p.TLVs {
		if t.Tag == tag {
			return t.Value, true
		}
	}
	return nil, false
}

// maxTLVs keeps a PDU of empty parameters from taking many times its size.
const maxTLVs = 128

func (c *coder) tlvs(list *[]TLV) {
	if !c.decoding {
		for i, t := range *list {
			if len(t.Value) > math.MaxUint16 || i == maxTLVs {
				c.failf(StatusInvalidParameterLength, "a PDU has at most %d optional parameters, of at most 65,535 octets", maxTLVs)
				return
			}
			c.b = binary.BigEndian.AppendUint16(c.b, uint16(t.Tag))
			c.b = append(binary.BigEndian.AppendUint16(c.b, uint16(len(t.Value))), t.Value...)
		}
		return
	}
	// A lone NUL is left by a client that ends short_message as if it were a C string.
	for c.err == nil && len(c.b) > 0 && string(c.b) != "\x00" {
		if len(c.b) < 4 || len(c.b)-4 < int(binary.BigEndian.Uint16(c.b[2:])) || len(*list) == maxTLVs {
			c.failf(StatusInvalidTLVStream, "the optional parameters do not end with the PDU, or are more than %d", maxTLVs)
			return
		}
		tag, length := Tag(binary.BigEndian.Uint16(c.b)), int(binary.BigEndian.Uint16(c.b[2:]))
		c.b = c.b[4:]
		*list = append(*list, TLV{tag, c.take(length)})
	}
}
