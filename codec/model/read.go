package model

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	defaultMaxBody        = 4 << 20
	headerContentEncoding = "content-encoding"
)

// Reader reads the bodies of messages within limits. Its zero value allows
// 4 MiB and DefaultMaxDepth.
//
// The methods for requests return nil, or the whole response that refuses the
// request, since a 415 has headers of its own.
type Reader struct {
	// MaxBody bounds a gzip body after inflation.
	MaxBody  int
	MaxDepth int
}

// Decode is the package's Decode with this reader's depth.
func (r Reader) Decode(data []byte, v any) *sbi.Problem {
	d := decoders.Get().(*decoder)
	defer d.release()
	return d.run(data, r.MaxDepth, v)
}

// JSON reads an application/json request into v.
func (r Reader) JSON(req *sbi.Message, v any) (refusal *sbi.Message) {
	return r.As(req, sbi.MediaJSON, v)
}

// Multipart reads the JSON part of a multipart/related request into v. Each
// RefToBinaryData in v gets its part, which must be there and not be empty.
func (r Reader) Multipart(req *sbi.Message, v any) (refusal *sbi.Message) {
	return r.As(req, sbi.MediaMultipart, v)
}

// As reads a request of the given media type, such as a patch, into v.
func (r Reader) As(req *sbi.Message, mediaType string, v any) (refusal *sbi.Message) {
	problem := r.read(req, mediaType, v)
	if problem == nil {
		return nil
	}
	refusal = problem.Response()
	switch {
	case problem.Status != http.StatusUnsupportedMediaType:
	case multipart.HasMediaType(req.Header.Get(sbi.HeaderContentType), mediaType):
		refusal.Header.Add("accept-encoding", "gzip") // TS 29.500 6.9.2
	case req.Method == http.MethodPatch:
		refusal.Header.Add("accept-patch", mediaType) // TS 29.500 5.2.7.2
	default:
		refusal.Header.Add("accept", mediaType)
	}
	return refusal
}

// Response reads a JSON, problem or multipart response into v. The error is
// not a *sbi.Problem, since a peer's bad answer is not the consumer's fault.
func (r Reader) Response(resp *sbi.Message, v any) error {
	mediaType := sbi.MediaJSON
	for _, other := range [...]string{sbi.MediaMultipart, sbi.MediaProblem, "application/3gpphal+json"} {
		if multipart.HasMediaType(resp.Header.Get(sbi.HeaderContentType), other) {
			mediaType = other
		}
	}
	if problem := r.read(resp, mediaType, v); problem != nil {
		return fmt.Errorf("unreadable %d response: %s", resp.Status, problem.Detail)
	}
	return nil
}

func (r Reader) read(m *sbi.Message, mediaType string, v any) *sbi.Problem {
	contentType := m.Header.Get(sbi.HeaderContentType)
	if !multipart.HasMediaType(contentType, mediaType) {
		return unsupportedMediaType(mediaType)
	}
	body, problem := r.Inflate(m)
	if problem != nil {
		return problem
	}
	d := decoders.Get().(*decoder)
	defer d.release()
	if d.hasParts = mediaType == sbi.MediaMultipart; d.hasParts {
		if body, problem = splitMultipart(&d.parts, contentType, body); problem != nil {
			return problem
		}
	}
	return d.run(body, r.MaxDepth, v)
}

// Inflate returns a message's body without its content coding (TS 29.500 6.9.2).
// A body that has none is returned as it is.
func (r Reader) Inflate(m *sbi.Message) ([]byte, *sbi.Problem) {
	zipped := false
	for _, f := range m.Header {
		if f.Name != headerContentEncoding {
			continue
		}
		switch coding := strings.ToLower(strings.TrimSpace(f.Value)); {
		case coding == "" || coding == "identity":
		case !zipped && (coding == "gzip" || coding == "x-gzip"):
			zipped = true
		default:
			return nil, sbi.Problemf(http.StatusUnsupportedMediaType, "", "the only content coding supported is gzip, applied once").
				WithParam("header: Content-Encoding", "must be gzip")
		}
	}
	if !zipped {
		return m.Body, nil
	}
	return gunzip(m.Body, cmp.Or(r.MaxBody, defaultMaxBody))
}

func gunzip(zipped []byte, limit int) ([]byte, *sbi.Problem) {
	var body []byte
	reader, err := gzip.NewReader(bytes.NewReader(zipped))
	if err == nil {
		body, err = io.ReadAll(io.LimitReader(reader, int64(limit)+1))
	}
	switch {
	case len(body) > limit:
		return nil, sbi.Problemf(http.StatusRequestEntityTooLarge, "", "the body inflates to more than %d bytes", limit)
	case err != nil:
		return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "bad gzip body: %v", err)
	}
	return body, nil
}

func unsupportedMediaType(wanted string) *sbi.Problem {
	return sbi.Problemf(http.StatusUnsupportedMediaType, "", "the Content-Type must be %s", wanted).
		WithParam("header: Content-Type", "must be "+wanted)
}
