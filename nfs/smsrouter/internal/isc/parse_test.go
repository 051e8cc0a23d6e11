package isc

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
	"pgregory.net/rapid"
)

const plmn = "00101"

func TestIdentitiesAsCSCFsWriteThem(t *testing.T) {
	for field, want := range map[string]User{
		`<sip:9076543210@ims.test>`:                               {URI: "sip:9076543210@ims.test", Number: "9076543210"},
		`tel:+1-212-555-1111`:                                     {URI: "tel:+1-212-555-1111", Number: "12125551111"},
		`<tel:7042;phone-context=ims.test>;tag=1`:                 {URI: "tel:7042;phone-context=ims.test", Number: "7042"},
		`"John, \"J\" <sip:9@x>" <sip:john@ims.test>, <tel:+123>`: {URI: "sip:john@ims.test", Number: "123"},
		`<SIP:%2B44;npdi@ims.test;user=phone?Subject=x>`:          {URI: "sip:%2B44;npdi@ims.test;user=phone", Number: "44"},
		`<sip:001010000000001@ims.test>, <tel:555>`:               {URI: "tel:555", Number: "555", IMSI: "001010000000001"},
		`<sip:10.0.0.1>`:                                          {URI: "sip:10.0.0.1"},
		`<sip:1234567890123456@ims.test>`:                         {URI: "sip:1234567890123456@ims.test"},
		"<sip:1@x\nEvil: 1>, <http://x>, <sip:>, <sip:1@x y>":     {},
	} {
		if got := UserOf(Addresses(field), plmn); got != want {
			t.Errorf("%s: got %+v, want %+v", field, got, want)
		}
	}
}

func TestEverySpellingOfANumberReadsTheSame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		number := rapid.StringMatching(`[1-9][0-9]{2,14}`).Draw(t, "number")
		written := rapid.SampledFrom([]string{"", "+", "%2B"}).Draw(t, "plus")
		for _, digit := range number {
			written += string(digit) + rapid.SampledFrom([]string{"", "", "-", ".", "(", ")"}).Draw(t, "separator")
		}
		uri := fmt.Sprintf(rapid.SampledFrom([]string{"tel:%s", "tel:%s;phone-context=a.b", "sip:%s@a.b", "sips:%s@[::1]:5061;user=phone"}).Draw(t, "form"), written)
		name := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(rapid.StringMatching(`[a-z0-9 ,;<>:"\\é]{0,20}`).Draw(t, "name"))
		field := rapid.SampledFrom([]string{"", "<sip:alice@a.b> , "}).Draw(t, "before") + `"` + name + `" <` + uri + `>` +
			rapid.SampledFrom([]string{"", ";tag=1", ` ; x="<tel:9>,"`}).Draw(t, "after")
		if uris := Addresses(field); UserOf(uris, plmn).Number != number || uris[len(uris)-1] != uri {
			t.Fatalf("%s gives %q", field, uris)
		}
	})
}

func TestPriorityMapsBothWays(t *testing.T) {
	for level := range 8 {
		if got, mps := PriorityLevel(ResourcePriority(level)); !mps || got != min(level, 4) {
			t.Errorf("level %d came back as %d, %v", level, got, mps)
		}
	}
	for value, want := range map[string]bool{"ETS.2": true, "dsn.flash, wps.3": true, "wps.5": false, "wps.": false, "q735.0": false, "": false} {
		if _, mps := PriorityLevel(value); mps != want {
			t.Errorf("%q is MPS: %v", value, mps)
		}
	}
}

func request(method, fields string, body []byte) string {
	return fmt.Sprintf("%s sip:smsc SIP/2.0\r\nVia: SIP/2.0/UDP h;branch=z9hG4bK1\r\nFrom: <tel:1>;tag=a\r\nCall-ID: c\r\nCSeq: 1 %[1]s\r\n%s\r\nl: %d\r\n\r\n%s", method, fields, len(body), body)
}

func parse(t rapid.TB, text string) *sip.Request {
	m, err := NewParser().ParseSIP([]byte(text))
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return m.(*sip.Request)
}

func TestBodyCrossesUnchanged(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rpdu := rapid.SliceOfN(rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte("\r\n \x00-"))), 1, 248).Draw(t, "rpdu")
		fields, body := "c: Application/VND.3gpp.sms ; x=y", rpdu
		if rapid.Bool().Draw(t, "multipart") {
			fields = `Content-Type: multipart/mixed;boundary="the boundary"`
			body = fmt.Appendf(nil, "--the boundary\r\nContent-Type: text/plain\r\n\r\nx\r\n--the boundary\r\nContent-Type: %s\r\n\r\n%s\r\n--the boundary--", MediaSMS, rpdu)
		}
		if got := Bodies(parse(t, request("MESSAGE", fields, body)), MediaSMS); !reflect.DeepEqual(got, [][]byte{rpdu}) {
			t.Fatalf("%x came out as %x", rpdu, got)
		}
	})
}

var registerWithParts = request("REGISTER", "t: <sip:001010000000001@a.b>\r\nContent-Type: multipart/mixed;boundary=b", []byte(
	"--b\r\nContent-Type: application/3gpp-ims+xml\r\n\r\n<ims-3gpp><service-info>1</service-info></ims-3gpp>\r\n"+
		"--b\r\nContent-Type: message/sip\r\n\r\nSIP/2.0 200 OK\r\nP-Associated-URI: <sip:555@a.b>, <tel:555>\r\nContent-Length: 0\r\n--b--"))

func TestRegistrantPrefersAnIdentityToTheServiceInformation(t *testing.T) {
	if got := Registrant(parse(t, registerWithParts), plmn); got != (User{"sip:555@a.b", "555", "001010000000001"}) {
		t.Errorf("got %+v", got)
	}
}

func document(state string, contacts map[int]bool) []byte {
	text := `<?xml version="1.0" encoding="ISO-8859-1"?><reginfo xmlns="urn:ietf:params:xml:ns:reginfo" state="` + state + `"><registration state="active">`
	for id, active := range contacts {
		text += fmt.Sprintf(`<contact id="%d" state="%s"><uri>sip:h?a&b</uri><unknown-param name="+g.3gpp.smsip"/></contact>`, id, map[bool]string{true: "active", false: "terminated"}[active])
	}
	return []byte(text + "</registration></reginfo>")
}

func TestPartialNotificationsAddUpToTheFullState(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		apply := func(before []string, body []byte) []string {
			info, err := ParseRegInfo(body)
			if err != nil {
				t.Fatal(err)
			}
			return info.Apply(before)
		}
		var contacts, want []string
		state := map[int]bool{}
		for _, change := range rapid.SliceOf(rapid.MapOf(rapid.IntRange(0, 5), rapid.Bool())).Draw(t, "changes") {
			for id, active := range change {
				state[id] = active
			}
			contacts = apply(contacts, document("partial", change))
		}
		for id := range 6 {
			if state[id] {
				want = append(want, fmt.Sprint(id))
			}
		}
		if full := apply([]string{"stale"}, document("full", state)); !slices.Equal(contacts, want) || !slices.Equal(full, want) {
			t.Fatalf("the changes give %v and the full state %v, want %v", contacts, full, want)
		}
	})
}

// FuzzRequest requires that no text of a peer can add a line to what we send.
func FuzzRequest(f *testing.F) {
	f.Add(registerWithParts)
	f.Add(request("MESSAGE", "To: \"a\" <tel:+7>\r\nP-Asserted-Identity: \"b\" <sip:+1@a.b;user=phone>, tel:1\r\nc: "+MediaSMS, []byte("\x06\x01")))
	f.Add(request("NOTIFY", "To: <sip:a>;tag=b\r\nRecord-Route: <sip:[::1]:5;lr>, <sip:b>\r\nc: "+MediaRegInfo, document("full", map[int]bool{1: true})))
	f.Fuzz(func(t *testing.T, text string) {
		m, err := defaultParser.ParseSIP([]byte(text))
		req, ok := m.(*sip.Request)
		if err != nil || !ok {
			return
		}
		resetVersion(req) // as the endpoint does first
		user := Registrant(req, plmn)
		repeated := []string{user.URI, user.Number, Tag(Field(req, "From"))}
		for _, field := range req.Headers() {
			repeated = append(repeated, Addresses(field.Value())...)
			PriorityLevel(field.Value())
		}
		for _, value := range repeated {
			if strings.ContainsAny(value, "\r\n\x00 <>\"") || len(value) > maxURI {
				t.Errorf("%q would be sent on", value)
			}
		}
		if info, err := ParseRegInfo(req.Body()); err == nil && len(info.Apply(nil)) > maxContacts {
			t.Error("too many contacts are kept")
		}
		resp := newResponse(req, 200)
		if text := resp.String(); strings.Count(text, "\n") != len(resp.Headers())+2 {
			t.Errorf("the response has a line too many: %q", text)
		}
	})
}
