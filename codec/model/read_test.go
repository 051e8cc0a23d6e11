package model

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

func zipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.String()
}

func message(method, contentType, coding, body string) *sbi.Message {
	m := &sbi.Message{Method: method, Header: sbi.Header{{Name: sbi.HeaderContentType, Value: contentType}}, Body: []byte(body)}
	for each := range strings.SplitSeq(coding, "|") {
		m.Header.Add(headerContentEncoding, each)
	}
	return m
}

func TestARequestsMediaTypeAndCodingAreChecked(t *testing.T) {
	const limit = 1000
	padded := func(size int) string { return zipped(`{"sst":1}` + strings.Repeat(" ", size-9)) }
	for _, c := range []struct {
		req  *sbi.Message
		want string
	}{
		{message("PUT", "application/json; charset=utf-8", "identity", `{"sst":1}`), ""},
		{message("PUT", sbi.MediaJSON, "GZip", padded(limit-1)), ""},
		{message("PUT", sbi.MediaJSON, "gzip", padded(limit)), ""},
		{message("PUT", sbi.MediaJSON, "gzip", padded(limit+1)), "413 []"},
		{message("PUT", sbi.MediaJSON, "gzip", padded(limit)+zipped(" ")), "413 []"},
		{message("PUT", sbi.MediaJSON, "gzip", padded(limit)[:20]), "400 []"},
		{message("PUT", sbi.MediaJSON, "gzip", `{"sst":1}`), "400 []"},
		{message("PUT", sbi.MediaJSON, "br", "x"), "415 [{accept-encoding gzip}]"},
		{message("PUT", sbi.MediaJSON, "gzip|gzip", zipped(padded(9))), "415 [{accept-encoding gzip}]"},
		{message("PUT", "", "", `{"sst":1}`), "415 [{accept application/json}]"},
		{message("PATCH", "text/plain", "", `{"sst":1}`), "415 [{accept-patch application/json}]"},
	} {
		var slice Snssai
		got := ""
		if refusal := (Reader{MaxBody: limit}).JSON(c.req, &slice); refusal != nil {
			got = fmt.Sprint(refusal.Status, " ", refusal.Header[1:])
		} else if slice.Sst != 1 {
			got = "not read"
		}
		if got != c.want {
			t.Errorf("%v: got %q, want %q", c.req.Header, got, c.want)
		}
	}
}

func TestBinaryPartsFindTheirReferences(t *testing.T) {
	ref := RefToBinaryData{ContentID: "n1", Data: []byte{9, 4}}
	sent := &N1N2MessageTransferReqData{N1MessageContainer: &N1MessageContainer{N1MessageClass: N1MessageClassSMS, N1MessageContent: ref}}
	req := sent.Request("nai-a/b")
	req.Body = []byte(zipped(string(req.Body)))
	req.Header.Add(headerContentEncoding, "gzip")
	var got N1N2MessageTransferReqData
	if refusal := (Reader{}).Multipart(req, &got); refusal != nil || !bytes.Equal(got.N1MessageContainer.N1MessageContent.Data, ref.Data) ||
		req.Path != "/namf-comm/v1/ue-contexts/nai-a%2Fb/n1-n2-messages" {
		t.Errorf("%s: %+v, %v", req.Path, got, refusal)
	}
	var sms struct {
		Payload RefToBinaryData `json:"smsPayload" check:"required,sms"`
	}
	sms.Payload.ContentID = "other"
	resp := NewResponse(200, sms, ref.Part(sbi.MediaSMS))
	if got := verdict(sbi.ProblemOf(Reader{}.Multipart(resp, &sms))); got != "SMS_PAYLOAD_MISSING /smsPayload/contentId" {
		t.Errorf("got %s", got)
	}
	var problem *sbi.Problem
	if err := (Reader{}).Response(resp, &sms); err == nil || errors.As(err, &problem) {
		t.Errorf("a peer's bad answer gave %v, which could be passed on as the consumer's fault", err)
	}
}

func TestAnAMFsErrorIsReadInEitherForm(t *testing.T) {
	wrapped := message("", sbi.MediaJSON, "", `{"error":{"cause":"UE_NOT_REACHABLE"},"errInfo":{"maxWaitingTime":30}}`)
	wrapped.Status = 504
	for waiting, resp := range map[int]*sbi.Message{30: wrapped, 0: sbi.Problemf(504, sbi.CauseUENotReachable, "asleep").Response()} {
		if e := N1N2ErrorOf(resp); e.Error.Status != 504 || e.Error.Cause != sbi.CauseUENotReachable || e.ErrInfo.MaxWaitingTime != waiting {
			t.Errorf("%s: %+v", resp.Body, e)
		}
	}
}
