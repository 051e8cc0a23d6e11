package history

import (
	"cmp"
	"errors"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/base/journal"
)

// The log takes maxFailureLines in each failureWindow, and then one line that counts the rest.
const (
	maxFailureLines = 10
	failureWindow   = 10 * time.Second
)

// failureLog holds lines for the history's goroutine, so that no message waits for the log.
type failureLog struct {
	mu              sync.Mutex
	lines           []failureLine
	taken, unlogged int
	windowStart     time.Time
}

type failureLine struct {
	message string
	fields  []zap.Field
}

func (l *failureLog) note(e *journal.Entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.taken == maxFailureLines {
		l.unlogged++
		return
	}
	l.taken++
	line := failureLine{message: "an SMS failed"}
	if isPacket(e) {
		line.message = "a NIDD packet failed"
	}
	number := cmp.Or(e.To, e.From)
	if digits, international := strings.CutPrefix(number, "+"); international {
		number = "msisdn-" + digits
	}
	for _, field := range [][2]string{
		{"nf", e.NF}, {"direction", e.Direction}, {"subscriber", cmp.Or(e.SUPI, e.GPSI, number)}, {"application", e.Application},
		{"id", e.ID}, {"outcome", e.Outcome}, {"cause", e.Cause},
	} {
		if value := field[1]; value != "" {
			line.fields = append(line.fields, zap.String(field[0], strings.Clone(value[:min(len(value), maxFieldBytes)])))
		}
	}
	// As an error, it has the subscriber IDs that a peer may have quoted masked.
	explanation, _ := explain(e)
	line.fields = append(line.fields, zap.Error(errors.New(strings.Clone(explanation[:min(len(explanation), 2*maxFieldBytes)]))))
	l.lines = append(l.lines, line)
}

func (l *failureLog) write(log *zap.Logger, now time.Time) {
	l.mu.Lock()
	lines, unlogged := l.lines, 0
	if l.lines = nil; now.Sub(l.windowStart).Abs() >= failureWindow {
		unlogged, l.windowStart = l.unlogged, now
		l.taken, l.unlogged = len(lines), 0
	}
	l.mu.Unlock()
	for _, line := range lines {
		log.Warn(line.message, line.fields...)
	}
	if unlogged > 0 {
		log.Warn("more messages failed than the log shows; see /api/history?failed=true", zap.Int("count", unlogged))
	}
}
