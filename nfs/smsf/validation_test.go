package smsf_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

func TestBadRequestsAreRefusedWithTheirCause(t *testing.T) {
	put := func(more string) *sbi.Message { return Request("PUT", path, document(more)) }
	edited := func(from, to string) *sbi.Message {
		return Request("PUT", path, strings.Replace(document(""), from, to, 1))
	}
	record := func(jsonPart string) *sbi.Message { return Post(path+"/sendsms", jsonPart, "0904") }
	const incorrect, missing, optional = "MANDATORY_IE_INCORRECT", "MANDATORY_IE_MISSING", "OPTIONAL_IE_INCORRECT"
	for name, c := range map[string]struct {
		req          *sbi.Message
		status       int
		cause, param string
	}{
		"not JSON":           {Request("PUT", path, "{"), 400, "INVALID_MSG_FORMAT", ""},
		"duplicate key":      {put(`,"amfId":"` + amfID + `"`), 400, "INVALID_MSG_FORMAT", ""},
		"name in wrong case": {edited("amfId", "amfID"), 400, missing, "/amfId"},
		"bad UUID":           {edited(amfID, "amf1"), 400, incorrect, "/amfId"},
		"bad access type":    {edited("3GPP_ACCESS", "WIFI"), 400, incorrect, "/accessType"},
		"another SUPI":       {edited(supi, "imsi-2"), 400, incorrect, "/supi"},
		"empty list":         {put(`,"guamis":[]`), 400, optional, "/guamis"},
		"bad backup":         {put(`,"backupAmfInfo":[{}]`), 400, optional, "/backupAmfInfo/0/backupAmf"},
		"bad trace":          {put(`,"traceData":{"traceRef":"x","traceDepth":"MINIMUM","neTypeList":"1","eventList":"1"}`), 400, optional, "/traceData/traceRef"},
		"null":               {put(`,"gpsi":null`), 400, optional, "/gpsi"},
		"bad features":       {put(`,"supportedFeatures":"xyz"`), 400, optional, "/supportedFeatures"},
		"wrong media type":   {With(put(""), "content-type", "text/plain"), 415, "", "header: Content-Type"},
		"unknown query":      {Request("DELETE", path+"?force=1", ""), 400, "INVALID_QUERY_PARAM", "query: force"},
		"another API":        {Request("PUT", "/nrouter-smservice/v1/mt-sm-infos/x", "{}"), 400, "INVALID_API", ""},
		"another version":    {Request("PUT", "/nsmsf-sms/v1/ue-contexts/x", "{}"), 400, "INVALID_API", ""},
		"unused method":      {Request("GET", path, ""), 501, "", ""},
		"unknown resource":   {Request("POST", path+"/x", ""), 404, "RESOURCE_URI_STRUCTURE_NOT_FOUND", ""},
		"unknown callback":   {Request("POST", "/smsf-callback/v1/x/y/z", "{}"), 404, "RESOURCE_URI_STRUCTURE_NOT_FOUND", ""},
		"uplink as JSON":     {Request("POST", path+"/sendsms", "{}"), 415, "", ""},
		"no record ID":       {record(SmsData), 400, missing, "/smsRecordId"},
		"no binary part":     {record(`{"smsRecordId":"1","smsPayload":{"contentId":"other"}}`), 400, "SMS_PAYLOAD_MISSING", ""},
		"uplink of bare RP":  {uplink(submit(1)), 400, "SMS_PAYLOAD_ERROR", ""},
		"MT with no payload": {mtRequest(""), 400, "SMS_PAYLOAD_MISSING", ""},
		"MT of a submit":     {mtRequest(submit(1)), 400, "SMS_PAYLOAD_ERROR", ""},
		"MT of a CP-ERROR":   {mtRequest("09106f"), 400, "SMS_PAYLOAD_ERROR", ""},
	} {
		t.Run(name, func(t *testing.T) {
			active(t, smsf.Options{}, func(r *rig) {
				resp := r.do(c.req)
				Expect(r, resp, c.status, c.cause)
				ExpectParam(r, resp, c.param)
				ExpectHeader(r, resp, "server", "SMSF-"+instanceID(1))
				ExpectJSON(r, r.stored(), document(""))
				r.hears()
			})
		})
	}
}

func TestWrongMethodGetsAllow(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		resp := r.do(Request("POST", path, "{}"))
		Expect(r, resp, 405, "")
		ExpectHeader(r, resp, "allow", "PUT, PATCH, DELETE")
	})
}

func TestEveryAttributeOfTheSchemaIsAccepted(t *testing.T) {
	const all = `,"pei":"imeisv-1234567890123456","gpsi":"msisdn-15550100","additionalAccessType":"NON_3GPP_ACCESS",` +
		`"ueLocation":{"nrLocation":{"tai":{"plmnId":{"mcc":"001","mnc":"01"},"tac":"000001"},` +
		`"ncgi":{"plmnId":{"mcc":"001","mnc":"01"},"nrCellId":"000000010"}}},"ueTimeZone":"+01:00","traceData":null,` +
		`"backupAmfInfo":[{"backupAmf":"amf2.example.net"}],"udmGroupId":"g","routingIndicator":"0000","hNwPubKeyId":1,` +
		`"ratType":"NR","additionalRatType":"WLAN"`
	run(t, smsf.Options{}, func(r *rig) { ExpectJSON(r, r.put(all).Body, document(all)) })
}

func TestGzipBodyIsRead(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		var zipped bytes.Buffer
		w := gzip.NewWriter(&zipped)
		_, _ = w.Write([]byte(document("")))
		_ = w.Close()
		ExpectJSON(r, r.do(With(Request("PUT", path, zipped.String()), "content-encoding", "gzip")).Body, document(""))
	})
}

func TestFaultInAnUnusedAttributeStopsNoSMS(t *testing.T) {
	// As in TS 29.540 annex B.3, the MCC is short and the cell lies inside the TAI.
	const faulty = `,"pei":7,"ueTimeZone":null,"ueLocation":{"nrLocation":{"tai":{"plmnId":{"mcc":"46","mnc":"000"},"tac":"A01001",` +
		`"ncgi":{"plmnId":{"mcc":"46","mnc":"000"},"nrCellId":"225BD6007"}}}}`
	run(t, smsf.Options{}, func(r *rig) {
		const allowed = `,"additionalAccessType":"3GPP_ACCESS"`
		ExpectJSON(r, r.put(faulty+allowed+`,"ratType":1,"additionalRatType":[]`).Body, document(allowed))
		record := `{"smsRecordId":"1","smsPayload":{"contentId":"pdu"},"accessType":"NR","gpsi":""` + faulty + "}"
		Expect(r, r.do(Post(path+"/sendsms", record, CPData(0x09, submit(1)))), 200, "")
		r.hears("8904", CPData(0x89, "03 01"))
	})
}

func TestEverySUPIOfTheSchemaIsServed(t *testing.T) {
	for _, id := range []string{"imsi-00101", "nai-a/b c%2F?#+ü@example.net", "gci-x", "gli-AAEC+/==@example.net", "x", "nai-{a}\t@b", "nai-" + strings.Repeat("a", 253)} {
		run(t, smsf.Options{}, func(r *rig) {
			r.withUDM(bothWays)
			quoted, _ := json.Marshal(id)
			Expect(r, r.do(Request("PUT", sbi.OpActivate.Path(id), strings.Replace(document(""), `"`+supi+`"`, string(quoted), 1))), 201, "")
			Expect(r, r.do(r.notification(`{"op":"REMOVE","path":"/mtSmsSubscribed"}`)), 204, "")
			Expect(r, r.do(Post(sbi.OpUplinkSMS.Path(id), `{"smsRecordId":"","smsPayload":{"contentId":"pdu"}}`, CPData(0x09, submit(1)))), 200, "")
			r.hears("8904", CPData(0x89, "03 01"))
			Expect(r, r.do(Request("DELETE", sbi.OpDeactivate.Path(id), "")), 204, "")
		})
	}
}

// A peer that decodes a path before it routes it, as nginx does, resolves dot segments too.
func TestASUPICannotNameAnotherResourceOfAPeer(t *testing.T) {
	for _, id := range []string{".", "..", "nai-a/../" + supi, "../../nudm-pp/v1/" + supi, supi + "/."} {
		run(t, smsf.Options{}, func(r *rig) {
			r.withUDM(bothWays)
			resp := r.do(Request("PUT", sbi.OpActivate.Path(id), strings.Replace(document(""), supi, id, 1)))
			for _, call := range r.Calls("") {
				r.Errorf("the SMSF has called %s", call.Path)
			}
			Expect(r, resp, 400, sbi.CauseMandatoryIEIncorrect)
			ExpectParam(r, resp, "{supi}")
		})
	}
}
