package phonenumber_test

import (
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/base/phonenumber"
)

func TestNumbersAreReadAsPeopleWriteThem(t *testing.T) {
	for typed, want := range map[string]string{
		"+1 (555) 010-0001":                 "+15550100001",
		"\u202a+1\u00a0555\u20110100\u202c": "+15550100",
		"06.12.34":                          "061234",
		"7000#12":                           "7000#12",
		"msisdn-15550100":                   "+15550100",
		"msisdn-+15550100":                  "+15550100",
		strings.Repeat("1", 20):             strings.Repeat("1", 20),

		strings.Repeat("1", 21): "", "": "", "+": "", "msisdn-": "", "Bob": "", "1+2": "", "imsi-00101": "",
	} {
		if got, ok := phonenumber.Parse(typed); got.String() != want || ok != (want != "") {
			t.Errorf("%q gave %q and %t, want %q", typed, got, ok, want)
		}
	}
}
