package multipart

import (
	"bytes"
	"crypto/rand"
	"slices"
)

// Binary is a part to write after the JSON. Its ContentType and ContentID are
// the caller's own constants, and are written as they are.
type Binary struct {
	ContentType, ContentID string
	Data                   []byte
}

// A fixed boundary keeps the Content-Type in the peer's HPACK table.
const (
	usualBoundary     = "sbiproxy-part"
	contentTypePrefix = `multipart/related; type="application/json"; boundary=`
)

// Write builds a body in the form that the strictest peers need: no preamble
// and no charset (Open5GS); the JSON first, a plain boundary as the last
// parameter, and no angle brackets (free5GC).
func Write(json []byte, parts ...Binary) (contentType string, body []byte) {
	boundary, contentType := usualBoundary, contentTypePrefix+usualBoundary
	for occurs([]byte(boundary), json, parts) {
		boundary = rand.Text()
		contentType = contentTypePrefix + boundary
	}
	const framing = len("\r\n--\r\nContent-Type: application/json\r\nContent-Id: \r\n\r\n")
	size := len(json) + (len(parts)+2)*(len(boundary)+framing)
	for _, p := range parts {
		size += len(p.ContentType) + len(p.ContentID) + len(p.Data)
	}
	body = appendText(make([]byte, 0, size), "--", boundary, "\r\nContent-Type: application/json\r\n\r\n")
	body = append(body, json...)
	for _, p := range parts {
		body = appendText(body, "\r\n--", boundary, "\r\nContent-Type: ", p.ContentType, "\r\nContent-Id: ", p.ContentID, "\r\n\r\n")
		body = append(body, p.Data...)
	}
	return contentType, appendText(body, "\r\n--", boundary, "--\r\n")
}

func occurs(boundary, json []byte, parts []Binary) bool {
	return bytes.Contains(json, boundary) ||
		slices.ContainsFunc(parts, func(p Binary) bool { return bytes.Contains(p.Data, boundary) })
}

func appendText(b []byte, pieces ...string) []byte {
	for _, piece := range pieces {
		b = append(b, piece...)
	}
	return b
}
