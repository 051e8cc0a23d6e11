package model

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

type sample struct {
	Supi     Supi              `json:"supi" check:"required"`
	Slice    Snssai            `json:"snssai" check:"required"`
	Access   AccessType        `json:"accessType,omitempty"`
	Guamis   []Guami           `json:"guamis,omitempty" check:"min=1"`
	Rate     Nullable[int]     `json:"rate,omitzero" check:"min=10"`
	Units    []string          `json:"units,omitempty" check:"enum=DAY|WEEK"`
	Name     *string           `json:"name,omitempty" check:"max=3"`
	Small    uint8             `json:"small,omitempty"`
	Ratio    float64           `json:"ratio,omitempty" check:"max=1"`
	Flag     bool              `json:"flag,omitempty"`
	At       DateTime          `json:"at,omitzero"`
	Data     []byte            `json:"data,omitempty"`
	Raw      json.RawMessage   `json:"raw,omitempty"`
	Slices   map[string]Snssai `json:"slices,omitempty"`
	Location *userLocation     `json:"ueLocation,omitempty"`
	Child    *sample           `json:"child,omitempty"`
}

func sampleWith(members string) []byte {
	return []byte(`{"supi":"imsi-001010000000001","snssai":{"sst":1},` + members + `}`)
}

// verdict gives a problem as "CAUSE pointer pointer".
func verdict(p *sbi.Problem) string {
	if p == nil {
		return ""
	}
	words := []string{p.Cause}
	for _, param := range p.InvalidParams {
		words = append(words, param.Param)
	}
	return strings.TrimSpace(strings.Join(words, " "))
}

func TestDecodeNamesTheCauseAndTheAttribute(t *testing.T) {
	const plmn = `"plmnId":{"mcc":"001","mnc":"01"}`
	for _, c := range []struct {
		body []byte
		want string
	}{
		{[]byte(``), "INVALID_MSG_FORMAT"},
		{[]byte(`null`), "INVALID_MSG_FORMAT"},
		{[]byte(`[]`), "INVALID_MSG_FORMAT"},
		{[]byte(`{"supi":1,`), "INVALID_MSG_FORMAT"},
		{[]byte(`{}`), "MANDATORY_IE_MISSING /supi /snssai"},
		{[]byte(`{"SUPI":"imsi-00101","snssai":{}}`), "MANDATORY_IE_MISSING /snssai/sst /supi"},
		{[]byte(`{"supi":"","snssai":{"sst":256}}`), "MANDATORY_IE_INCORRECT /supi /snssai/sst"},
		{[]byte(`{"supi":null,"snssai":{"sst":1.5},"flag":0}`), "MANDATORY_IE_INCORRECT /supi /snssai/sst /flag"},
		{[]byte(`{"supi":"x","snssai":{"sst":1,"sd":"12345"}}`), "OPTIONAL_IE_INCORRECT /snssai/sd"},
		{sampleWith(`"supi":"imsi-00102"`), "INVALID_MSG_FORMAT"},
		{sampleWith(`"\u0073upi":"imsi-00102"`), "INVALID_MSG_FORMAT"},
		{sampleWith(`"unknown":{"a":1,"a":2}`), "INVALID_MSG_FORMAT"},
		{sampleWith(`"unknown":{"a":[1,null]},"Flag":7`), ""},
		{sampleWith(`"accessType":"WIFI"`), "OPTIONAL_IE_INCORRECT /accessType"},
		{sampleWith(`"guamis":[]`), "OPTIONAL_IE_INCORRECT /guamis"},
		{sampleWith(`"guamis":[{` + plmn + `,"amfId":"cafe00"},{` + plmn + `}]`), "OPTIONAL_IE_INCORRECT /guamis/1/amfId"},
		{sampleWith(`"rate":null`), ""},
		{sampleWith(`"rate":9`), "OPTIONAL_IE_INCORRECT /rate"},
		{sampleWith(`"name":null`), "OPTIONAL_IE_INCORRECT /name"},
		{sampleWith(`"name":"äöü"`), ""},
		{sampleWith(`"name":"abcd"`), "OPTIONAL_IE_INCORRECT /name"},
		{sampleWith(`"units":["DAY","day"]`), "OPTIONAL_IE_INCORRECT /units/1"},
		{sampleWith(`"small":256,"ratio":1.5`), "OPTIONAL_IE_INCORRECT /small /ratio"},
		{sampleWith(`"small":-1,"ratio":"1"`), "OPTIONAL_IE_INCORRECT /small /ratio"},
		{sampleWith(`"at":"yesterday","data":"!"`), "OPTIONAL_IE_INCORRECT /at /data"},
		{sampleWith(`"slices":{"a/b~":{"sst":-1},"":1}`), "OPTIONAL_IE_INCORRECT /slices/a~1b~0/sst /slices/"},
		{sampleWith(`"child":{"snssai":{"sst":1}}`), "OPTIONAL_IE_INCORRECT /child/supi"},
		{sampleWith(`"ueLocation":{"utraLocation":{}}`), "OPTIONAL_IE_INCORRECT /ueLocation/utraLocation/cgi"},
		{sampleWith(`"ueLocation":{"geraLocation":{"lai":{` + plmn + `,"lac":"0001"}}}`), ""},
		{sampleWith(`"ueLocation":{"geraLocation":{"lai":{` + plmn + `,"lac":"0001"},"sai":{` + plmn + `,"lac":"0001","sac":"0001"}}}`),
			"OPTIONAL_IE_INCORRECT /ueLocation/geraLocation/lai"},
	} {
		if got := verdict(Decode(c.body, new(sample))); got != c.want {
			t.Errorf("%s\n got %q\nwant %q", c.body, got, c.want)
		}
	}
}

func TestDecodeFillsEveryKindOfField(t *testing.T) {
	body := sampleWith(`"rate":12,"units":["DAY"],"name":"\ud83d\ude00\n","small":7,"ratio":5e-1,"flag":true,` +
		`"at":"2026-01-02T03:04:05.5Z","data":"AQI=","raw":[1, null],"slices":{"a":{"sst":2,"sd":"abcdef"}},` +
		`"ueLocation":{"nrLocation":{"tai":{"plmnId":{"mcc":"001","mnc":"01"},"tac":"000001"},` +
		`"ncgi":{"plmnId":{"mcc":"001","mnc":"01"},"nrCellId":"000000010"},"ageOfLocationInformation":0}}`)
	var got, want sample
	if problem := Decode(body, &got); problem != nil {
		t.Fatal(problem)
	}
	if err := json.Unmarshal(body, &want); err != nil {
		t.Fatal(err)
	}
	clear(body)
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nencoding/json gives %+v", got, want)
	}
}

func TestNullableTellsAbsentFromNull(t *testing.T) {
	for members, want := range map[string]Nullable[int]{`"flag":true`: {}, `"rate":null`: {Present: true, Null: true}, `"rate":10`: Some(10)} {
		var s sample
		if problem := Decode(sampleWith(members), &s); problem != nil || s.Rate != want {
			t.Errorf("%s: %+v, %v", members, s.Rate, problem)
		}
		if text, _ := json.Marshal(s); string(text) != string(sampleWith(members)) {
			t.Errorf("%s was written as %s", members, text)
		}
	}
}

func TestVerbatimKeepsUnknownAttributes(t *testing.T) {
	body := sampleWith(`"SUPI":"other","future":{"a":[1e400]}`)
	var first, stored Verbatim[sample]
	if problem := Decode(body, &first); problem != nil {
		t.Fatal(problem)
	}
	text, _ := json.Marshal(first)
	if err := json.Unmarshal(text, &stored); err != nil || string(stored.Text) != string(body) || stored.Value.Supi != "imsi-001010000000001" {
		t.Errorf("%+v, %v", stored, err)
	}
}

func TestDecodeBoundsItsWorkAndItsAnswer(t *testing.T) {
	units := func(n int, unit string) []byte {
		return sampleWith(`"units":[` + strings.Repeat(unit+",", n-1) + unit + `]`)
	}
	if problem := Decode(units(mostItems, `"DAY"`), new(sample)); problem != nil {
		t.Errorf("at the limit: %v", problem)
	}
	if got := verdict(Decode(units(mostItems+1, `"DAY"`), new(sample))); got != "OPTIONAL_IE_INCORRECT /units" {
		t.Errorf("over the limit: %q", got)
	}
	problem := Decode([]byte(`{"units":[`+strings.Repeat(`1,`, 100)+`1],"supi":"x"}`), new(sample))
	if n := len(problem.InvalidParams); n != mostFaults || problem.Cause != sbi.CauseMandatoryIEMissing || problem.InvalidParams[n-1].Param != "/snssai" {
		t.Errorf("the worst of many faults was lost: %s", verdict(problem))
	}
}

func TestSupportedFeaturesAreIntersected(t *testing.T) {
	for theirs, want := range map[SupportedFeatures]SupportedFeatures{
		"": "", "0": "0", "1": "1", "E": "2", "ff": "13", "0003": "3", "ffffffffffffffffffff00": "0",
	} {
		if got := theirs.Negotiate(Features(1, 2, 5)); got != want {
			t.Errorf("%q gave %q, want %q", theirs, got, want)
		}
	}
}

// Package time reads these, and then cannot write them.
func TestADateThatCannotBeWrittenAgainIsRefused(t *testing.T) {
	for at, want := range map[string]string{
		"2030-01-01T00:00:00+23:59": "",
		"2030-01-01T00:00:00+23:60": "OPTIONAL_IE_INCORRECT /at",
		"2030-01-01T00:00:00-24:00": "OPTIONAL_IE_INCORRECT /at",
	} {
		if got := verdict(Decode(sampleWith(`"at":"`+at+`"`), new(sample))); got != want {
			t.Errorf("%s: got %q, want %q", at, got, want)
		}
	}
}
