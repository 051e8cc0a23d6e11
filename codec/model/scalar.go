package model

import (
	"bytes"
	"encoding"
	"encoding/base64"
	"encoding/json"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// setScalar stores one JSON value in v, or says what is wrong with it. The
// reason never repeats the value, which may identify a subscriber.
func setScalar(token []byte, v reflect.Value, f form, r *rules) (reason string) {
	switch f {
	case formForeign:
		if json.Unmarshal(token, v.Addr().Interface()) != nil {
			return "is not valid"
		}
		return ""
	case formBool:
		if token[0] != 't' && token[0] != 'f' {
			return "must be true or false"
		}
		v.SetBool(token[0] == 't')
		return ""
	case formInt, formUint:
		return setInteger(token, v, r)
	case formFloat:
		n, err := strconv.ParseFloat(string(token), v.Type().Bits())
		if err != nil {
			return mustBe('0')
		}
		v.SetFloat(n)
		if n < float64(r.min) && r.min > math.MinInt64 || n > float64(r.max) && r.max < math.MaxInt64 {
			return "is out of range"
		}
		return ""
	}
	if token[0] != '"' {
		return mustBe('"')
	}
	text := token[1 : len(token)-1]
	if bytes.IndexByte(text, '\\') >= 0 {
		text = appendUnescaped(make([]byte, 0, len(text)), text)
	}
	return setText(text, v, f, r)
}

func setInteger(token []byte, v reflect.Value, r *rules) string {
	n, err := strconv.ParseInt(string(token), 10, 64)
	if err != nil {
		return "must be an integer"
	}
	if reason := r.outOfBounds(n, ""); reason != "" {
		return reason
	}
	switch {
	case v.CanInt() && !v.OverflowInt(n):
		v.SetInt(n)
	case v.CanUint() && n >= 0 && !v.OverflowUint(uint64(n)):
		v.SetUint(uint64(n))
	default:
		return "is out of range"
	}
	return ""
}

func setText(text []byte, v reflect.Value, f form, r *rules) string {
	switch f {
	case formBase64:
		data, err := base64.StdEncoding.AppendDecode([]byte{}, text)
		if err != nil {
			return "must be base64"
		}
		v.SetBytes(data)
		return r.outOfBounds(int64(len(data)), " octet(s)")
	case formText:
		target := v.Addr().Interface().(encoding.TextUnmarshaler)
		if t, isTime := target.(*DateTime); isTime {
			return setTime(t, text)
		} else if target.UnmarshalText(text) != nil {
			return "is not valid"
		}
		return ""
	}
	s := string(text)
	v.SetString(s)
	switch {
	case r.enum != nil && !slices.Contains(r.enum, s):
		return "must be one of " + strings.Join(r.enum, ", ")
	case r.pattern != nil && !r.pattern.MatchString(s):
		return "must match " + r.pattern.String()
	}
	return r.outOfBounds(int64(utf8.RuneCountInString(s)), " character(s)")
}

// setTime also reads what RFC 3339 5.6 allows and package time does not: "t" and
// "z" in lower case, and a leap second, which becomes the second before it.
func setTime(t *DateTime, text []byte) (reason string) {
	err := t.UnmarshalText(text)
	if seconds := len("2006-01-02T15:04:"); err != nil && len(text) > seconds {
		text = bytes.ToUpper(text)
		if len(text) > seconds && bytes.HasPrefix(text[seconds:], []byte("60")) {
			copy(text[seconds:], "59")
		}
		err = t.UnmarshalText(text)
	}
	if err != nil || !isWritable(*t) {
		return "must be a date-time of RFC 3339"
	}
	return ""
}

// isWritable rules out an offset of a whole day, which package time reads and cannot write.
func isWritable(t DateTime) bool {
	_, offset := t.Zone()
	return max(offset, -offset) < 24*60*60
}
