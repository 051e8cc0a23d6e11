package smsf

import (
	"context"
	"errors"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// payloadFault is what is wrong with a phone's message (TS 24.011 clause 9).
type payloadFault struct {
	reason string
	// inRP is set where the CP message around it is sound.
	inRP bool
	// cause is for the CP-ERROR or RP-ERROR. It is 0 for a message that draws
	// neither, such as one that is too short (9.2.1, 9.3.1).
	cause uint8
}

// readUplink reads a CP message from a phone. An error or a report counts as one
// whatever follows its header, and so has no fault (9.2.4, 9.3.4).
func readUplink(pdu []byte) (sms.Summary, *payloadFault) {
	const header = 2 // of CP and of RP alike
	message, err := sms.Peek(pdu)
	broken, isBroken := errors.AsType[*sms.Error](err)
	switch {
	case message.Direction == sms.ToPhone:
		return message, &payloadFault{"the RP message is of a type that a phone does not send", true, uint8(sms.RPUnknownType)}
	case !isBroken:
		return message, nil
	case message.CP == sms.CPError:
		message.Cause = uint8(sms.CPProtocolError)
		return message, nil
	case message.Completes():
		return message, nil
	case len(pdu) < header, broken.InRP && len(message.RPDU) < header:
		return message, &payloadFault{reason: err.Error(), inRP: broken.InRP}
	}
	return message, &payloadFault{err.Error(), broken.InRP, broken.Cause}
}

// The RP causes for a sound message at the wrong time (TS 24.011 8.2.5.4).
const rpInvalidReference, rpWrongState = 81, 98

// notTheReport is the fault of an RP message that comes in a delivery's transaction
// and is not its report. An RP-ERROR is never answered with one (9.3.2, 9.3.3).
func notTheReport(message sms.Summary) *payloadFault {
	switch message.RP {
	case sms.RPAck:
		return &payloadFault{inRP: true, cause: rpInvalidReference}
	case sms.RPError:
		return &payloadFault{inRP: true}
	}
	return &payloadFault{inRP: true, cause: rpWrongState}
}

// refuseMalformed tells the phone of its fault, and the AMF too (TS 29.540
// 6.1.7.3), unless another member has the phone.
func (s *smsf) refuseMalformed(ctx context.Context, req *sbi.Message, supi string, message sms.Summary, fault *payloadFault) *sbi.Message {
	var err error
	switch {
	case message.TI == reservedTI, !fault.inRP && fault.cause == 0:
	case fault.inRP && fault.cause != 0 && !message.TIFlag:
		err = s.originate(ctx, req, supi, message, sms.RPCause(fault.cause))
	default:
		var t transfer
		if t, err = s.begin(ctx, req, supi); err == nil {
			t.replyAndEnd(s.answerMalformed(supi, message, fault)...)
		}
	}
	if _, elsewhere := errors.AsType[*member.Elsewhere](err); elsewhere {
		return s.fail(req, err)
	}
	return smsleg.BadPayload(fault.reason)
}

// answerMalformed returns the replies to a message that opens no transfer.
func (s *smsf) answerMalformed(supi string, message sms.Summary, fault *payloadFault) []sms.CP {
	reply := sms.CP{TI: message.TI, TIFlag: !message.TIFlag}
	if message.CP == sms.CPData && message.TIFlag && !s.phones.delivering(supi, message.TI) {
		return nil // 9.2.2
	}
	if !fault.inRP {
		s.phones.abortTransaction(supi, message)
		reply.Type, reply.Cause = sms.CPError, sms.CPCause(fault.cause)
		return []sms.CP{reply}
	}
	ack := reply
	if ack.Type = sms.CPAck; fault.cause == 0 {
		return []sms.CP{ack}
	}
	// The delivery goes on waiting for its report.
	refusal := sms.RP{Type: sms.RPError, Cause: sms.RPCause(fault.cause)}
	reply.Type, reply.RPDU = sms.CPData, smsleg.EncodeReport(refusal, sms.ToPhone, message.Reference)
	return []sms.CP{ack, reply}
}
