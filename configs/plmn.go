package configs

import "strings"

// PLMN identifies a mobile network (TS 23.003 2.2). Leading zeros count,
// quoted or not.
type PLMN struct {
	// MCC is the country code: three digits.
	MCC string `yaml:"mcc"`
	// MNC is the network code: two or three digits.
	MNC string `yaml:"mnc"`
}

func (p *PLMN) setDefaults() { p.MCC, p.MNC = "001", "01" }

func (p *PLMN) validate(r report) {
	if len(p.MCC) != 3 || !isDigits(p.MCC) {
		r.fail("mcc", "%q is not a country code; write three digits with their leading zeros, such as \"001\"", p.MCC)
	}
	if len(p.MNC) < 2 || len(p.MNC) > 3 || !isDigits(p.MNC) {
		r.fail("mnc", "%q is not a network code; write two or three digits with their leading zeros, such as \"01\"", p.MNC)
	}
}

func isDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }
