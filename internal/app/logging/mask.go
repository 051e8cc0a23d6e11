package logging

import (
	"regexp"
	"slices"
	"strings"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

const subscriberKey = "subscriber"

// idPrefixes are the kinds of SUPI and GPSI (TS 29.571 5.3.2).
var idPrefixes = []string{"imsi-", "nai-", "gci-", "gli-", "msisdn-", "extid-", "extgroupid-"}

// mask hides a subscriber ID. It keeps the kind, and the last three digits of
// a long number, which tell lines apart without naming anybody.
func mask(id string) string {
	if id == "" {
		return ""
	}
	var kind, tail string
	if i := slices.IndexFunc(idPrefixes, func(p string) bool { return strings.HasPrefix(id, p) }); i >= 0 {
		kind = idPrefixes[i]
	}
	if number := id[len(kind):]; len(number) >= 9 && strings.Trim(number, "+0123456789") == "" {
		tail = number[len(number)-3:]
	}
	return kind + "***" + tail
}

var idInText = regexp.MustCompile(`\b(` + strings.Join(idPrefixes, "|") + `)[^\s/?"',;:)]+`)

// MaskText hides the SUPIs and GPSIs within a text, such as a peer's error.
func MaskText(text string) string { return idInText.ReplaceAllStringFunc(text, mask) }

// maskingCore masks the fields named "subscriber", and IDs that errors quote.
type maskingCore struct{ zapcore.Core }

func (c maskingCore) With(fields []zapcore.Field) zapcore.Core {
	return maskingCore{c.Core.With(maskFields(fields))}
}

func (c maskingCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if c.Enabled(entry.Level) {
		return checked.AddCore(entry, c)
	}
	return checked
}

func (c maskingCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	return c.Core.Write(entry, maskFields(fields))
}

func maskFields(fields []zapcore.Field) []zapcore.Field {
	fields = slices.Clone(fields)
	for i, f := range fields {
		switch {
		case f.Key == subscriberKey && f.Type == zapcore.StringType:
			fields[i].String = mask(f.String)
		case f.Key == subscriberKey:
			fields[i] = zap.String(f.Key, "***")
		case f.Type == zapcore.ErrorType:
			fields[i] = zap.String(f.Key, MaskText(errorText(f)))
		}
	}
	return fields
}

// errorText lets zap word the error, as it copes with a nil pointer in one.
func errorText(f zapcore.Field) string {
	encoded := zapcore.NewMapObjectEncoder()
	f.AddTo(encoded)
	text, _ := encoded.Fields[f.Key].(string)
	return text
}
