package configs

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/sbiproxy/sbiproxy/configs/internal/loader"
)

// maxSubscribersFile has room for a million subscribers in UTF-16.
const maxSubscribersFile = 128 * mib

// headerRows is how far down the header may stand, below a title or notes.
const headerRows = 20

// readSubscribersFile gives add each row of a CSV file, as spreadsheets save
// one: in any Unicode encoding, with commas, semicolons or tabs, and with other
// columns, a title and empty rows. Each fault names its line.
func readSubscribersFile(path string, add func(s SMSCSubscriber, place string) error) (faults []error) {
	text, err := readSheet(path)
	if err != nil {
		return []error{err}
	}
	layout, ok := findLayout(text)
	if !ok {
		return []error{fmt.Errorf("%s has no header that names the columns; start it with the line supi,number", path)}
	}
	rows := newSheetReader(text, layout.separator)
	for n := 0; len(faults) < loader.MaxFaultsShown; n++ {
		row, err := rows.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return append(faults, fmt.Errorf("%s: %w", path, err))
		}
		if n < layout.firstRow {
			continue
		}
		line, _ := rows.FieldPos(0)
		place := fmt.Sprintf("%s:%d", path, line)
		sub, err := layout.read(row)
		if err == nil && sub.Number != "" {
			err = add(sub, place)
		}
		if err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", place, err))
		}
	}
	return faults
}

func readSheet(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	saved, err := io.ReadAll(io.LimitReader(file, int64(maxSubscribersFile)+1))
	switch start := string(saved[:min(len(saved), 4)]); {
	case err != nil:
		return "", err
	case Size(len(saved)) > maxSubscribersFile:
		return "", fmt.Errorf("%s is over %v; check that it is the list of subscribers", path, maxSubscribersFile)
	case start == "PK\x03\x04" || start == "\xd0\xcf\x11\xe0":
		return "", fmt.Errorf("%s is a workbook or an archive; save the sheet as CSV", path)
	}
	return strings.Join(loader.SplitLines(saved), "\n"), nil
}

func newSheetReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.ReuseRecord = separator, -1, true
	r.LazyQuotes, r.TrimLeadingSpace = true, separator != '\t'
	return r
}

// sheetLayout says where the values stand. A column that is missing is -1.
type sheetLayout struct {
	separator         rune
	firstRow          int
	supi, number, mps int
}

// findLayout looks for a header. Without one, the SUPI must show by its prefix
// which of the first two columns it is.
func findLayout(text string) (headerless sheetLayout, found bool) {
	for _, separator := range ",;\t|" {
		rows := newSheetReader(text, separator)
		for n := range headerRows {
			row, err := rows.Read()
			if err != nil {
				break
			}
			if l := layoutOfHeader(row); l.supi >= 0 && l.number >= 0 {
				l.separator, l.firstRow = separator, n+1
				return l, true
			}
			supi := slices.IndexFunc(row, func(cell string) bool { return strings.HasPrefix(strings.ToLower(cellText(cell)), "imsi-") })
			if !found && len(row) > 1 && (supi == 0 || supi == 1) {
				headerless, found = sheetLayout{separator, n, supi, 1 - supi, 2}, true
			}
		}
	}
	return headerless, found
}

func layoutOfHeader(row []string) sheetLayout {
	// The first name that the header has wins, so "msisdn" is preferred to a "number" that counts rows.
	column := func(names ...string) int {
		for _, name := range names {
			if i := slices.IndexFunc(row, func(cell string) bool { return columnName(cell) == name }); i >= 0 {
				return i
			}
		}
		return -1
	}
	return sheetLayout{
		supi:   column("supi", "imsi"),
		number: column("msisdn", "gpsi", "phonenumber", "mobilenumber", "telephonenumber", "phone", "mobile", "telephone", "number"),
		mps:    column("mps"),
	}
}

// columnName keeps the letters of a heading, up to any remark in brackets.
func columnName(cell string) string {
	cell, _, _ = strings.Cut(cell, "(")
	return strings.Map(func(c rune) rune {
		if !unicode.IsLetter(c) && !unicode.IsDigit(c) {
			return -1
		}
		return unicode.ToLower(c)
	}, cell)
}

// read returns no Number for a row that gives nobody one: an empty row, a
// comment, a repeated header, or a SIM that has no number.
func (l sheetLayout) read(row []string) (s SMSCSubscriber, err error) {
	cell := func(i int) string {
		if i < 0 || i >= len(row) {
			return ""
		}
		return cellText(row[i])
	}
	supi, number := cell(l.supi), cell(l.number)
	switch {
	case strings.HasPrefix(cell(0), "#"), supi == "" && number == "", strings.EqualFold(supi, "supi"), strings.EqualFold(supi, "imsi"):
		return s, nil
	case slices.ContainsFunc(row, swallowsRows):
		return s, errors.New("a quote is not closed, so the rows below it would be lost; close or remove it")
	case supi == "":
		return s, fmt.Errorf("the number %.40q has no SUPI; add it, or remove the row", number)
	}
	if err := s.SUPI.UnmarshalText([]byte(supi)); err != nil {
		return s, err
	}
	if err := s.Number.UnmarshalText([]byte(number)); err != nil {
		return s, err
	}
	switch mps := cell(l.mps); strings.ToLower(mps) {
	case "true", "yes", "y", "on", "x", "1", "1.0", "wahr", "vrai", "verdadero", "ja":
		s.MPS = true
	case "", "false", "no", "n", "off", "-", "0", "0.0", "falsch", "faux", "falso", "nein":
	default:
		return s, fmt.Errorf("%.40q in the column mps is neither true nor false", mps)
	}
	return s, nil
}

// swallowsRows reports whether a cell holds a line break and then what looks like an IMSI.
func swallowsRows(cell string) bool {
	_, below, _ := strings.Cut(cell, "\n")
	run := 0
	for _, c := range below {
		if run++; c < '0' || c > '9' {
			run = 0
		} else if run == 14 {
			return true
		}
	}
	return false
}

// cellText removes invisible characters, and the ="..." and the apostrophe with
// which spreadsheets are told to keep digits as text.
func cellText(cell string) string {
	cell = strings.TrimSpace(strings.Map(func(c rune) rune {
		if unicode.Is(unicode.Cf, c) {
			return -1
		}
		return c
	}, cell))
	return strings.TrimSpace(strings.Trim(strings.TrimPrefix(cell, "="), `"'“”‘’`))
}
