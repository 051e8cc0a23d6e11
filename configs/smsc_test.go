package configs

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func subscribersIn(t *testing.T, sheet string) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sims.csv")
	if err := os.WriteFile(path, []byte(sheet), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := Parse("test", []byte("smsc: {subscribersFile: "+path+"}"), nil)
	if err != nil {
		return "", err
	}
	return fmt.Sprint(c.SMSC.AllSubscribers()), nil
}

func TestSubscribersFileIsReadAsSpreadsheetsSaveIt(t *testing.T) {
	const want = "[{imsi-001010000000001 +15550100001 false} {imsi-001010000000002 15550100002 true}]"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(
		"IMSI\tMSISDN\tMPS\r\n001010000000001\t+15550100001\t\r\n001010000000002\t15550100002\tTRUE\r\n")
	for name, sheet := range map[string]string{
		"plain":        "supi,number,mps\nimsi-001010000000001,+15550100001,false\nimsi-001010000000002,15550100002,true",
		"Unicode text": utf16,
		"European":     "\ufeffsep=;\r\nSIM-Karten, Halle 2;;\r\n;;\r\nName;IMSI;Phone number;MPS\r\nJ\xfcrgen;001010000000001;+1 (555) 010-0001;FALSCH\r\n;;;\r\n\"A;\nB\";001010000000002;15550100002,00;WAHR\r\n",
		"kept as text": "Number,\"MSISDN (E.164)\",IMSI,mps\r1,'+15550100001,=\"001010000000001\",0\r2,15550100002.0,\"=\"\"001010000000002\"\"\",1\r3,,001010000000003,\r\x1a",
		"no header":    "# SIMs\nimsi-001010000000001, tel:+1-555-010-0001\nimsi-001010000000002, msisdn-15550100002, yes\nimsi-001010000000002,15550100002\n",
	} {
		if got, err := subscribersIn(t, sheet); err != nil || got != want {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
	}
}

func TestDamagedSubscribersFileNamesTheLineAndTheCause(t *testing.T) {
	const header = "imsi,msisdn,mps\n"
	for sheet, want := range map[string]string{
		header + "1010000000001,15550100001":                                `sims.csv:2: "1010000000001" is short for an IMSI, and may have lost its leading zeros`,
		header + "9.9970E+14,15550100001":                                   "sims.csv:2: \"9.9970E+14\" has been rounded by a spreadsheet",
		header + "\n001010000000001,\"1,55501E+10\"":                        "sims.csv:3: \"1,55501e+10\" has been rounded",
		header + "001010000000001,none":                                     "is no phone number",
		header + ",15550100001":                                             "has no SUPI",
		header + "001010000000001,1,maybe":                                  "neither true nor false",
		header + "001010000000001,+1555\n001010000000002,1555":              "sims.csv:2 gives 1555 to imsi-001010000000001",
		"imsi,msisdn,name\n001010000000001,1,\"Al\n001010000000002,2,Bea\n": "a quote is not closed",
		"001010000000001,15550100001":                                       "no header",
		"PK\x03\x04":                                                        "save the sheet as CSV",
	} {
		if _, err := subscribersIn(t, sheet); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %s", sheet, err, want)
		}
	}
}

func TestListedNumberMayBeWrittenAsItIsDialled(t *testing.T) {
	c, err := Parse("test", []byte(`smsc: {countryCode: +44, subscribers: [{supi: imsi-00101, number: 07700 900001},
  {supi: imsi-00102, number: 0033612345678}, {supi: imsi-00103, number: 0123}, {supi: imsi-00104, number: "+44 (0)7700 900004"}]}`), nil)
	const want = "[{imsi-00101 +447700900001 false} {imsi-00102 +33612345678 false} {imsi-00103 0123 false} {imsi-00104 +447700900004 false}]"
	if err != nil || fmt.Sprint(c.SMSC.AllSubscribers()) != want {
		t.Errorf("got %v, %v", c, err)
	}
}

func TestBadCentreSettingsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"smsc: {countryCode: 044}":                "smsc.countryCode",
		"smsc: {nationalPrefix: +}":               "smsc.nationalPrefix",
		"smsc: {validity: 2h, maxValidity: 1h}":   "smsc.validity",
		"smsc: {duplicates: drop}":                "smsc.duplicates",
		"smsc: {subscribers: [{number: 1}]}":      "needs a SUPI",
		"smsc: {subscribersFile: /no/such/file}":  "smsc.subscribersFile",
		"smsc: {acceptAddresses: [centre.local]}": "no phone number",
		"embed: [SMSF, AMF]":                      "there is no embedded AMF",
	} {
		if _, err := Parse("test", []byte(text), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %s", text, err, want)
		}
	}
}

func TestEmbedStandsForSetsWithStableIDs(t *testing.T) {
	parse := func(text string, environ ...string) *Config {
		t.Helper()
		c, err := Parse("test", []byte(text), environ)
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	const all = "fqdn: a.test\nembed: [smsf, SMS_IWMSC, sms-router, IP_SM_GW, NEF, SMF]\n"
	c, ids := parse(all), firstUse[UUID]{}
	for _, other := range []*Config{c, parse(all, "SBIPROXY_FQDN=b.test"), parse(all + "listen: 127.0.0.1:8777")} {
		for _, nfType := range embeddableNFTypes {
			_, instance, ok := other.Embedded(NFType(nfType))
			if _, again := ids.note(instance.ID, nfType); !ok || again {
				t.Errorf("the %s has the ID %q", nfType, instance.ID)
			}
		}
	}
	// A UDM keeps the ID, so it must be the same in every later version.
	if set, instance, _ := c.Embedded("SMSF"); set.ID != "set1.smsfset.5gc.mnc001.mcc001" || instance.ID != "9ef2b357-4b5c-4cb7-aacb-7069d2961ab9" {
		t.Errorf("the SMSF is %s in %s", instance.ID, set.ID)
	}
	var printed strings.Builder
	if err := c.WriteYAML(&printed); err != nil || fmt.Sprint(parse(printed.String()).Sets) != fmt.Sprint(c.Sets) {
		t.Errorf("the printed settings do not read back: %v", err)
	}
	joined := parse("sets: [{id: set1.smsfset.5gc.mnc001.mcc001, nfType: SMSF, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, apiRoot: 'http://127.0.0.2'}]}]", "SBIPROXY_EMBED=SMSF")
	if len(joined.Sets) != 1 || len(joined.Sets[0].Instances) != 2 {
		t.Errorf("the listed set was not joined: %+v", joined.Sets)
	}
}

func TestApplicationsOfTheCentreAreChecked(t *testing.T) {
	const a, open = `{id: a, token: t, numbers: ["7000"]`, "embed: [SMS_IWMSC]\nsmsc: {"
	for settings, want := range map[string]string{
		`applications: [{id: a, password: p, numbers: [7000, +15550107000, My Bank, "*"], alphabet: UTF8, rate: 0.5}], smpp: "0.0.0.0:2775"`: "",
		`listen: "0.0.0.0:7782"`:                                                "needs credentials",
		`listen: "127.0.0.1:7780"`:                                              "a port of its own",
		`smpp: "127.0.0.1:7782"`:                                                "a port of its own",
		`smpp: "127.0.0.1:2775"`:                                                "none can bind",
		`applications: [{id: a, numbers: [1]}]`:                                 "needs a token",
		`applications: [{id: a, token: t}]`:                                     "list a number",
		`applications: [{id: a/b, token: t, numbers: [1]}]`:                     "cannot be an id",
		`applications: [{id: a, token: t, numbers: ["70 00"]}]`:                 "no spaces",
		`applications: [{id: a, token: t, numbers: [TwelveLetter]}]`:            "11 letters",
		`applications: [{id: sixteen-letters-, password: p, numbers: [1]}]`:     "at most 15",
		`applications: [` + a + `, password: ninechars}]`:                       "allows 8",
		`applications: [` + a + `}, {id: b, token: t, numbers: [1]}]`:           "this token too",
		`applications: [` + a + `}, {id: b, token: u, numbers: ["+7000"]}]`:     "belongs to one application",
		`applications: [` + a + `, rate: -1}]`:                                  "out of range",
		`applications: [` + a + `, alphabet: ascii}]`:                           "gsm-packed",
		`applications: [` + a + `, webhook: /sms}]`:                             "must be a URL",
		`applications: [` + a + `, webhook: "http://127.0.0.1:9000?key=1"}]`:    "",
		`applications: [` + a + `, webhook: "http://192.0.2.1/sms"}]`:           "outside allowTargets",
		`applications: [` + a + `, webhookSecret: "whsec_?"}]`:                  "base64",
		`applications: [{id: a, password: p, numbers: [1], webhook: http://h}]`: "needs a secret",
		`applications: [{id: a, token: t, numbers: [15550100001]}], subscribers: [{supi: imsi-001010000000001, number: "+15550100001"}]`: "belongs to the subscriber",
	} {
		var got string
		if config, err := Parse("test", []byte(open+settings+"}"), nil); err != nil {
			got = err.Error()
		} else {
			for _, warning := range config.Warnings() {
				if strings.Contains(warning, "smsc.") {
					got += warning
				}
			}
		}
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", settings, got, want)
		}
	}
}
