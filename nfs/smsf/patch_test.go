package smsf_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

func patch(query string, items ...string) *sbi.Message {
	return With(Request("PATCH", path+query, "["+strings.Join(items, ",")+"]"), "content-type", sbi.MediaJSONPatch)
}

const (
	addRAT     = `{"op":"add","path":"/ratType","value":"NR"}`
	addUnknown = `{"op":"add","path":"/future","value":1}`
)

var everyOperation = []string{
	`{"op":"test","path":"/supi","value":"` + supi + `"}`, addRAT,
	`{"op":"copy","from":"/ratType","path":"/additionalRatType"}`,
	`{"op":"move","from":"/ueTimeZone","path":"/udmGroupId"}`,
	`{"op":"add","path":"/backupAmfInfo/-","value":{"backupAmf":"b.example.net"}}`,
	`{"op":"remove","path":"/backupAmfInfo/0"}`,
	`{"op":"replace","path":"/a~1b/n","value":2}`,
	`{"op":"add","path":"/traceData","value":null}`,
}

const patchable = `,"ueTimeZone":"z","backupAmfInfo":[{"backupAmf":"a.example.net"}],"a/b":{"n":1}`

func TestPatchAppliesEveryOperation(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		before := r.put(patchable).Header.Get("etag")
		resp := r.do(patch("", everyOperation...))
		Expect(r, resp, 204, "")
		if tag := resp.Header.Get("etag"); tag == before || tag == "" {
			r.Fatalf("ETag %s after %s", tag, before)
		}
		ExpectJSON(r, r.stored(), document(`,"ratType":"NR","additionalRatType":"NR","udmGroupId":"z",`+
			`"backupAmfInfo":[{"backupAmf":"b.example.net"}],"a/b":{"n":2},"traceData":null`))
		Expect(r, r.do(With(patch("", addRAT), "if-match", before)), 412, "")
	})
}

func TestPartialPatchIsReportedByFeature(t *testing.T) {
	const report = `{"report":[{"path":"/future","reason":"the attribute is unknown (failed operation index= 1)"}]}`
	for _, c := range []struct{ activated, query, want string }{
		{"", "?supported-features=2", report},
		{`,"supportedFeatures":"2"`, "", report},
		{"", "?supported-features=1", document(`,"ratType":"NR"`)},
		{"", "", document(`,"ratType":"NR"`)},
	} {
		run(t, smsf.Options{}, func(r *rig) {
			r.put(c.activated)
			resp := r.do(patch(c.query, addRAT, addUnknown))
			Expect(r, resp, 200, "")
			ExpectJSON(r, resp.Body, c.want)
			ExpectJSON(r, r.stored(), document(c.activated+`,"ratType":"NR"`))
		})
	}
}

func TestRefusedPatchChangesNothing(t *testing.T) {
	const forbidden = "MODIFICATION_NOT_ALLOWED"
	for item, c := range map[string]struct {
		status       int
		cause, param string
	}{
		`{"op":"replace","path":"/supi","value":"imsi-2"}`:  {403, forbidden, "/supi"},
		`{"op":"remove","path":"/supi"}`:                    {403, forbidden, "/supi"},
		`{"op":"move","from":"/supi","path":"/gpsi"}`:       {403, forbidden, "/gpsi"},
		`{"op":"replace","path":"","value":{}}`:             {403, forbidden, ""},
		`{"op":"remove","path":"/pei"}`:                     {404, "", "/pei"},
		`{"op":"replace","path":"/pei","value":"imei-1"}`:   {404, "", "/pei"},
		`{"op":"remove","path":"/backupAmfInfo/-1"}`:        {404, "", "/backupAmfInfo/-1"},
		`{"op":"test","path":"/ueTimeZone","value":"y"}`:    {422, "", "/ueTimeZone"},
		`{"op":"test","path":"/future","value":1}`:          {422, "", "/future"},
		`{"op":"remove","path":"/amfId"}`:                   {422, "", "/amfId"},
		`{"op":"replace","path":"/accessType","value":"x"}`: {422, "", "/accessType"},
		`{"op":"merge","path":"/pei"}`:                      {400, "MANDATORY_IE_INCORRECT", "/1/op"},
		`{"op":"add","path":"/pei"}`:                        {400, "MANDATORY_IE_MISSING", "/1/value"},
		`{"op":"copy","path":"/pei"}`:                       {400, "MANDATORY_IE_MISSING", "/1/from"},
		`{"op":"remove","path":"pei"}`:                      {400, "MANDATORY_IE_INCORRECT", "/1/path"},
		`{"op":"remove"}`:                                   {400, "MANDATORY_IE_MISSING", "/1/path"},
	} {
		t.Run(item, func(t *testing.T) {
			run(t, smsf.Options{}, func(r *rig) {
				r.put(patchable)
				resp := r.do(patch("", addRAT, item))
				Expect(r, resp, c.status, c.cause)
				ExpectParam(r, resp, c.param)
				ExpectJSON(r, r.stored(), document(patchable))
			})
		})
	}
}

func TestPatchAsAWholeIsChecked(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		Expect(r, r.do(patch("", addRAT)), 404, "CONTEXT_NOT_FOUND")
		r.put("")
		Expect(r, r.do(patch("", addUnknown)), 404, "")
		Expect(r, r.do(patch("")), 400, "INVALID_MSG_FORMAT")
		Expect(r, r.do(patch("?supported-features=z", addRAT)), 400, "OPTIONAL_QUERY_PARAM_INCORRECT")
		ExpectHeader(r, r.do(Request("PATCH", path, "[]")), "accept-patch", sbi.MediaJSONPatch)
	})
}

// Whatever a patch holds, what is stored stays a valid context of the same subscriber.
func FuzzPatch(f *testing.F) {
	for _, item := range append(everyOperation, `{"op":"copy","from":"","path":"/a~1b"}`, `{"op":"test","path":"","value":null}`) {
		f.Add(item)
	}
	f.Fuzz(func(t *testing.T, items string) {
		nf := smsf.New(smsf.Options{Options: nfs.Options{InstanceID: instanceID(1)}})
		defer nf.Close()
		Expect(t, nf.ServeSBI(t.Context(), Request("PUT", path, document(patchable))), 201, "")
		resp := nf.ServeSBI(t.Context(), patch("", items))
		stored := (&rig{T: t, nf: nf}).stored()
		var data model.UeSmsContextData
		if resp.Status >= 500 || !json.Valid(stored) || model.Decode(stored, &data) != nil || data.Supi != supi {
			t.Fatalf("answered %d %s and stored %s", resp.Status, resp.Body, stored)
		}
		if !resp.Succeeded() {
			ExpectJSON(t, stored, document(patchable))
		}
	})
}
