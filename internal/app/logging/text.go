package logging

import (
	"strconv"
	"unicode"

	"go.uber.org/zap/buffer"
	"go.uber.org/zap/zapcore"
)

// textEncoder is zap's console encoder, with everything that could end a line
// or steer a terminal escaped, so that a peer's text cannot forge an entry.
type textEncoder struct {
	zapcore.Encoder
	colour bool
}

var (
	lines        = buffer.NewPool()
	levelColours = map[zapcore.Level]string{zapcore.WarnLevel: "\x1b[33m", zapcore.ErrorLevel: "\x1b[31m", zapcore.DebugLevel: "\x1b[2m"}
)

func newTextEncoder(colour bool) zapcore.Encoder {
	return textEncoder{zapcore.NewConsoleEncoder(zapcore.EncoderConfig{
		TimeKey: "time", LevelKey: "level", NameKey: "logger", MessageKey: "msg",
		EncodeTime:       zapcore.TimeEncoderOfLayout("15:04:05.000"),
		EncodeLevel:      zapcore.CapitalLevelEncoder,
		EncodeDuration:   zapcore.StringDurationEncoder,
		ConsoleSeparator: "  ",
		SkipLineEnding:   true,
	}), colour}
}

func (e textEncoder) Clone() zapcore.Encoder { return textEncoder{e.Encoder.Clone(), e.colour} }

func (e textEncoder) EncodeEntry(entry zapcore.Entry, fields []zapcore.Field) (*buffer.Buffer, error) {
	raw, err := e.Encoder.EncodeEntry(entry, fields)
	if err != nil {
		return nil, err
	}
	defer raw.Free()
	line := lines.Get()
	colour, coloured := levelColours[entry.Level]
	if coloured = coloured && e.colour; coloured {
		line.AppendString(colour)
	}
	for _, c := range raw.String() {
		if unicode.IsPrint(c) {
			line.AppendString(string(c))
		} else {
			quoted := strconv.QuoteRune(c)
			line.AppendString(quoted[1 : len(quoted)-1])
		}
	}
	if coloured {
		line.AppendString("\x1b[0m")
	}
	line.AppendByte('\n')
	return line, nil
}
