package model

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// The same cases on every run, unless -rapid.seed says otherwise.
func init() { _ = flag.Set("rapid.seed", "1") }

// strictlyValid is the rule of TS 29.501 6.2, built on encoding/json.
func strictlyValid(text []byte) bool {
	if !json.Valid(text) || !utf8.Valid(text) {
		return false
	}
	tokens := json.NewDecoder(bytes.NewReader(text))
	tokens.UseNumber()
	return strictValue(tokens, DefaultMaxDepth)
}

func strictValue(tokens *json.Decoder, room int) bool {
	opener, _ := tokens.Token()
	if _, nests := opener.(json.Delim); !nests {
		return true
	}
	seen := map[json.Token]bool{}
	for room > 0 && tokens.More() {
		if opener == json.Delim('{') {
			name, _ := tokens.Token()
			if seen[name] {
				return false
			}
			seen[name] = true
		}
		if !strictValue(tokens, room-1) {
			return false
		}
	}
	_, _ = tokens.Token()
	return room > 0
}

type fataler interface{ Fatalf(string, ...any) }

func checkSyntax(t fataler, text []byte) {
	if problem := Decode(text, new(json.RawMessage)); (problem == nil) != strictlyValid(text) {
		t.Fatalf("%q: %v, unlike encoding/json", text, problem)
	}
	var ours, theirs string
	if Decode(text, &ours) == nil && (json.Unmarshal(text, &theirs) != nil || ours != theirs) {
		t.Fatalf("%q is %q, but encoding/json has %q", text, ours, theirs)
	}
}

// jsonText draws JSON whose names often repeat, in several spellings.
func jsonText(depth int) *rapid.Generator[string] {
	text := rapid.StringMatching(`"([a-c é😀]|\\[nt"\\/]|\\u(0061|00e9|d83d|de00)){0,2}(0123456789)?"`)
	scalar := rapid.OneOf(text, rapid.StringMatching(`-?(0|[1-9][0-9]?)(\.[0-9])?([eE][-+]?[0-9])?|true|false|null`))
	if depth == 0 {
		return scalar
	}
	inner := jsonText(depth - 1)
	member := rapid.Custom(func(t *rapid.T) string { return text.Draw(t, "name") + " :\t" + inner.Draw(t, "value") })
	list := func(format string, of *rapid.Generator[string]) *rapid.Generator[string] {
		return rapid.Map(rapid.SliceOfN(of, 0, 4), func(items []string) string { return fmt.Sprintf(format, strings.Join(items, "\r\n,")) })
	}
	return rapid.OneOf(scalar, list("[%s]", inner), list("{ %s}", member))
}

func TestSyntaxAgreesWithEncodingJSON(t *testing.T) {
	texts := jsonText(3)
	rapid.Check(t, func(t *rapid.T) {
		text := []byte(texts.Draw(t, "text"))
		checkSyntax(t, text)
		at := rapid.IntRange(0, len(text)-1).Draw(t, "at")
		checkSyntax(t, text[:at])
		text[at] = rapid.Byte().Draw(t, "octet")
		checkSyntax(t, text)
	})
}

func TestEveryOctetIsJudgedAtEveryPlaceInAWord(t *testing.T) {
	for octet := range 256 {
		for at := 1; at <= 18; at++ {
			text := []byte(`"` + strings.Repeat("x", 18) + `"`)
			text[at] = byte(octet)
			checkSyntax(t, text)
		}
	}
}

func TestARepeatedNameIsFoundInAnObjectOfAnySize(t *testing.T) {
	for size := 1; size < 60; size++ {
		var members string
		for i := range size {
			members += fmt.Sprintf(`"a%02da":1,`, i)
		}
		for repeated := range size + 1 {
			checkSyntax(t, fmt.Appendf(nil, `{%s"a%02da":1}`, members, repeated))
		}
	}
}

func TestWhatEncodingJSONWritesIsRead(t *testing.T) {
	type inner struct {
		Text  string  `json:"text"`
		Ratio float32 `json:"ratio"`
	}
	type outer struct {
		Number int64            `json:"number"`
		Small  uint16           `json:"small"`
		Flag   bool             `json:"flag"`
		Data   []byte           `json:"data,omitempty"`
		One    *inner           `json:"one,omitempty"`
		List   []inner          `json:"list,omitempty"`
		Map    map[string]inner `json:"map,omitempty"`
	}
	rapid.Check(t, func(t *rapid.T) {
		text, _ := json.Marshal(rapid.Make[outer]().Draw(t, "value"))
		var ours, theirs outer
		if problem, err := Decode(text, &ours), json.Unmarshal(text, &theirs); problem != nil || err != nil || !reflect.DeepEqual(ours, theirs) {
			t.Fatalf("%s: %+v, %v", text, ours, problem)
		}
	})
}

// FuzzDecode holds that syntax is judged as encoding/json does, and that a value
// which was accepted can be written and is accepted again.
func FuzzDecode(f *testing.F) {
	f.Add([]byte(`"\ud83d\ude00\ud83d\u0041"`))
	f.Add(sampleWith(`"rate":null,"units":["DAY"],"ratio":-1e-2,"at":"2026-01-02T03:04:05+01:00","data":"AQI=","raw":[{}],"slices":{"a":{"sst":2}},"child":{}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		checkSyntax(t, text)
		var s sample
		if problem := Decode(text, &s); problem != nil {
			if problem.Status != 400 || len(problem.Response().Body) > 32<<10 {
				t.Fatalf("%d, with %d bytes", problem.Status, len(problem.Response().Body))
			}
		} else if problem := Decode(NewResponse(200, &s).Body, new(sample)); problem != nil {
			t.Fatalf("written again: %v", problem)
		}
	})
}

// FuzzInspect holds that the quick look and the full reading agree on syntax and on the payload.
func FuzzInspect(f *testing.F) {
	for i, c := range append(goodRequests, badRequests...) {
		contentType, body := c.message()
		f.Add(uint8(i), contentType, body)
	}
	operations := sbi.Operations()
	f.Fuzz(func(t *testing.T, row uint8, contentType string, body []byte) {
		op := operations[int(row)%len(operations)]
		if _, problem := Inspect(op, contentType, body, 0); problem == nil && (op.Body == sbi.BodyJSON || op.Body == sbi.BodyJSONPatch) && !strictlyValid(body) {
			t.Fatal("bad JSON passed")
		}
		var read struct {
			Payload RefToBinaryData `json:"smsPayload" check:"required,sms"`
		}
		found, problem := Inspect(sbi.OpSendMTSMS, contentType, body, 0)
		payload := found.Payload
		refusal := Reader{}.Multipart(&sbi.Message{Header: sbi.Header{{Name: sbi.HeaderContentType, Value: contentType}}, Body: body}, &read)
		if (refusal == nil) != (payload != nil) || refusal == nil && !bytes.Equal(payload, read.Payload.Data) ||
			refusal != nil && sbi.ProblemOf(refusal).Cause != problem.Cause {
			t.Fatalf("Inspect: %x, %v; Reader: %x, %v", payload, problem, read.Payload.Data, refusal)
		}
	})
}
