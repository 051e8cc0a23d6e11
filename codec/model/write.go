package model

import (
	"fmt"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// NewRequest returns a request with v as its body, as SetBody writes it.
func NewRequest(method, path string, v any, parts ...multipart.Binary) *sbi.Message {
	return SetBody(&sbi.Message{Method: method, Path: path}, v, parts...)
}

// NewResponse returns a response with v as its body, as SetBody writes it.
func NewResponse(status int, v any, parts ...multipart.Binary) *sbi.Message {
	return SetBody(&sbi.Message{Status: status}, v, parts...)
}

// SetBody gives m a body and its Content-Type, and returns m. The body is v as
// application/json or, with parts, multipart/related. It panics if v cannot be
// JSON, which no type of this package and nothing that Decode read can cause.
func SetBody(m *sbi.Message, v any, parts ...multipart.Binary) *sbi.Message {
	var scratch [256]byte
	text, err := appendJSON(scratch[:0], v)
	if err != nil {
		panic(fmt.Sprintf("model: %T cannot be written as JSON: %v", v, err))
	}
	contentType := sbi.MediaJSON
	if len(parts) > 0 {
		contentType, m.Body = multipart.Write(text, parts...)
	} else {
		m.Body = append(make([]byte, 0, len(text)), text...)
	}
	if m.Header == nil {
		m.Header = make(sbi.Header, 0, 6) // callers add a few more
	}
	m.Header.Set(sbi.HeaderContentType, contentType)
	return m
}

// RefToBinaryData names a binary part of a multipart body (TS 29.571 5.4.4.14).
type RefToBinaryData struct {
	ContentID string `json:"contentId" check:"required"`
	// Data is the part. Reader sets it, and it shares memory with the message.
	Data []byte `json:"-"`
}

// Part returns the part to give to SetBody.
func (r RefToBinaryData) Part(mediaType string) multipart.Binary {
	return multipart.Binary{ContentType: mediaType, ContentID: r.ContentID, Data: r.Data}
}
