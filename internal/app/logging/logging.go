// Package logging builds the logger: readable on a terminal, JSON otherwise,
// with subscriber IDs masked.
package logging

import (
	"io"
	"os"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// Options are the settings of a logger.
type Options struct {
	// Level may be changed while the logger is in use. The zero value is info.
	Level zap.AtomicLevel
	// Format is "text", "json", or anything else to choose by the destination.
	Format string
	// Subscribers leaves the fields named "subscriber" unmasked.
	Subscribers bool
}

// New returns a logger that writes one line for each entry to w.
func New(w io.Writer, o Options) *zap.Logger {
	if o.Level == (zap.AtomicLevel{}) {
		o.Level = zap.NewAtomicLevel()
	}
	encoder := jsonEncoder()
	if terminal := IsTerminal(w); o.Format == "text" || o.Format != "json" && terminal {
		encoder = newTextEncoder(terminal && os.Getenv("NO_COLOR") == "")
	}
	out := zapcore.Lock(zapcore.AddSync(w))
	core := zapcore.NewCore(encoder, out, o.Level)
	if !o.Subscribers {
		core = maskingCore{core}
	}
	return zap.New(core, zap.ErrorOutput(out))
}

func jsonEncoder() zapcore.Encoder {
	return zapcore.NewJSONEncoder(zapcore.EncoderConfig{
		TimeKey: "time", LevelKey: "level", NameKey: "logger", MessageKey: "msg", StacktraceKey: "stack",
		EncodeTime:     zapcore.TimeEncoderOfLayout("2006-01-02T15:04:05.000Z07:00"),
		EncodeLevel:    zapcore.LowercaseLevelEncoder,
		EncodeDuration: zapcore.SecondsDurationEncoder,
	})
}

// IsTerminal reports whether a reader or writer is a character device.
func IsTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
