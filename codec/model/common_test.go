package model

import (
	"encoding/json"
	"maps"
	"reflect"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
)

// spoil calls try with each document that differs from tree in one place.
func spoil(tree any, try func(any)) {
	for _, other := range []any{nil, "", "zz", "0", "ABCDEF0", -1, 40000, 1.5, true, []any{}, map[string]any{}} {
		try(other)
	}
	switch tree := tree.(type) {
	case []any:
		spoil(tree[0], func(item any) { try([]any{item}) })
	case map[string]any:
		for name, value := range tree {
			changed := maps.Clone(tree)
			delete(changed, name)
			try(changed)
			spoil(value, func(other any) {
				changed[name] = other
				try(changed)
			})
		}
	}
}

func TestCommonTypesAcceptWhatTheirSchemasDo(t *testing.T) {
	const (
		plmn     = `"plmnId":{"mcc":"001","mnc":"01"}`
		nid      = `,"nid":"000007ed9d5"`
		area     = `{` + plmn + nid + `,"tac":"0001"}`
		lac      = plmn + `,"lac":"0001"`
		position = `"ageOfLocationInformation":1,"ueLocationTimestamp":"2026-01-02T03:04:05Z","geographicalInformation":"0123456789ABCDEF","geodeticInformation":"0123456789ABCDEF0123"`
	)
	for _, c := range []struct {
		schema  string
		of      any
		example string
	}{
		{"Supi", Supi(""), `"imsi-00101"`},
		{"NfInstanceId", NfInstanceID(""), `"5a7c1f0e-0000-4000-8000-000000000001"`},
		{"AccessType", AccessType(""), `"NON_3GPP_ACCESS"`},
		{"SupportedFeatures", SupportedFeatures(""), `"1f"`},
		{"Snssai", Snssai{}, `{"sst":1,"sd":"00000a"}`},
		{"BackupAmfInfo", BackupAmfInfo{}, `{"backupAmf":"amf.example.net","guamiList":[{"plmnId":{"mcc":"001","mnc":"001"` + nid + `},"amfId":"cafe00"}]}`},
		{"UserLocation", userLocation{}, `{"eutraLocation":{"tai":` + area + `,"ignoreTai":true,"ecgi":{` + plmn + `,"eutraCellId":"0000001"},"ignoreEcgi":true,` + position +
			`,"globalNgenbId":{` + plmn + `,"ngeNbId":"SMacroNGeNB-34B89"},"globalENbId":{` + plmn + `,"eNbId":"HomeeNB-1234567"}}}`},
		{"UserLocation", userLocation{}, `{"nrLocation":{"tai":` + area + `,"ncgi":{` + plmn + `,"nrCellId":"000000001"},"ignoreNcgi":true,"globalGnbId":{` + plmn +
			`,"gNbId":{"bitLength":22,"gNBValue":"000001"}},"ntnTaiInfo":{` + plmn + `,"tacList":["000001"],"derivedTac":"0001"}}}`},
		{"UserLocation", userLocation{}, `{"n3gaLocation":{"n3gppTai":` + area + `,"n3IwfId":"1","ueIpv4Addr":"10.0.0.1","ueIpv6Addr":"2001:db8::1","portNumber":1,` +
			`"tnapId":{"ssId":"a","bssId":"b"},"twapId":{"ssId":"a"},"hfcNodeId":{"hfcNId":"1"},"gci":"g"}}`},
		{"UserLocation", userLocation{}, `{"utraLocation":{"rai":{` + lac + `,"rac":"01"},"lai":{` + lac + `}},"geraLocation":{"cgi":{` + lac + `,"cellId":"0001"},"vlrNumber":"1"}}`},
	} {
		compare := func(tree any) {
			text, _ := json.Marshal(tree)
			ours, theirs := Decode(text, reflect.New(reflect.TypeOf(c.of)).Interface()), openapitest.Violation(t, "TS29571_CommonData.yaml", c.schema, text)
			if (ours == nil) != (theirs == nil) {
				t.Errorf("%s %s\n   ours: %v\ntheirs: %v", c.schema, text, ours, theirs)
			}
		}
		openapitest.Schema(t, "TS29571_CommonData.yaml", c.schema, []byte(c.example))
		var tree any
		_ = json.Unmarshal([]byte(c.example), &tree)
		compare(tree)
		spoil(tree, compare)
	}
}

func TestEveryDateTimeOfRFC3339IsRead(t *testing.T) {
	for text, want := range map[string]string{
		"2016-12-31t23:59:58.5z":    "2016-12-31T23:59:58.5Z",
		"2016-12-31T23:59:60Z":      "2016-12-31T23:59:59Z",
		"2017-01-01T05:29:60+05:30": "2017-01-01T05:29:59+05:30",
		"2016-12-31T23:59:61Z":      "",
		"2016-12-31T23:59:":         "",
	} {
		var got DateTime
		problem := Decode([]byte(`"`+text+`"`), &got)
		if (problem != nil) != (want == "") || problem == nil && got.Format(time.RFC3339Nano) != want {
			t.Errorf("%s: read %v, %v", text, got, problem)
		}
	}
}

func TestFaultyLenientAttributeIsReadAsAbsent(t *testing.T) {
	const faulty = `"ueLocation":{"nrLocation":{"tai":[]}},"accessType":"NR","gpsi":"msisdn-15550100"`
	var record SmsRecordData
	problem := Decode([]byte(`{`+faulty+`,"smsRecordId":"1","smsPayload":{"contentId":"a"}}`), &record)
	if problem != nil || record.UeLocation != nil || record.AccessType != "" || record.Gpsi != "msisdn-15550100" {
		t.Errorf("read %+v, %v", record, problem)
	}
	if problem := Decode([]byte(`{`+faulty+`,"smsRecordId":"1"}`), &record); problem == nil || len(problem.InvalidParams) != 1 {
		t.Errorf("a missing payload beside it gave %v", problem)
	}
}
