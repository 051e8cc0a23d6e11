package smsf

import (
	"context"
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// reservedTI is no transaction's, and its messages are ignored (TS 24.011 9.2.2).
const reservedTI = 7

// uplinkRecord is what the SMSF uses of a model.SmsRecordData. The other attributes
// are lenient, so to read them could refuse nothing.
type uplinkRecord struct {
	SmsRecordID string                `json:"smsRecordId" check:"required"`
	SmsPayload  model.RefToBinaryData `json:"smsPayload" check:"required,sms"`
}

// uplink takes a CP message from a phone (TS 29.540 5.2.2.4). It is answered at
// once; what the phone is to hear goes through the AMF.
func (s *smsf) uplink(ctx context.Context, req *sbi.Message, supi string) *sbi.Message {
	var record uplinkRecord
	if refusal := s.options.Reader.Multipart(req, &record); refusal != nil {
		return refusal
	}
	if !sms.IsCP(record.SmsPayload.Data) {
		return smsleg.BadPayload("the SMS payload from an AMF must be a CP message")
	}
	message, fault := readUplink(record.SmsPayload.Data)
	if fault != nil {
		return s.refuseMalformed(ctx, req, supi, message, fault)
	}
	var err error
	status := model.SmsDeliveryAccepted
	switch {
	case message.TI != reservedTI && !message.TIFlag && !message.Completes():
		err = s.originate(ctx, req, supi, message, 0)
	case !s.phones.dispatch(supi, message):
		status, err = s.unexpected(ctx, req, supi, message)
	}
	if err != nil {
		return s.fail(req, err)
	}
	return model.NewResponse(http.StatusOK, &model.SmsRecordDeliveryData{SmsRecordID: record.SmsRecordID, DeliveryStatus: status})
}

// unexpected deals with a message that no transfer on this member waits for
// (TS 24.011 9.2.2). If another member has the phone, the error says so.
func (s *smsf) unexpected(ctx context.Context, req *sbi.Message, supi string, message sms.Summary) (status string, err error) {
	t, err := s.begin(ctx, req, supi)
	if err != nil {
		return "", err
	}
	s.metrics.unexpected.Inc()
	if message.CP == sms.CPData && message.TIFlag && s.phones.delivering(supi, message.TI) {
		t.replyAndEnd(s.answerMalformed(supi, message, notTheReport(message))...)
		return model.SmsDeliveryFailed, nil
	}
	reply, status := sms.CP{TI: message.TI, TIFlag: !message.TIFlag}, model.SmsDeliveryFailed
	late := s.phones.usedLately(supi, message)
	switch {
	case message.TI == reservedTI, message.CP == sms.CPError:
	case message.CP == sms.CPAck && late:
		status = model.SmsDeliveryAccepted // it was overtaken, or answers a retransmission
	case message.CP == sms.CPAck:
		reply.Type, reply.Cause = sms.CPError, sms.CPInvalidTI
	case !message.TIFlag:
		reply.Type, reply.Cause = sms.CPError, sms.CPWrongState // a report cannot open a transaction
	case late:
		reply.Type, status = sms.CPAck, model.SmsDeliveryAccepted // the phone would go on repeating its report
	}
	if reply.Type == 0 {
		t.end()
	} else {
		t.replyAndEnd(reply)
	}
	return status, nil
}

// replyAndEnd sends CP messages, which are all that the transfer is for.
func (t transfer) replyAndEnd(replies ...sms.CP) {
	t.s.detach(func() {
		defer t.end()
		for _, reply := range replies {
			t.send(t.s.m.Context(), downlink{CP: reply})
		}
	})
}

// fail answers an error. A 429 is about one phone, so no other member can help.
func (s *smsf) fail(req *sbi.Message, err error) *sbi.Message {
	resp := s.m.Fail(req, err)
	if resp.Status == http.StatusTooManyRequests {
		return peers.Final(resp)
	}
	return resp
}
