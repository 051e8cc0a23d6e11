package openapitest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// complaints collects what a check would have failed a test with.
type complaints struct {
	testing.TB
	text string
}

func (c *complaints) Errorf(format string, args ...any) { c.text += fmt.Sprintf(format, args...) }

func withJSON(m sbi.Message, body string) *sbi.Message {
	m.Header, m.Body = sbi.Header{{Name: sbi.HeaderContentType, Value: sbi.MediaJSON}}, []byte(body)
	return &m
}

func TestGoodMessagesPassAndBadOnesDoNot(t *testing.T) {
	const context = `{"supi":"imsi-00101","amfId":"5a7c1f0e-0000-4000-8000-000000000001","accessType":"3GPP_ACCESS"}`
	put := sbi.Message{Method: "PUT", Path: sbi.OpActivate.Path("imsi-00101")}
	ref := model.RefToBinaryData{ContentID: "sms", Data: []byte{9, 4}}
	transfer := &model.N1N2MessageTransferReqData{N1MessageContainer: &model.N1MessageContainer{N1MessageClass: "SMS", N1MessageContent: ref}}
	n1n2 := transfer.Request("imsi-00101")
	for _, c := range []struct {
		req, resp *sbi.Message
		want      string
	}{
		{withJSON(put, context), &sbi.Message{Status: 204}, ""},
		{withJSON(put, context), sbi.Problemf(415, "", "no").Response(), ""},
		{withJSON(put, context), withJSON(sbi.Message{Status: 201}, context), "Location is missing"},
		{withJSON(put, context), &sbi.Message{Status: 202}, "202 is not declared"},
		{withJSON(put, `{"supi":"imsi-00101"}`), nil, "is missing"},
		{withJSON(put, strings.Replace(context, "5a7c", "x", 1)), nil, "uuid"},
		{&put, nil, "body is missing"},
		{&sbi.Message{Method: "GET", Path: put.Path}, nil, "no such operation"},
		{&sbi.Message{Method: "GET", Path: "/nnrf-disc/v1/nf-instances?target-nf-type=AMF"}, nil, "lacks requester-nf-type"},
		{n1n2, model.NewResponse(200, model.N1N2MessageTransferRspData{Cause: "N1_N2_TRANSFER_INITIATED"}), ""},
		{n1n2, model.NewResponse(504, model.N1N2MessageTransferError{Error: sbi.Problem{Status: 504}}), ""},
		{n1n2, withJSON(sbi.Message{Status: 200}, `{}`), `"cause" is missing`},
		{model.NewRequest("POST", n1n2.Path, transfer, ref.Part(sbi.MediaSMS)), nil, "is not declared"},
		{model.NewRequest("POST", n1n2.Path, transfer, model.RefToBinaryData{ContentID: "x"}.Part(sbi.MediaNAS)), nil, "no part has"},
	} {
		got := &complaints{TB: t}
		Exchange(got, c.req, c.resp)
		if (got.text == "") != (c.want == "") || !strings.Contains(got.text, c.want) {
			t.Errorf("got %q, want %q", got.text, c.want)
		}
	}
}

func TestCallbacksAreFoundByName(t *testing.T) {
	got := &complaints{TB: t}
	Callback(got, "nnef-smcontext", "StatusNotify", withJSON(sbi.Message{}, `{"status":"RELEASED"}`), &sbi.Message{Status: 204})
	if !strings.Contains(got.text, `"smContextId" is missing`) {
		t.Errorf("got %q", got.text)
	}
}

func TestEverySchemaOfEveryAPICanBeLoaded(t *testing.T) {
	for _, file := range fileOfAPI {
		check(t, testenv.OpenAPI(t), file, func(l *library) error {
			for _, schema := range l.open(file).at("components", "schemas").members() {
				l.schema(schema)
			}
			return nil
		})
	}
}
