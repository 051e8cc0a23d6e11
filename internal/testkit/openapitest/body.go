package openapitest

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/url"
	"regexp"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

var uuidFormat = openapi3.WithStringFormatValidator("uuid",
	openapi3.NewRegexpFormatValidator(`^[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}$`))

func (l *library) checkBody(content node, m *sbi.Message, role openapi3.SchemaValidationOption) error {
	if len(m.Body) == 0 {
		return nil
	}
	mediaType, params, err := mime.ParseMediaType(m.Header.Get(sbi.HeaderContentType))
	if err != nil {
		return fmt.Errorf("content-type: %w", err)
	}
	switch media := content.at(mediaType); {
	case !media.exists():
		return fmt.Errorf("a body of type %s is not declared", mediaType)
	case mediaType == sbi.MediaMultipart:
		return l.checkParts(media, multipart.NewReader(bytes.NewReader(m.Body), params["boundary"]), role)
	case mediaType == "application/x-www-form-urlencoded":
		return checkForm(l.schema(media.at("schema")), string(m.Body))
	default:
		return checkJSON(l.schema(media.at("schema")), m.Body, role)
	}
}

func checkJSON(schema *openapi3.Schema, text []byte, options ...openapi3.SchemaValidationOption) error {
	var value any
	err := json.Unmarshal(text, &value)
	if err == nil {
		err = schema.VisitJSON(value, append(options, uuidFormat, openapi3.DisableSchemaErrorDetails())...)
	}
	if err != nil {
		return fmt.Errorf("%w, in %.400s", err, text)
	}
	return nil
}

// checkForm reads as JSON the fields of a form that are not strings (TS 29.510 6.3.5.2.2).
func checkForm(schema *openapi3.Schema, body string) error {
	form, err := url.ParseQuery(body)
	if err != nil {
		return err
	}
	fields := map[string]any{}
	for name := range form {
		property := schema.Properties[name]
		if property == nil {
			return fmt.Errorf("the form field %s is unknown", name)
		}
		fields[name] = form.Get(name)
		if kind := property.Value.Type; kind.Is("object") || kind.Is("array") {
			fields[name] = json.RawMessage(form.Get(name))
		}
	}
	text, err := json.Marshal(fields)
	if err != nil {
		return err
	}
	return checkJSON(schema, text)
}

var contentIDPattern = regexp.MustCompile(`"contentId"\s*:\s*"([^"]*)"`)

// checkParts wants the JSON first, then parts of the declared types, among them
// each that the JSON names.
func (l *library) checkParts(media node, parts *multipart.Reader, role openapi3.SchemaValidationOption) error {
	declared := map[string]bool{}
	for _, encoding := range media.at("encoding").members() {
		declared[encoding.at("contentType").text()] = true
	}
	var root []byte
	ids := map[string]bool{}
	for {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a body that was cut short
			break
		} else if err != nil {
			return err
		}
		data, err := io.ReadAll(part)
		partType, _, _ := strings.Cut(part.Header.Get("Content-Type"), ";")
		switch {
		case err != nil:
			return err
		case root == nil && partType != sbi.MediaJSON:
			return errors.New("the first part is not JSON")
		case root == nil:
			root = data
		case !declared[partType]:
			return fmt.Errorf("a part of type %q is not declared", partType)
		default:
			ids[strings.Trim(part.Header.Get("Content-Id"), "<>")] = true
		}
	}
	for _, match := range contentIDPattern.FindAllSubmatch(root, -1) {
		if !ids[strings.Trim(string(match[1]), "<>")] {
			return fmt.Errorf("no part has the Content-Id %q", match[1])
		}
	}
	return checkJSON(l.schema(l.follow(media.at("schema")).at("properties", "jsonData")), root, role)
}
