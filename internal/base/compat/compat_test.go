package compat

import (
	"mime"
	"reflect"
	"testing"
)

func TestEscapedTypeMeansTheSame(t *testing.T) {
	for given, want := range map[string]string{
		`multipart/related; type="application/json"; boundary=b`:  `multipart/related; type="application\/json"; boundary=b`,
		`Multipart/Related;boundary=b;Type="application/json"`:    `Multipart/Related;boundary=b;Type="application\/json"`,
		`multipart/related; type="application\/json"; boundary=b`: `multipart/related; type="application\/json"; boundary=b`,
		`multipart/related; boundary="=-a;b"`:                     `multipart/related; boundary="=-a;b"`,
		`application/json`:                                        `application/json`,
		``:                                                        ``,
	} {
		got := EscapeType(given)
		_, before, _ := mime.ParseMediaType(given)
		_, after, _ := mime.ParseMediaType(got)
		if got != want || !reflect.DeepEqual(before, after) {
			t.Errorf("%s became %s, want %s", given, got, want)
		}
	}
}

type header map[string]string

func (h header) Get(name string) string { return h[name] }

func TestEachCoreIsReportedOnceWhileItsDeparturesAreOff(t *testing.T) {
	timed := func(agent string) header {
		return header{"user-agent": agent, "3gpp-sbi-sender-timestamp": "Mon, 21 Dec 2026 04:27:44.000 GMT", "3gpp-sbi-max-rsp-time": "10000"}
	}
	var d Detector
	for _, h := range []header{{}, {"user-agent": "AMF"}, {"user-agent": "curl/8.5.0"}, timed("AMF-instance1"), timed("")} {
		if core, found := d.Check(h, 0); found {
			t.Errorf("%v is taken for %s", h, core)
		}
	}
	for want, h := range map[Core]header{
		Open5GS: timed("AMF"), Free5GC: {"user-agent": "OpenAPI-Generator/1.0.0/go"}, OAI: {"user-agent": "curl/7.81.0", "charset": "UTF-8"},
	} {
		if got := identify(h); got != want {
			t.Errorf("%s is taken for %q", want, got)
		}
		_, whileOn := d.Check(h, For(want))
		_, first := d.Check(h, 0)
		_, second := d.Check(h, 0)
		if whileOn || first != (For(want) != 0) || second {
			t.Errorf("%s: reported %t while on, then %t and %t while off", want, whileOn, first, second)
		}
	}
}
