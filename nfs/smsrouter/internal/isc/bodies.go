package isc

import (
	"bytes"
	"encoding/xml"
	"io"
	"mime"
	"mime/multipart"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// The media types of TS 24.341.
const (
	MediaSMS     = "application/vnd.3gpp.sms"
	MediaRegInfo = "application/reginfo+xml"
	mediaIMS     = "application/3gpp-ims+xml"
	mediaSIP     = "message/sip"
)

const (
	featureSMS = "+g.3gpp.smsip"
	maxParts   = 8
	// maxContacts bounds what is kept of a subscriber's contacts.
	maxContacts  = 16
	maxContactID = 64
)

// Bodies returns a request's body if it has the media type, or else its parts that have it.
func Bodies(req *sip.Request, mediaType string) (bodies [][]byte) {
	contentType := Field(req, "Content-Type")
	if hasType(contentType, mediaType) {
		return [][]byte{req.Body()}
	}
	outer, parameters, _ := mime.ParseMediaType(contentType)
	if !strings.HasPrefix(outer, "multipart/") {
		return nil
	}
	parts := multipart.NewReader(bytes.NewReader(req.Body()), parameters["boundary"])
	for range maxParts {
		part, err := parts.NextRawPart()
		if err != nil {
			break
		}
		if body, err := io.ReadAll(part); err == nil && hasType(part.Header.Get("Content-Type"), mediaType) {
			bodies = append(bodies, body)
		}
	}
	return bodies
}

func hasType(contentType, mediaType string) bool {
	name, _, _ := strings.Cut(contentType, ";")
	return strings.EqualFold(strings.TrimSpace(name), mediaType)
}

// Registrant reads whom a third-party REGISTER is about (TS 24.229 5.4.1.7). The number is
// that of To, else of an associated identity, else of the service information, which is free text.
func Registrant(req *sip.Request, plmn string) User {
	uris := slices.Concat(Addresses(Field(req, "To")), Addresses(Field(req, "P-Associated-URI")))
	for _, body := range Bodies(req, mediaSIP) {
		// An error leaves the fields before it, and a part often lacks its last empty line.
		if m, _, _ := defaultParser.ParseHeaders(body, true); m != nil {
			uris = append(uris, Addresses(Field(m.(Fields), "P-Associated-URI"))...)
		}
	}
	u := UserOf(uris, plmn)
	for _, body := range Bodies(req, mediaIMS) {
		var document struct {
			ServiceInfo string `xml:"service-info"`
		}
		_ = decodeXML(body, &document) // the registration stands without it
		switch digits, international := Digits(strings.TrimSpace(document.ServiceInfo)); {
		case !international && isIMSI(digits, plmn):
			u.IMSI = digits
		case u.Number == "":
			u.Number = digits
		}
	}
	return u
}

var defaultParser = NewParser()

// decodeXML takes any declared encoding for ASCII, which is all that is read.
func decodeXML(body []byte, into any) error {
	decoder := xml.NewDecoder(bytes.NewReader(body))
	// S-CSCFs copy Contact parameters into the document unescaped.
	decoder.Strict = false
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	return decoder.Decode(into)
}

// RegInfo is a notification of the reg event (RFC 3680).
type RegInfo struct {
	XMLName       xml.Name `xml:"reginfo"`
	State         string   `xml:"state,attr"`
	Registrations []struct {
		State    string    `xml:"state,attr"`
		Contacts []contact `xml:"contact"`
	} `xml:"registration"`
}

type contact struct {
	ID         string `xml:"id,attr"`
	State      string `xml:"state,attr"`
	URI        string `xml:"uri"`
	Parameters []struct {
		Name string `xml:"name,attr"`
	} `xml:"unknown-param"`
}

// ParseRegInfo reads a body of type MediaRegInfo.
func ParseRegInfo(body []byte) (*RegInfo, error) {
	info := new(RegInfo)
	return info, decodeXML(body, info)
}

// Apply returns the IDs of the contacts that take SMS, given those that did before.
func (info *RegInfo) Apply(before []string) (after []string) {
	if info.State == "partial" {
		after = slices.Clone(before)
	}
	var active []string
	for _, registration := range info.Registrations {
		for _, c := range registration.Contacts {
			id := strings.ToValidUTF8(c.ID[:min(len(c.ID), maxContactID)], "")
			after = slices.DeleteFunc(after, func(known string) bool { return known == id })
			if registration.State == "active" && c.State == "active" && c.takesSMS() {
				active = append(active, id)
			}
		}
	}
	// One contact may stand under several identities, and counts if any of them is active.
	after = slices.Compact(slices.Sorted(slices.Values(append(after, active...))))
	return after[:min(len(after), maxContacts)]
}

// takesSMS follows TS 24.341 5.3.2.2. A contact with no parameter at all comes from an
// S-CSCF that does not report them.
func (c *contact) takesSMS() bool {
	for _, parameter := range c.Parameters {
		if strings.EqualFold(parameter.Name, featureSMS) {
			return true
		}
	}
	return len(c.Parameters) == 0 || strings.Contains(c.URI, featureSMS)
}
