package model

import (
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	cpAck     = "\x09\x04"
	rpAck     = "\x02\x01"
	smsRecord = `{"smsRecordId":"1","smsPayload":{"contentId":"sms"}}`
	activate  = `{"supi":"imsi-001010000000001","amfId":"5a7c1f0e-0000-4000-8000-000000000001","accessType":"3GPP_ACCESS"}`
)

// inspection is a request for Inspect: multipart where it has no contentType.
type inspection struct {
	op                       *sbi.Operation
	contentType, json, bytes string
	want                     string
}

func (c inspection) message() (contentType string, body []byte) {
	if c.contentType != "" {
		return c.contentType, []byte(c.json)
	}
	return multipart.Write([]byte(c.json), multipart.Binary{ContentType: sbi.MediaSMS, ContentID: "sms", Data: []byte(c.bytes)})
}

var goodRequests = []inspection{
	{op: sbi.OpUplinkSMS, json: smsRecord, bytes: cpAck},
	{op: sbi.OpUplinkSMS, json: ` { "smsPayload" : {"x":[1.5e3,"\n"],"contentId":"\u003csms\u003e"}, "smsRecordId":"é" } `, bytes: cpAck},
	{op: sbi.OpSendMTSMS, json: `{"smsPayload":{"contentId":"sms"}}`, bytes: rpAck},
	{op: sbi.OpRouterSendSMS, json: `{"smsPayload":{"contentId":"<sms>"}}`, bytes: cpAck},
	{op: sbi.OpDeliverUplink, json: `{"data":{"contentId":"sms"}}`, bytes: "\xff\r\n"},
	{op: sbi.OpDeliverDownlink, json: `{"mtData":{"contentId":"sms"}}`, bytes: "\x00"},
	{op: sbi.OpActivate, contentType: "Application/JSON; charset=utf-8", json: activate},
	{op: sbi.OpDeactivate, contentType: "text/plain"},
	{op: sbi.OpUpdateSMSContext, contentType: sbi.MediaJSONPatch, json: `[{"op":"remove","path":"/gpsi"},{"op":"add","path":"/pei","value":null}]`},
	{op: sbi.OpUpdateSMContext, contentType: sbi.MediaJSON, json: `{}`},
	{op: sbi.OpCreateSMContext, contentType: sbi.MediaJSON,
		json: `{"supi":"s","pduSessionId":5,"dnn":"iot","snssai":{"sst":1},"nefId":"n","dlNiddEndPoint":"u","notificationUri":"u"}`},
}

var badRequests = []inspection{
	{sbi.OpUplinkSMS, sbi.MediaJSON, smsRecord, "", "header: Content-Type"},
	{sbi.OpUplinkSMS, "multipart/related", smsRecord, "", "INVALID_MSG_FORMAT"},
	{sbi.OpUplinkSMS, "multipart/related; boundary=b", "--b\r\nContent-Type: text/plain\r\n\r\n" + smsRecord + "\r\n--b--", "", "INVALID_MSG_FORMAT"},
	{sbi.OpUplinkSMS, "multipart/related; boundary=b", "--b\r\n\r\n" + smsRecord + "\r\n--b--", "", "SMS_PAYLOAD_MISSING /smsPayload/contentId"},
	{sbi.OpUplinkSMS, "", smsRecord, "", "SMS_PAYLOAD_MISSING /smsPayload/contentId"},
	{sbi.OpUplinkSMS, "", strings.Replace(smsRecord, `"sms"`, `"SMS"`, 1), cpAck, "SMS_PAYLOAD_MISSING /smsPayload/contentId"},
	{sbi.OpUplinkSMS, "", smsRecord, "\x09\x01\x20\x00", "SMS_PAYLOAD_ERROR"},
	{sbi.OpUplinkSMS, "", smsRecord, rpAck, "SMS_PAYLOAD_ERROR"},
	{sbi.OpUplinkSMS, "", `{"smsRecordId":1`, cpAck, "INVALID_MSG_FORMAT"},
	{sbi.OpUplinkSMS, "", `{"smsRecordId":"1","smsRecordId":"1","smsPayload":{"contentId":"sms"}}`, cpAck, "INVALID_MSG_FORMAT"},
	{sbi.OpUplinkSMS, "", `{"SmsRecordId":"1","smsPayload":{}}`, cpAck, "MANDATORY_IE_MISSING /smsPayload/contentId /smsRecordId"},
	{sbi.OpUplinkSMS, "", `{"smsRecordId":1,"smsPayload":"sms"}`, cpAck, "MANDATORY_IE_INCORRECT /smsRecordId /smsPayload"},
	{sbi.OpSendMTSMS, "", `{"smsPayload":{"contentId":null}}`, rpAck, "MANDATORY_IE_INCORRECT /smsPayload/contentId"},
	{sbi.OpSendMTSMS, "", smsRecord, "\x7f", "SMS_PAYLOAD_ERROR"},
	{sbi.OpDeliverUplink, "", `{"data":{"contentId":"other"}}`, "x", "MANDATORY_IE_INCORRECT /data/contentId"},
	{sbi.OpDeliverDownlink, "", `{"data":{"contentId":"sms"}}`, "x", "MANDATORY_IE_MISSING /mtData"},
	{sbi.OpActivate, "application/jsonx", activate, "", "header: Content-Type"},
	{sbi.OpActivate, sbi.MediaJSON, activate + "x", "", "INVALID_MSG_FORMAT"},
	{sbi.OpActivate, sbi.MediaJSON, `[]`, "", "INVALID_MSG_FORMAT"},
	{sbi.OpIPSMGWRoutingInfo, sbi.MediaJSON, `{}`, "", "MANDATORY_IE_MISSING /smsfId"},
	{sbi.OpReleaseSMContext, sbi.MediaJSON, `{}`, "", "MANDATORY_IE_MISSING /cause"},
	{sbi.OpUpdateSMSContext, sbi.MediaJSON, `[]`, "", "header: Content-Type"},
	{sbi.OpUpdateSMSContext, sbi.MediaJSONPatch, `[]`, "", "INVALID_MSG_FORMAT"},
	{sbi.OpUpdateSMSContext, sbi.MediaJSONPatch, `{}`, "", "INVALID_MSG_FORMAT"},
	{sbi.OpUpdateSMSContext, sbi.MediaJSONPatch, `[{"op":"remove","path":"/a"},{"op":"add"},{}]`, "", "MANDATORY_IE_MISSING /1/path"},
}

func TestInspectPassesGoodRequestsWithoutAllocating(t *testing.T) {
	for _, c := range goodRequests {
		contentType, body := c.message()
		allocations := testing.AllocsPerRun(10, func() {
			if found, problem := Inspect(c.op, contentType, body, 0); problem != nil || string(found.Payload) != c.bytes {
				t.Fatalf("%s: payload %x, %v", c.json, found.Payload, problem)
			}
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations", c.json, allocations)
		}
	}
}

func TestInspectNamesTheCause(t *testing.T) {
	for _, c := range badRequests {
		contentType, body := c.message()
		_, problem := Inspect(c.op, contentType, body, 0)
		if got := verdict(problem); got != c.want {
			t.Errorf("%s %q\n got %q\nwant %q", c.json, c.bytes, got, c.want)
		} else if (problem.Status == 415) != (problem.Cause == "") {
			t.Errorf("%s: status %d", c.json, problem.Status)
		}
	}
}

func TestDepthIsBounded(t *testing.T) {
	for _, c := range []struct{ limit, deepest int }{{0, 32}, {4, 4}} {
		for depth := c.deepest - 1; depth <= c.deepest+1; depth++ {
			body := []byte(`{"a":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + `}`)
			_, inspected := Inspect(sbi.OpUpdateSMContext, sbi.MediaJSON, body, c.limit)
			decoded := Reader{MaxDepth: c.limit}.Decode(body, new(struct{}))
			if tooDeep := depth > c.deepest; (inspected != nil) != tooDeep || (decoded != nil) != tooDeep {
				t.Errorf("limit %d, depth %d: Inspect %v, Decode %v", c.limit, depth, inspected, decoded)
			}
		}
	}
}
