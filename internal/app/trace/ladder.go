package trace

import (
	"fmt"
	"strings"
	"time"
	"unicode"
)

const (
	laneWidth  = 16
	timeLayout = "15:04:05.000"
)

// Ladder draws the trace as text: a line for each party and an arrow for each hop.
func (t Trace) Ladder() string {
	if !t.Active {
		return "No trace is running.\n"
	}
	var b strings.Builder
	line := func(format string, args ...any) {
		b.WriteString(strings.TrimRight(printable(fmt.Sprintf(format, args...)), " ") + "\n")
	}
	line("Tracing %s until %s", strings.Join(t.Subscribers, ", "), t.Expires.Format(time.TimeOnly))
	if t.Dropped > 0 {
		line("%d earlier hops were dropped", t.Dropped)
	}
	var heading string
	for _, lane := range t.Lanes {
		heading += fmt.Sprintf("%-*.*s", laneWidth, laneWidth-1, lane)
	}
	line("%*s  %s", len(timeLayout), "", heading)
	for _, e := range t.Events {
		line("%s  %s  %s", e.Time.Format(timeLayout), e.arrow(len(t.Lanes)), e.caption())
	}
	return b.String()
}

func (e Event) arrow(lanes int) []byte {
	row := []byte(strings.Repeat("|"+strings.Repeat(" ", laneWidth-1), lanes-1) + "|")
	left, right := min(e.From, e.To)*laneWidth+1, max(e.From, e.To)*laneWidth-1
	shaft := byte('-')
	if e.Answer {
		shaft = '.'
	}
	for i := left; i <= right; i++ {
		row[i] = shaft
	}
	if e.From < e.To {
		row[right] = '>'
	} else {
		row[left] = '<'
	}
	return row
}

func (e Event) caption() string {
	caption := e.Label
	if e.Payload != nil {
		caption += "  " + e.Payload.Title
	}
	var notes []string
	for _, note := range []string{e.Reason, e.Note} {
		if note != "" {
			notes = append(notes, note)
		}
	}
	if e.QueueSeconds > 0 {
		notes = append(notes, fmt.Sprintf("queued %.1f ms", e.QueueSeconds*1000))
	}
	if len(notes) > 0 {
		caption += "  (" + strings.Join(notes, "; ") + ")"
	}
	return caption
}

// printable keeps a peer's text from forging a line or steering a terminal.
func printable(text string) string {
	return strings.Map(func(c rune) rune {
		if !unicode.IsPrint(c) {
			return '?'
		}
		return c
	}, text)
}
