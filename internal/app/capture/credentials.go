package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/smpp"
)

var credentialHeader = regexp.MustCompile(`authorization|cookie|credentials|token|api-?key|secret|password|signature`)

// IsCredential reports whether a header, named in lower case, holds a credential.
func IsCredential(header string) bool { return credentialHeader.MatchString(header) }

const (
	secretNames = `[\w-]*(?:token|secret|passw(?:or)?d|assertion|(?:api|private)[-_]?key|signature)`
	// keyNames are the keys and expected responses in the APIs of the AUSF, UDM, UDR, AMF and AAnF.
	keyNames = `k(?:ausf|seaf|amf|asme|af|akma|encr|int)|[ci]k(?:Prime)?|kc|msk|nh|h?x?res(?:Star)?|sres|keyVal|` +
		`(?:enc)?(?:Permanent|Opc?|Topc)Key(?:Value)?|op[c]?Value`
	maxInflated = 4 << 20
)

// secrets have one group, which is what they hide. A text without the sign is spared the search.
var secrets = []struct {
	sign    string
	pattern *regexp.Regexp
}{
	{`"`, regexp.MustCompile(`(?i)"(?:` + secretNames + `|` + keyNames + `)"\s*:\s*"((?:[^"\\]|\\.)*)`)},
	// A form, or the query of a URI.
	{"=", regexp.MustCompile(`(?i)(?:^|[?&]|\\u0026)(?:` + secretNames + `|key|sig|auth|code)=([^&"\s\\]+)`)},
	{"@", regexp.MustCompile(`:\\?/\\?/([^/@\s"\\]+)@`)},
	// An application's URL is often its only credential, in its path or its query.
	{"notificationDestination", regexp.MustCompile(`"notificationDestination"\s*:\s*"\w+:\\?/\\?/[^/?"\\]*(?:\\?/|\?)((?:[^"\\]|\\.)*)`)},
	// The NRF's notifications are trusted by their path.
	{"/nf-status", regexp.MustCompile(`/nf-status\\?/([^"\s/?\\]+)`)},
	// A JSON Web Token, under any name.
	{"eyJ", regexp.MustCompile(`\b(eyJ[\w-]+\.[\w-]+\.[\w-]*)`)},
}

// mask returns a copy of the same length, so that each length that a message states stays true.
func mask(text []byte) []byte {
	masked := bytes.Clone(text)
	for _, secret := range secrets {
		if !bytes.Contains(text, []byte(secret.sign)) {
			continue
		}
		for _, match := range secret.pattern.FindAllSubmatchIndex(text, -1) {
			for i := match[2]; i < match[3]; i++ {
				masked[i] = '*'
			}
		}
	}
	return masked
}

// Mask replaces the credentials in a URI, a header's value, a form or JSON with stars.
func Mask(text string) string { return string(mask([]byte(text))) }

// withoutCredentials returns a copy. A compressed body is inflated to be searched, or else left out.
func withoutCredentials(m *sbi.Message) *sbi.Message {
	clean := *m
	clean.Path, clean.Header = Mask(m.Path), nil
	for _, f := range m.Header {
		switch {
		case f.Name == "content-encoding" && !strings.EqualFold(f.Value, "identity"):
			clean.Body = inflate(clean.Body)
		case f.Name == "content-length" || f.Name == "transfer-encoding":
		case IsCredential(f.Name):
			clean.Header.Add(f.Name, "(hidden)")
		default:
			clean.Header.Add(f.Name, Mask(f.Value))
		}
	}
	if clean.Body = mask(clean.Body); len(clean.Body) > 0 {
		clean.Header.Add("content-length", strconv.Itoa(len(clean.Body)))
	}
	return &clean
}

func inflate(body []byte) []byte {
	reader, err := gzip.NewReader(bytes.NewReader(body))
	if err != nil {
		return nil
	}
	inflated, _ := io.ReadAll(io.LimitReader(reader, maxInflated)) // what could be read is shown
	return inflated
}

// withoutPassword gives a bind a password of stars. It leaves only the header of a bind
// that cannot be read, and of an unknown command, which may be an outbind.
func withoutPassword(pdu []byte) []byte {
	p, err := smpp.Decode(pdu)
	fault, _ := errors.AsType[*smpp.Error](err)
	isBind := p.Command == smpp.BindReceiver || p.Command == smpp.BindTransmitter || p.Command == smpp.BindTransceiver
	if !isBind && (fault == nil || fault.Status != smpp.StatusInvalidCommandID && fault.Status != smpp.StatusInvalidCommandLength) {
		return pdu
	}
	if bind, ok := p.Body.(*smpp.Bind); ok && err == nil {
		bind.Password = "********"
		if masked, err := p.Append(nil); err == nil {
			return masked
		}
	}
	header := make([]byte, smpp.HeaderSize)
	copy(header, pdu)
	binary.BigEndian.PutUint32(header, smpp.HeaderSize)
	return header
}
