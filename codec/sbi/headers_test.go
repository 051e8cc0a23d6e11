package sbi

import (
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestPriorityIs0To31WithNoLeadingZero(t *testing.T) {
	for n := range 32 {
		if p, ok := ParsePriority(strconv.Itoa(n)); !ok || int(p) != n {
			t.Errorf("%d gave %d, %t", n, p, ok)
		}
	}
	for _, bad := range []string{"", "32", "07", "00", "-1", "+1", "1.0", "1, 2", "100", "٣"} {
		if p, ok := ParsePriority(bad); ok || p != DefaultPriority {
			t.Errorf("%q gave %d, %t", bad, p, ok)
		}
	}
}

func TestAPIRoots(t *testing.T) {
	for text, want := range map[string]string{
		"HTTP://Example.COM:80/":    "http://example.com at example.com:80",
		"https://a.b:443/X/y/":      "https://a.b/X/y at a.b:443",
		"http://[::1]:8080":         "http://[::1]:8080 at [::1]:8080",
		"https://[2001:DB8::80]":    "https://[2001:db8::80] at [2001:db8::80]:443",
		" http://127.0.0.1:7777/p ": "http://127.0.0.1:7777/p at 127.0.0.1:7777",
	} {
		if root, err := ParseAPIRoot(text); err != nil || root.String()+" at "+root.HostPort() != want {
			t.Errorf("%q gave %v, %v", text, root, err)
		}
	}
	for _, bad := range []string{
		"", "example.com", "ftp://a", "http://", "http://:80", "http://a:0", "http://a:65536", "http://a:", "http://u@a", "http://a?x", "http://a#x",
		"http://a/b c", "http://a\r\nx: y", "http://::1", "http://[1.2.3.4]", "http://[fe80::1%25lo]", `http://a\b`,
	} {
		if root, err := ParseAPIRoot(bad); err == nil {
			t.Errorf("%q gave %v", bad, root)
		}
	}
}

func TestBindingSurvivesWritingAndReading(t *testing.T) {
	id := rapid.StringMatching(`[a-z0-9 ;,="%.-]{1,12}`)
	rapid.Check(t, func(t *rapid.T) {
		want := Binding{
			Level:      rapid.SampledFrom([]string{BindInstance, BindSet, BindServiceSet, BindServiceInstance}).Draw(t, "level"),
			ProducerID: ProducerID{id.Draw(t, "a"), id.Draw(t, "b"), id.Draw(t, "c"), id.Draw(t, "d")}, BackupNF: id.Draw(t, "e"),
		}
		if got, err := ParseBinding(want.String()); err != nil || got != want || ParseProducerID(want.ProducerID.String()) != want.ProducerID {
			t.Fatalf("%s gave %+v, %v", want, got, err)
		}
	})
}

func TestBindingMustNameTheEntityOfItsLevel(t *testing.T) {
	for _, bad := range []string{"", "nfset=a", "bl=x; nfset=a", "bl=nf-set; nfinst=a", "bl=nf-instance", "bl=nfservice-instance; nfservinst=a", "bl=nfservice-set"} {
		if b, err := ParseBinding(bad); err == nil {
			t.Errorf("%q gave %+v", bad, b)
		}
	}
	b, err := ParseBinding(`BL=NF-Set;nfset=Set1 ; recoverytime="Tue, 04 Feb 2020 08:49:37 GMT; nfset=x"`)
	if err != nil || b.Set != "set1" {
		t.Errorf("got %+v, %v", b, err)
	}
}

func TestSelectionInfoQualifiesAServiceInstance(t *testing.T) {
	var info SelectionInfo
	info.Add("not-select-nfservinst=s1; not-select-nfinst=A, reselection=true; not-select-nfinst=b; not-select-nfset=set9")
	for id, want := range map[ProducerID]bool{
		{Instance: "a", ServiceInstance: "s1"}: true, {Instance: "a", ServiceInstance: "s2"}: false, {Instance: "c", ServiceInstance: "s1"}: false,
		{Instance: "b", Set: "set1"}: true, {Instance: "c", Set: "set9"}: true, {}: false,
	} {
		if info.Excludes(id) != want || !info.Reselection {
			t.Errorf("%+v: want %t from %+v", id, want, info)
		}
	}
}

func TestReportsInEveryScope(t *testing.T) {
	const start = `Timestamp: "Tue, 04 Feb 2020 08:49:37 GMT"; Period-of-Validity: 75s; Overload-Reduction-Metric: 50%; `
	for text, want := range map[string]Scope{
		"NF-Instance: A": {ProducerID: ProducerID{Instance: "a"}},
		"NF-Set: s; Extend-Registration-Timer: true":           {ProducerID: ProducerID{Set: "s"}},
		"NF-Service-Instance: X; NF-Inst: a":                   {ProducerID: ProducerID{Instance: "a", ServiceInstance: "X"}},
		"NF-Service-Set: s":                                    {ProducerID: ProducerID{ServiceSet: "s"}},
		"NF-Set: s; S-NSSAI: %7B%22sst%22%3A1%7D; DNN: a & b":  {ProducerID: ProducerID{Set: "s"}, Slices: []string{`{"sst":1}`}, DNNs: []string{"a", "b"}},
		"NFC-Instance: a":                                      {ProducerID: ProducerID{Instance: "a"}, Consumer: true},
		"NF-Set: s; Service-Name: nsmf-nidd":                   {ProducerID: ProducerID{Set: "s"}, Consumer: true, ServiceName: "nsmf-nidd"},
		"NFC-Service-Instance: x":                              {ProducerID: ProducerID{ServiceInstance: "x"}, Consumer: true},
		"NFC-Service-Set: s":                                   {ProducerID: ProducerID{ServiceSet: "s"}, Consumer: true},
		`Callback-Uri: "http://a/b?c=1&d=2,3;" & "http://e/f"`: {Consumer: true, CallbackURIs: []string{"http://a/b?c=1&d=2,3;", "http://e/f"}},
		"SCP-FQDN: SCP1.example":                               {SCP: "scp1.example"},
		"SEPP-FQDN: sepp":                                      {SEPP: "sepp"},
	} {
		got, err := ParseOCI(start + text + ", " + start + text)
		if err != nil || len(got) != 2 || !reflect.DeepEqual(got[1].Scope, want) || got[1].Text != start+text ||
			got[1].Percent != 50 || got[1].Validity != 75*time.Second || got[1].Timestamp.Unix() != 1580806177 {
			t.Errorf("%s gave %+v, %v", text, got, err)
		}
	}
	lci, err := ParseLCI(`Timestamp: "4 Feb 2020 09:49:37 +0100"; Load-Metric: 25%; NF-Instance: a; S-NSSAI: s; DNN: d; Relative-Capacity: 20%`)
	if err != nil || lci[0].Percent != 25 || lci[0].RelativeCapacity != 20 || lci[0].Timestamp.Unix() != 1580806177 {
		t.Errorf("got %+v, %v", lci, err)
	}
	for _, bad := range []string{"", start, start + "DNN: a", start[1:] + "NF-Set: s", ProxyOCI(time.Now(), 0, 101, "a"), ProxyLCI(time.Now(), 1, "a")} {
		if got, err := ParseOCI(bad); err == nil {
			t.Errorf("%q gave %+v", bad, got)
		}
	}
}

func TestLimitOfReportsInAHeaderIsExact(t *testing.T) {
	for n, taken := range map[int]bool{63: true, 64: true, 65: false} {
		value := strings.Repeat(ProxyLCI(time.Now(), 1, "a")+", ", n)
		if got, err := ParseLCI(value); (err == nil) != taken || taken && len(got) != n {
			t.Errorf("%d reports gave %d, %v", n, len(got), err)
		}
	}
}

const senderLayout = "Mon, 02 Jan 2006 15:04:05.000 GMT"

func TestSenderTimestampAgreesWithPackageTime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := time.UnixMilli(rapid.Int64Range(0, 1<<43).Draw(t, "ms")).UTC()
		if got, ok := parseSenderTimestamp(want.Format(senderLayout)); !ok || !got.Equal(want) {
			t.Fatalf("%v gave %v", want, got)
		}
	})
	for _, bad := range []string{"Sun, 30 Feb 2019 08:49:37.845 GMT", "Sun, 04 anF 2019 08:49:37.845 GMT", "Sun, 04 Aug 2019 24:49:37.845 GMT", "now"} {
		if got, ok := ParseTimestamp(bad); ok {
			t.Errorf("%q gave %v", bad, got)
		}
	}
}

func TestRetryAfterInBothForms(t *testing.T) {
	now := time.Unix(1580806170, 0)
	for text, want := range map[string]time.Duration{"7": 7 * time.Second, "Tue, 04 Feb 2020 08:49:37 GMT": 7 * time.Second, "Tue, 04 Feb 2020 08:00:00 GMT": 0} {
		if got, ok := ParseRetryAfter(text, now); !ok || got != want {
			t.Errorf("%q gave %v, %t", text, got, ok)
		}
	}
}

func TestInheritTakesPriorityAndTracingAlone(t *testing.T) {
	from := Header{{HeaderMessagePriority, "2"}, {HeaderAuthorization, "x"}, {HeaderCorrelationInfo, "a"}, {HeaderCorrelationInfo, "b"}}
	h := Header{{HeaderMessagePriority, "9"}, {HeaderCorrelationInfo, "a"}}
	h.Inherit(from)
	if want := (Header{{HeaderCorrelationInfo, "a"}, {HeaderMessagePriority, "2"}, {HeaderCorrelationInfo, "b"}}); !slices.Equal(h, want) {
		t.Errorf("got %q", h)
	}
}

// FuzzHeaders checks that no value panics a parser, and that what is accepted reads the same when written again.
func FuzzHeaders(f *testing.F) {
	for _, seed := range []string{
		"bl=nfservice-instance; nfservinst=a%20b; nfinst=c", "https://[::1]:8443/a/b", "Sun, 04 Aug 2019 08:49:37.845 GMT",
		ProxyOCI(time.Unix(0, 0), time.Minute, 5, "a") + `; Callback-Uri: "a" & "b"`, ProxyLCI(time.Unix(0, 0), 5, "a"), "5; nodetype=scp",
		"not-select-nfservinst=a; not-select-nfinst=b, reselection=true", "request-retransmitted=true; nfinst=a", "2.0 SCP-a (x), HTTP/2.0 SCP-b",
		"/nsmsf-sms/v2/ue-contexts/imsi-1%2F/sendsms?a",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		if root, err := ParseAPIRoot(value); err == nil {
			if again, err := ParseAPIRoot(root.String()); err != nil || again != root {
				t.Errorf("apiRoot %v became %v, %v", root, again, err)
			}
		}
		if b, err := ParseBinding(value); err == nil {
			if again, err := ParseBinding(b.String()); err != nil || again != b {
				t.Errorf("binding %+v became %+v, %v", b, again, err)
			}
		}
		for _, parse := range []func(string) ([]Report, error){ParseOCI, ParseLCI} {
			reports, _ := parse(value)
			for _, r := range reports {
				if again, err := parse(r.Text); err != nil || len(again) != 1 || !reflect.DeepEqual(again[0].Scope, r.Scope) || r.Percent > 100 {
					t.Errorf("report %+v became %+v, %v", r, again, err)
				}
			}
		}
		if got, ok := parseSenderTimestamp(value); ok && got.Format(senderLayout)[3:] != value[3:] {
			t.Errorf("timestamp became %v", got)
		}
		if r := Classify("POST", value); r.Op != nil && Classify("POST", r.Op.Path(r.Key)) != r {
			t.Errorf("route %+v is not its own", r)
		}
		info := Header{{HeaderResponseInfo, value}}.ResponseInfo()
		if again := (Header{{HeaderResponseInfo, info.String()}}).ResponseInfo(); !reflect.DeepEqual(again, info) {
			t.Errorf("Response-Info %+v became %+v", info, again)
		}
		new(SelectionInfo).Add(value)
		ReadVia(value, "SCP-a")
		ParseMaxForwardHops(value)
		ParseRetryAfter(value, time.Time{})
		NoSuchOperation("PUT", value)
	})
}
