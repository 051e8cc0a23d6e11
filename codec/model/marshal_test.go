package model

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"

	"pgregory.net/rapid"
)

// fillSome sets a few of the fields, whichever the type has, so that one which is
// added later is tried too.
func fillSome(t *rapid.T, v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fillSome(t, v.Elem())
	case reflect.Struct:
		for _, i := range rapid.SliceOfN(rapid.IntRange(0, v.NumField()-1), 0, 4).Draw(t, "fields") {
			fillSome(t, v.Field(i))
		}
	case reflect.String:
		v.SetString(rapid.OneOf(rapid.StringMatching(`[ -~]{0,3}`), rapid.String(), rapid.Just("\xff\x7f")).Draw(t, "text"))
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Int:
		v.SetInt(1)
	default:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
	}
}

func TestMarshalWritesWhatEncodingJSONDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			for _, v := range []any{new(SmsData), new(SmsRecordDeliveryData), new(N1N2MessageTransferReqData)} {
				fillSome(t, reflect.ValueOf(v).Elem())
				want, _ := json.Marshal(v)
				if got, err := appendJSON(nil, v); err != nil || !bytes.Equal(got, want) {
					t.Fatalf("got %s, %v; want %s", got, err, want)
				}
			}
		}
	})
}

func TestANilBodyIsNull(t *testing.T) {
	for _, v := range []any{(*SmsData)(nil), (*SmsRecordDeliveryData)(nil), (*N1N2MessageTransferReqData)(nil)} {
		if got := NewResponse(200, v).Body; string(got) != "null" {
			t.Errorf("%T: got %s", v, got)
		}
	}
}
