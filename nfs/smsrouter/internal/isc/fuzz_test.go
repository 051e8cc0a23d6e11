package isc

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/emiago/sipgo/sip"
)

// FuzzBodies reads a body as each kind that the gateway knows. A part must be a piece of the body,
// an identity fit to store and send on, and a document that comes twice must change nothing.
func FuzzBodies(f *testing.F) {
	_, parts, _ := strings.Cut(registerWithParts, "\r\n\r\n")
	f.Add("multipart/mixed;boundary=b", []byte(parts))
	f.Add(`multipart/related; boundary="a b"`, []byte("--a b\r\nContent-Type: "+MediaSMS+"\r\n\r\n\x06\x01\r\n--a b--"))
	f.Add(mediaIMS, []byte(`<?xml version="1.0" encoding="x"?><ims-3gpp version="1"><service-info><![CDATA[%2B1-2]]>&#51;</service-info></ims-3gpp>`))
	f.Add(mediaSIP, []byte("REGISTER sip:a SIP/2.0\r\nTo: <tel:1>\r\nP-Associated-URI: \"a\" <sip:001010000000001@a>,\r\n <tel:+5>\r\n\r\n"))
	f.Add(MediaRegInfo, document("partial", map[int]bool{1: true}))
	f.Add(MediaRegInfo, document("full", map[int]bool{2: false}))
	digits := regexp.MustCompile(`^\d{0,15}$`)
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		req := sip.NewRequest(sip.REGISTER, sip.Uri{})
		req.AppendHeader(sip.NewHeader("Content-Type", contentType))
		req.SetBody(body)
		u := Registrant(req, plmn)
		if !digits.MatchString(u.Number) || !digits.MatchString(u.IMSI) || u.URI != "" && !slices.Equal(Addresses("<"+u.URI+">"), []string{u.URI}) {
			t.Errorf("the registrant is %+q", u)
		}
		for _, part := range slices.Concat(Bodies(req, MediaSMS), Bodies(req, MediaRegInfo)) {
			if !bytes.Contains(body, part) {
				t.Errorf("the part %q is not in the body", part)
			}
			info, err := ParseRegInfo(part)
			if err != nil {
				continue
			}
			contacts := info.Apply([]string{"1", "2"})
			unfit := func(id string) bool { return len(id) > maxContactID || !utf8.ValidString(id) }
			if len(contacts) > maxContacts || slices.ContainsFunc(contacts, unfit) || !slices.Equal(info.Apply(contacts), contacts) {
				t.Errorf("the contacts are %q, and then %q", contacts, info.Apply(contacts))
			}
		}
	})
}
