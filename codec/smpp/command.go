package smpp

import (
	"fmt"
	"reflect"
)

// Command is a command_id (5.1.2.1).
type Command uint32

// The commands, each with the type of its body.
const (
	GenericNack         Command = 0x80000000
	BindReceiver        Command = 0x00000001 // *Bind
	BindReceiverResp    Command = 0x80000001 // *BindResult
	BindTransmitter     Command = 0x00000002 // *Bind
	BindTransmitterResp Command = 0x80000002 // *BindResult
	QuerySM             Command = 0x00000003 // *Query
	QuerySMResp         Command = 0x80000003 // *QueryResult
	SubmitSM            Command = 0x00000004 // *Message
	SubmitSMResp        Command = 0x80000004 // *MessageResult
	DeliverSM           Command = 0x00000005 // *Message
	DeliverSMResp       Command = 0x80000005 // *MessageResult
	Unbind              Command = 0x00000006
	UnbindResp          Command = 0x80000006
	ReplaceSM           Command = 0x00000007 // *Replace
	ReplaceSMResp       Command = 0x80000007
	CancelSM            Command = 0x00000008 // *Cancel
	CancelSMResp        Command = 0x80000008
	BindTransceiver     Command = 0x00000009 // *Bind
	BindTransceiverResp Command = 0x80000009 // *BindResult
	EnquireLink         Command = 0x00000015
	EnquireLinkResp     Command = 0x80000015
	DataSM              Command = 0x00000103 // *Data
	DataSMResp          Command = 0x80000103 // *MessageResult
)

type commandInfo struct {
	name    string
	body    reflect.Type
	newBody func() Body
}

func withBody[T any, P interface {
	*T
	Body
}](name string) commandInfo {
	return commandInfo{name, reflect.TypeFor[P](), func() Body { return P(new(T)) }}
}

var commands = map[Command]commandInfo{
	GenericNack:         {name: "generic_nack"},
	BindReceiver:        withBody[Bind]("bind_receiver"),
	BindReceiverResp:    withBody[BindResult]("bind_receiver_resp"),
	BindTransmitter:     withBody[Bind]("bind_transmitter"),
	BindTransmitterResp: withBody[BindResult]("bind_transmitter_resp"),
	QuerySM:             withBody[Query]("query_sm"),
	QuerySMResp:         withBody[QueryResult]("query_sm_resp"),
	SubmitSM:            withBody[Message]("submit_sm"),
	SubmitSMResp:        withBody[MessageResult]("submit_sm_resp"),
	DeliverSM:           withBody[Message]("deliver_sm"),
	DeliverSMResp:       withBody[MessageResult]("deliver_sm_resp"),
	Unbind:              {name: "unbind"},
	UnbindResp:          {name: "unbind_resp"},
	ReplaceSM:           withBody[Replace]("replace_sm"),
	ReplaceSMResp:       {name: "replace_sm_resp"},
	CancelSM:            withBody[Cancel]("cancel_sm"),
	CancelSMResp:        {name: "cancel_sm_resp"},
	BindTransceiver:     withBody[Bind]("bind_transceiver"),
	BindTransceiverResp: withBody[BindResult]("bind_transceiver_resp"),
	EnquireLink:         {name: "enquire_link"},
	EnquireLinkResp:     {name: "enquire_link_resp"},
	DataSM:              withBody[Data]("data_sm"),
	DataSMResp:          withBody[MessageResult]("data_sm_resp"),
}

// IsResponse reports whether c answers a request.
func (c Command) IsResponse() bool { return c&GenericNack != 0 }

// String returns the specification's name, such as "submit_sm".
func (c Command) String() string {
	if info, known := commands[c]; known {
		return info.name
	}
	return fmt.Sprintf("0x%08x", uint32(c))
}
