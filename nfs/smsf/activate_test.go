package smsf_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/nfs"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

// stored returns the document as the admin API shows it.
func (r *rig) stored() []byte {
	r.Helper()
	found, err := r.nf.Lookup(r.Context(), "contexts", supi)
	if err != nil {
		r.Fatal(err)
	}
	var view struct{ Context json.RawMessage }
	text, _ := json.Marshal(found.Value)
	_ = json.Unmarshal(text, &view)
	return view.Context
}

func TestActivateCreatesThenUpdates(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		const unknown = `,"vendor":{"big":12345678901234567890123},"Gpsi":7,"guamis":[{"plmnId":{"mcc":"001","mnc":"01"},"amfId":"cafe00","x":1}]`
		created := r.put(unknown)
		Expect(r, created, 201, "")
		if string(created.Body) != document(unknown) {
			r.Fatalf("the context came back as %s", created.Body)
		}
		ExpectHeader(r, created, "location", "http://smsf1.test"+path)
		ExpectHeader(r, created, sbi.HeaderBinding, "bl=nf-instance; nfinst="+instanceID(1)+"; nfset="+setID)
		tag := created.Header.Get("etag")
		if len(tag) < 3 || tag[0] != '"' {
			r.Fatalf("ETag %s is not strong", tag)
		}
		ExpectHeader(r, r.put(unknown), "etag", tag)

		updated := r.put(`,"gpsi":"msisdn-15550100"`)
		Expect(r, updated, 204, "")
		if got := updated.Header.Get("etag"); got == tag || got == "" {
			r.Fatalf("ETag %s after a change from %s", got, tag)
		}
		ExpectJSON(r, r.stored(), document(`,"gpsi":"msisdn-15550100"`))
		r.counted("context_events_total", "activated", 1)
	})
}

func TestFeaturesAreNegotiated(t *testing.T) {
	for offered, agreed := range map[string]string{"1": "1", "2": "2", "F": "3", "00f4": "0"} {
		run(t, smsf.Options{}, func(r *rig) {
			ExpectJSON(r, r.put(`,"supportedFeatures":"`+offered+`"`).Body, document(`,"supportedFeatures":"`+agreed+`"`))
		})
	}
}

func TestDeactivateHonoursIfMatch(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		remove := func(tag string) *sbi.Message { return r.do(With(Request("DELETE", path, ""), "if-match", tag)) }
		old := r.put("").Header.Get("etag")
		tag := r.put(`,"ratType":"NR"`).Header.Get("etag")
		Expect(r, remove(old), 412, "")
		Expect(r, remove("W/"+tag), 412, "")
		Expect(r, r.do(With(Request("PUT", path, document("")), "if-match", old)), 412, "")
		Expect(r, remove(old+", "+tag), 204, "")
		Expect(r, remove(tag), 404, "CONTEXT_NOT_FOUND")
		r.put("")
		Expect(r, remove("*"), 204, "")
		Expect(r, r.do(uplink(CPData(0x09, submit(1)))), 404, "CONTEXT_NOT_FOUND")
		Expect(r, r.do(mtRequest(deliver(1))), 404, "CONTEXT_NOT_FOUND")
		r.idle()
	})
}

func TestLocalPolicyDecidesWithoutUDM(t *testing.T) {
	var verdict smsf.Verdict
	run(t, smsf.Options{Policy: func(string) smsf.Verdict { return verdict }}, func(r *rig) {
		verdict = smsf.Verdict{Unknown: true}
		Expect(r, r.put(""), 404, "USER_NOT_FOUND")
		verdict = smsf.Verdict{BarMO: true, BarMT: true}
		Expect(r, r.put(""), 403, "SERVICE_NOT_ALLOWED")
		verdict = smsf.Verdict{BarMT: true}
		Expect(r, r.put(""), 201, "")
		Expect(r, r.do(mtRequest(deliver(1))), 403, "SERVICE_NOT_ALLOWED")
		verdict = smsf.Verdict{}
		r.delivers()
	})
}

func TestContextsAreListedInPages(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		for _, id := range []string{"imsi-2", "imsi-1", "nai-a/b@example.net"} {
			Expect(r, r.do(Request("PUT", sbi.OpActivate.Path(id), strings.Replace(document(""), supi, id, 1))), 201, "")
		}
		first, next, _ := r.nf.List(r.Context(), "contexts", "imsi-", "", 1)
		second, _, _ := r.nf.List(r.Context(), "contexts", "imsi-", next, 5)
		if len(first) != 1 || len(second) != 1 || first[0].ID != "imsi-1" || second[0].ID != "imsi-2" {
			r.Fatalf("pages %v and %v", first, second)
		}
		if _, err := r.nf.Lookup(r.Context(), "contexts", supi); !errors.Is(err, nfs.ErrNotFound) {
			r.Fatalf("an absent context gave %v", err)
		}
	})
}

func TestOpen5GSGetsTheContextForEveryActivate(t *testing.T) {
	var o smsf.Options
	o.Compat = compat.For(compat.Open5GS)
	active(t, o, func(r *rig) {
		resp := r.put(withGPSI)
		Expect(r, resp, 201, "")
		ExpectJSON(r, resp.Body, document(withGPSI))
		ExpectHeader(r, resp, "location", "http://smsf1.test"+path)
		r.counted("context_events_total", "updated", 1)
	})
}
