package history

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

const (
	csvTime        = "2006-01-02T15:04:05.000Z07:00"
	maxWordedValue = len("September 30, 2026")
)

var csvColumns = []string{
	"time", "nf", "node", "direction", "outcome", "failed", "supi", "gpsi", "from", "to", "id", "application",
	"operation", "peer", "cause", "explanation", "advice", "bytes", "seconds", "attempts", "text",
}

// writeCSV starts with a byte-order mark, without which Excel does not read UTF-8.
func (h *History) writeCSV(ctx context.Context, q Query, limit int, w io.Writer) error {
	_, _ = io.WriteString(w, "\uFEFF") // a failure shows again at the first row
	out := csv.NewWriter(w)
	out.UseCRLF = true
	defer out.Flush()
	_ = out.Write(csvColumns)
	return h.export(ctx, q, limit, func(e Entry) error {
		var attempts []string
		for _, a := range e.Attempts {
			attempts = append(attempts, strings.Join(strings.Fields(fmt.Sprintln(a.Time.Format(csvTime), a.Outcome, a.Peer, a.Detail)), " "))
		}
		row := []string{e.Time.Format(csvTime), e.NF, textCell(e.Node), e.Direction, e.Outcome, strconv.FormatBool(e.Failed)}
		for _, text := range []string{e.SUPI, e.GPSI, e.From, e.To, e.ID, e.Application, e.Operation, e.Peer, e.Cause, e.Explanation, e.Advice} {
			row = append(row, textCell(text))
		}
		return out.Write(append(row, strconv.Itoa(e.Bytes), strconv.FormatFloat(e.Seconds, 'f', -1, 64), textCell(strings.Join(attempts, " | ")), textCell(e.Text)))
	})
}

// wordedValue matches what starts with a letter, and is still a truth value or a date to a spreadsheet.
var wordedValue = regexp.MustCompile(`(?i)^(?:true|false|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]*\d[\d ,./-]*)\s*$`)

// textCell puts an apostrophe before whatever a spreadsheet might take for a formula, a
// number or a date. A spreadsheet that splits at semicolons or tabs starts cells within
// a field, so formulas are defused there too.
func textCell(text string) string {
	var cell strings.Builder
	starts := false
	for i, c := range text {
		if i == 0 && (!unicode.IsLetter(c) || len(text) <= maxWordedValue && wordedValue.MatchString(text)) || starts && strings.ContainsRune(`=+-@"`, c) {
			cell.WriteByte('\'')
		}
		starts = strings.ContainsRune(";\t\r\n", c) || starts && c == ' '
		cell.WriteRune(c)
	}
	return cell.String()
}

func (h *History) writeJSONLines(ctx context.Context, q Query, limit int, w io.Writer) error {
	out := json.NewEncoder(w)
	return h.export(ctx, q, limit, func(e Entry) error { return out.Encode(e) })
}

func (h *History) export(ctx context.Context, q Query, limit int, write func(Entry) error) (failure error) {
	if err := h.Each(ctx, q, func(e Entry) bool {
		failure = write(e)
		limit--
		return failure == nil && limit > 0
	}); err != nil {
		return err
	}
	return failure
}
