package configs

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/model"
)

func sheetReader(t testing.TB) func(sheet []byte) ([]SMSCSubscriber, []error) {
	path := filepath.Join(t.TempDir(), "sims.csv")
	return func(sheet []byte) (all []SMSCSubscriber, faults []error) {
		if err := os.WriteFile(path, sheet, 0o600); err != nil {
			return nil, []error{err}
		}
		faults = readSubscribersFile(path, func(s SMSCSubscriber, _ string) error { all = append(all, s); return nil })
		return all, faults
	}
}

// FuzzSubscribersFile holds that what is read is fit for the SBI, and reads the same once it
// is saved plainly, and that a fault names its place and cannot write to a terminal.
func FuzzSubscribersFile(f *testing.F) {
	for _, seed := range []string{
		"supi,number,mps\nimsi-001010000000001,+15550100001,false\nnai-a@b,15550100002,true",
		"\xff\xfei\x00m\x00s\x00i\x00\t\x00p\x00h\x00o\x00n\x00e\x00\r\x00i\x00m\x00s\x00i\x00-\x000\x000\x001\x000\x001\x00\t\x001\x00",
		"\ufeffsep=;\r\nName;IMSI;Phone number;MPS\r\nJ\xfcrgen;001010000000001;+1 (555) 010-0001;FALSCH\r\n\"A;\nB\";001010000000002;15550100002,00;WAHR\r\n",
		"Number,\"MSISDN (E.164)\",IMSI\r1,'+１５５５,=\"001010000000001\"\r2,1.5E+10,9.9E+14\r\x1a",
		"# SIMs\nimsi-001010000000001| tel:+44 (0)20 7946\nimsi-001010000000002|msisdn-15550100002|yes\n",
	} {
		f.Add([]byte(seed))
	}
	read, number := sheetReader(f), regexp.MustCompile(`^\+?\d{1,15}$`)
	f.Fuzz(func(t *testing.T, sheet []byte) {
		all, faults := read(sheet)
		for _, fault := range faults {
			if text := fault.Error(); !strings.Contains(text, "sims.csv") || strings.ContainsFunc(text, func(c rune) bool { return c < ' ' }) {
				t.Errorf("the fault is %q", text)
			}
		}
		plain := bytes.NewBufferString("supi,number,mps\n")
		rows := csv.NewWriter(plain)
		for _, s := range all {
			if err := model.Supi(s.SUPI).Validate(); err != nil || !number.MatchString(string(s.Number)) {
				t.Fatalf("%+q was read: %v", fmt.Sprint(s), err)
			}
			_ = rows.Write([]string{string(s.SUPI), string(s.Number), fmt.Sprint(s.MPS)})
		}
		rows.Flush()
		if again, faults := read(plain.Bytes()); !slices.Equal(again, all) || len(faults) > 0 {
			t.Errorf("%+q is read again as %+q, %v", fmt.Sprint(all), fmt.Sprint(again), faults)
		}
	})
}

func TestSubscribersFileAtItsBounds(t *testing.T) {
	read := sheetReader(t)
	for n := 19; n <= 21; n++ {
		if all, _ := read([]byte(strings.Repeat("a note\n", n-1) + "imsi,msisdn\n001010000000001,1")); (len(all) == 1) != (n <= 20) {
			t.Errorf("with the header in row %d, %v is read", n, all)
		}
		if _, faults := read([]byte("imsi,msisdn\n" + strings.Repeat(",1\n", n))); len(faults) != min(n, 20) {
			t.Errorf("of %d faults, %d are listed", n, len(faults))
		}
	}
	// A workbook is refused too, but only once its size has passed. The file is sparse.
	path := filepath.Join(t.TempDir(), "large")
	for size := int64(128<<20 - 1); size <= 128<<20+1; size++ {
		if err := os.WriteFile(path, []byte("PK\x03\x04"), 0o600); err != nil || os.Truncate(path, size) != nil {
			t.Fatal(err)
		}
		if _, err := readSheet(path); strings.Contains(err.Error(), "is over") != (size > 128<<20) {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}
