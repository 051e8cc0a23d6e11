package smpp

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"flag"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// fill gives each field a value that fits the shortest field of its type.
func fill(t *rapid.T, v reflect.Value) {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			fill(t, v.Field(i))
		}
	case reflect.String:
		v.SetString(string(rapid.SliceOfN(rapid.ByteMin(1), 0, 5).Draw(t, "text")))
	case reflect.Slice:
		v.SetBytes(octets(t))
	default:
		v.SetUint(uint64(rapid.Byte().Draw(t, "octet")))
	}
}

func octets(t *rapid.T) []byte {
	return append([]byte(nil), rapid.SliceOfN(rapid.Byte(), 0, MaxShortMessage).Draw(t, "octets")...)
}

func anyPDU(t *rapid.T) PDU {
	p := PDU{Command: rapid.SampledFrom(slices.Sorted(maps.Keys(commands))).Draw(t, "command"),
		Status: Status(rapid.Uint32().Draw(t, "status")), Sequence: rapid.Uint32().Draw(t, "sequence")}
	if newBody := commands[p.Command].newBody; newBody != nil {
		if p.Command.IsResponse() && rapid.Bool().Draw(t, "no body") {
			return p
		}
		p.Body = newBody()
		fill(t, reflect.ValueOf(p.Body).Elem())
	}
	for range rapid.IntRange(0, 3).Draw(t, "TLVs") {
		p.TLVs = append(p.TLVs, TLV{Tag(rapid.Uint16().Draw(t, "tag")), octets(t)})
	}
	return p
}

func TestEveryPDUSurvivesARoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := anyPDU(t)
		b := must(want.Append([]byte("before")))
		if got, err := Decode(b[len("before"):]); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v and %v, want %+v", got, err, want)
		}
	})
}

// checkDecode holds for any input: it is refused with a status, or reads the same when written again.
func checkDecode(t interface{ Fatalf(string, ...any) }, b []byte) {
	p, err := Decode(b)
	if err != nil {
		fault, ok := errors.AsType[*Error](err)
		if !ok || fault.Status == StatusOK {
			t.Fatalf("%x: %v has no status", b, err)
		}
		if _, err := p.Response(fault.Status).Append(nil); err != nil {
			t.Fatalf("%x cannot be answered: %v", b, err)
		}
		return
	}
	again, err := p.Append(nil)
	if err != nil || len(b)-len(again) > 1 || !bytes.HasPrefix(b[4:], again[4:]) {
		t.Fatalf("%x is written again as %x: %v", b, again, err)
	}
}

func framed(b []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(4+len(b))), b...)
}

func TestADamagedPDUIsRefusedOrReadFaithfully(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := must(anyPDU(t).Append(nil))[4:]
		b[rapid.IntRange(0, len(b)-1).Draw(t, "place")] = rapid.Byte().Draw(t, "octet")
		for cut := range len(b) + 1 {
			checkDecode(t, framed(b[:cut]))
		}
	})
}

func FuzzDecode(f *testing.F) {
	for _, s := range samples() {
		f.Add(must(s.pdu.Append(nil))[4:])
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		checkDecode(t, b)
		checkDecode(t, framed(b))
		if p, err := Decode(framed(b)); err == nil && p.Command == SubmitSM {
			_, _ = ParseTime(p.Body.(*Message).Validity, time.Unix(0, 0))
		}
	})
}

func TestEachFaultHasItsStatus(t *testing.T) {
	const submit, upToLength = "00000004 00000000 00000007", " 00 010131 00 010132 00 000000 00 00 00000000"
	long := strings.Repeat("31", 21)
	for body, want := range map[string]Status{
		submit + upToLength + "02 6869":                              StatusOK,
		submit + upToLength + "02 6869 00":                           StatusOK,
		"80000004 00000058 00000007":                                 StatusOK,
		"80000004 00000058 00000007 00":                              StatusOK,
		"00000021 00000000 00000007 00":                              StatusInvalidCommandID,
		submit:                                                       StatusInvalidCommandLength,
		submit + upToLength:                                          StatusInvalidCommandLength,
		submit + upToLength + "03 6869":                              StatusInvalidMessageLength,
		submit + upToLength + "ff" + strings.Repeat("68", 255):       StatusInvalidMessageLength,
		submit + upToLength + "01 6869":                              StatusInvalidTLVStream,
		submit + upToLength + "00 0424 0003 6869":                    StatusInvalidTLVStream,
		submit + upToLength + "00" + strings.Repeat("14000000", 128): StatusOK,
		submit + upToLength + "00" + strings.Repeat("14000000", 129): StatusInvalidTLVStream,
		submit + "313131313131 00":                                   StatusInvalidServiceType,
		submit + "00 0101" + long + "00":                             StatusInvalidSource,
		submit + "00 010100 0101" + long + "00":                      StatusInvalidDestination,
		"00000009 00000000 00000007" + long + "00":                   StatusInvalidSystemID,
	} {
		p, err := Decode(framed(must(hex.DecodeString(strings.ReplaceAll(body, " ", "")))))
		got := StatusOK
		if fault, ok := errors.AsType[*Error](err); ok {
			got = fault.Status
		}
		if got != want || p.Sequence != 7 {
			t.Errorf("%s: got %v for sequence %d, want %v for 7", body, err, p.Sequence, want)
		}
	}
}

func TestWhatDoesNotFitIsNotWritten(t *testing.T) {
	for _, p := range []PDU{
		{Command: 0x21},
		{Command: SubmitSM},
		{Command: SubmitSM, Body: &Bind{}},
		{Command: Unbind, Body: &Bind{}},
		{Command: SubmitSM, Body: &Message{ShortMessage: make([]byte, 256)}},
		{Command: SubmitSMResp, Body: &MessageResult{"1\x002"}},
		{Command: SubmitSMResp, TLVs: []TLV{{}}},
		{Command: DataSM, Body: &Data{}, TLVs: []TLV{{TagMessagePayload, make([]byte, 65536)}}},
	} {
		if b, err := p.Append([]byte{1}); err == nil || len(b) != 1 {
			t.Errorf("%v with %T gave %d octets and %v", p.Command, p.Body, len(b), err)
		}
	}
}

func TestTimes(t *testing.T) {
	now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"":                 "0001-01-01T00:00:00Z",
		"261231235958500+": "2026-12-31T23:59:58.5Z",
		"261231120000023+": "2026-12-31T06:15:00Z",
		"991231120000020-": "2099-12-31T17:00:00Z",
		"261231120000":     "2026-12-31T12:00:00Z",
		"020610233429000R": "2028-07-11T23:34:29Z",
		"000000009000000R": "2026-01-01T01:30:00Z",
		"260230120000000+": "", "261231240000000+": "", "261231120000057+": "", "261231120000000Z": "", "2612311 0000000+": "", "26": "",
	} {
		got, err := ParseTime(text, now)
		if (err != nil) != (want == "") || err == nil && got.Format(time.RFC3339Nano) != want {
			t.Errorf("%q: got %v and %v, want %q", text, got, err, want)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		want := time.UnixMilli(100 * rapid.Int64Range(946684800e1, 4102444799e1).Draw(t, "tenths"))
		if got, err := ParseTime(FormatTime(want), now); err != nil || !got.Equal(want) {
			t.Fatalf("got %v and %v, want %v", got, err, want)
		}
	})
}

func init() {
	// The same cases on every run, unless -rapid.seed says otherwise.
	_ = flag.Set("rapid.seed", "1")
}
