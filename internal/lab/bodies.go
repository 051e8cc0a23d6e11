package lab

import (
	"bytes"
	"encoding/json"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	payloadID = "sms"
	maxParts  = 8
)

// binaryRef is a RefToBinaryData.
type binaryRef struct {
	ContentID string `json:"contentId"`
}

// smsData is SmsData, SmsDeliveryData and, with a record ID, SmsRecordData.
type smsData struct {
	RecordID   string     `json:"smsRecordId,omitempty"`
	Payload    *binaryRef `json:"smsPayload"`
	AccessType string     `json:"accessType,omitempty"`
	GPSI       string     `json:"gpsi,omitempty"`
}

// withJSON gives m a JSON body and returns it.
func withJSON(m *sbi.Message, v any) *sbi.Message {
	m.Body, _ = json.Marshal(v) // the lab's own types always marshal
	m.Header.Add(sbi.HeaderContentType, sbi.MediaJSON)
	return m
}

func answerJSON(status int, v any) *sbi.Message { return withJSON(&sbi.Message{Status: status}, v) }

// readJSON fills v, or returns the answer that says why it cannot.
func readJSON(m *sbi.Message, mediaType string, v any) (refusal *sbi.Message) {
	if got, _, _ := mime.ParseMediaType(m.Header.Get(sbi.HeaderContentType)); got != mediaType {
		return refuse(http.StatusUnsupportedMediaType, "", "the body must be "+mediaType)
	}
	if json.Unmarshal(m.Body, v) != nil {
		return refuse(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "the body is not the JSON that this operation takes")
	}
	return nil
}

// withParts gives m a multipart/related body of JSON and one binary part.
func withParts(m *sbi.Message, root any, binary part) *sbi.Message {
	var body bytes.Buffer
	w := multipart.NewWriter(&body)
	// Writing to a buffer cannot fail.
	out, _ := w.CreatePart(textproto.MIMEHeader{"Content-Type": {sbi.MediaJSON}})
	_ = json.NewEncoder(out).Encode(root)
	out, _ = w.CreatePart(textproto.MIMEHeader{"Content-Type": {binary.mediaType}, "Content-Id": {binary.id}})
	_, _ = out.Write(binary.data)
	_ = w.Close()
	m.Body = body.Bytes()
	m.Header.Add(sbi.HeaderContentType, sbi.MediaMultipart+"; boundary="+w.Boundary()+`; type="`+sbi.MediaJSON+`"`)
	return m
}

func withSMS(m *sbi.Message, root smsData, pdu []byte) *sbi.Message {
	root.Payload = &binaryRef{payloadID}
	return withParts(m, root, part{payloadID, sbi.MediaSMS, pdu})
}

type part struct {
	id, mediaType string
	data          []byte
}

type parts []part

// readParts fills root from the first part and returns the others, or else the
// answer that says why it cannot.
func readParts(m *sbi.Message, root any) (binary parts, refusal *sbi.Message) {
	mediaType, params, _ := mime.ParseMediaType(m.Header.Get(sbi.HeaderContentType))
	if mediaType != sbi.MediaMultipart {
		return nil, refuse(http.StatusUnsupportedMediaType, "", "the body must be "+sbi.MediaMultipart)
	}
	all, ok := splitParts(multipart.NewReader(bytes.NewReader(m.Body), params["boundary"]))
	if !ok || len(all) == 0 || all[0].mediaType != sbi.MediaJSON || json.Unmarshal(all[0].data, root) != nil {
		return nil, refuse(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "the body is not JSON followed by binary parts")
	}
	return all[1:], nil
}

func splitParts(r *multipart.Reader) (all parts, ok bool) {
	for range maxParts + 1 { // the last round finds the end
		p, err := r.NextRawPart()
		if err != nil {
			return all, err == io.EOF //nolint:errorlint // a wrapped EOF is a truncated body
		}
		data, err := io.ReadAll(p)
		if err != nil {
			return nil, false
		}
		mediaType, _, _ := mime.ParseMediaType(p.Header.Get("Content-Type"))
		all = append(all, part{strings.Trim(p.Header.Get("Content-Id"), "<>"), mediaType, data})
	}
	return nil, false
}

// find returns the part that ref names, if it has the media type.
func (all parts) find(ref *binaryRef, mediaType string) ([]byte, bool) {
	for _, p := range all {
		if ref != nil && p.id == strings.Trim(ref.ContentID, "<>") && p.mediaType == mediaType {
			return p.data, true
		}
	}
	return nil, false
}

// readSMS returns the payload of an SmsData or an SmsDeliveryData.
func readSMS(m *sbi.Message) (pdu []byte, refusal *sbi.Message) {
	var root smsData
	binary, refusal := readParts(m, &root)
	if refusal != nil {
		return nil, refusal
	}
	if pdu, ok := binary.find(root.Payload, sbi.MediaSMS); ok {
		return pdu, nil
	}
	return nil, refuse(http.StatusBadRequest, sbi.CauseSMSPayloadMissing, "smsPayload names no part of type "+sbi.MediaSMS)
}
