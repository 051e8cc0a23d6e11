package configs

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// contract has every key that users' scripts may depend on, none at its default.
const contract = `listen: 127.0.0.2:8777
admin: 127.0.0.2:8780
apiRoot: http://scp1.example.net:8777
fqdn: scp1.example.net
plmn: {mcc: "002", mnc: "02"}
inspect: "off"
allowTargets: [10.0.0.0/8]
nrf: {apiRoot: "http://127.0.0.10:7777"}
store: memory
priority: {mps: 5, queue: 100}
nef: {listen: "127.0.0.2:8781"}
sets:
  - id: set1.smsfset.5gc.mnc002.mcc002
    nfType: SMSF
    instances:
      - id: 5a7c1f0e-0000-4000-8000-000000000001
        apiRoot: http://127.0.0.1:8001
        priority: 1
        capacity: 50
        maxInFlight: 8
      - id: 5a7c1f0e-0000-4000-8000-000000000002
        embedded: true
`

func mustParse(t *testing.T, text string, environ ...string) *Config {
	t.Helper()
	config, err := Parse("f.yaml", []byte(text), environ)
	if err != nil {
		t.Fatal(err)
	}
	return config
}

func printed(t *testing.T, config *Config) string {
	t.Helper()
	var text bytes.Buffer
	if err := config.WriteYAML(&text); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func expect[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

// expectRefusal requires an error that starts with want.
func expectRefusal(t *testing.T, text, want string, environ ...string) {
	t.Helper()
	if _, err := Parse("f.yaml", []byte(text), environ); err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("for %.300q\n got %v\nwant %s", text, err, want)
	}
}

func TestEveryKeyOfTheContractIsRead(t *testing.T) {
	c := mustParse(t, contract)
	expect(t, "the node", fmt.Sprintln(c.Listen, c.Admin, c.APIRoot, c.FQDN, c.PLMN, c.Inspect, c.AllowTargets),
		"127.0.0.2:8777 127.0.0.2:8780 http://scp1.example.net:8777 scp1.example.net {002 02} off [10.0.0.0/8]\n")
	expect(t, "the sections", fmt.Sprintln(c.NRF.APIRoot, c.Store, c.Priority.MPS, c.Priority.Queue, c.NEF.Listen),
		"http://127.0.0.10:7777 memory 5 100 127.0.0.2:8781\n")
	remote := c.Sets[0].Instances[0]
	expect(t, "the remote instance", fmt.Sprintln(remote.APIRoot, remote.Priority, remote.Capacity, remote.MaxInFlight),
		"http://127.0.0.1:8001 1 50 8\n")
	set, own, ok := c.Embedded("SMSF")
	expect(t, "the embedded instance", fmt.Sprintln(ok, set.ID, own.ID, own.Priority, own.Capacity, own.MaxInFlight),
		"true set1.smsfset.5gc.mnc002.mcc002 5a7c1f0e-0000-4000-8000-000000000002 0 100 1024\n")
}

func TestEmptyFileGivesTheDefaults(t *testing.T) {
	for _, text := range []string{"", "# nothing\n", "---\n", "listen:\nplmn:\nsets:\n", "{}"} {
		c := mustParse(t, text)
		expect(t, "the defaults", fmt.Sprintln(c.Listen, c.Admin, c.APIRoot, c.PLMN, c.Inspect, c.AllowTargets, c.Store, c.Priority.MPS, c.Priority.Queue),
			"127.0.0.1:7777 127.0.0.1:7780 http://127.0.0.1:7777 {001 01} observe [127.0.0.0/8 ::1/128] ./sbiproxy-data 3 4096\n")
	}
}

func TestAPIRootComesFromListen(t *testing.T) {
	for listen, want := range map[string]string{
		"10.0.0.1:80":  "http://10.0.0.1",
		"[::1]:7777":   "http://[::1]:7777",
		":7777":        "http://scp.example.net:7777",
		"0.0.0.0:7777": "http://scp.example.net:7777",
	} {
		expect(t, listen, mustParse(t, fmt.Sprintf("fqdn: scp.example.net\nlisten: %q", listen)).APIRoot.String(), want)
	}
	anyPort := mustParse(t, "listen: 127.0.0.1:0")
	expect(t, "apiRoot before binding", anyPort.APIRoot, sbi.APIRoot{})
	expect(t, "apiRoot after binding", anyPort.OwnAPIRoot(4321).String(), "http://127.0.0.1:4321")
}

func TestListReplacesItsDefault(t *testing.T) {
	expect(t, "an empty list", mustParse(t, "allowTargets: []").AllowTargets, []netip.Prefix{})
	expect(t, "one value", mustParse(t, "allowTargets: 10.1.2.3").AllowTargets, []netip.Prefix{netip.MustParsePrefix("10.1.2.3/32")})
}

func TestAnchorsAndMerges(t *testing.T) {
	second := mustParse(t, `sets:
  - id: a
    nfType: AMF
    instances:
      - &first {id: 5a7c1f0e-0000-4000-8000-000000000001, apiRoot: "http://a", capacity: 7}
      - {id: 5a7c1f0e-0000-4000-8000-000000000002, <<: *first}
`).Sets[0].Instances[1]
	expect(t, "the merged instance", fmt.Sprintln(second.ID, second.APIRoot, second.Capacity), "5a7c1f0e-0000-4000-8000-000000000002 http://a 7\n")
}

func TestPrintedSettingsLoadAsTheSame(t *testing.T) {
	config := mustParse(t, contract)
	expect(t, "the second printing", printed(t, mustParse(t, printed(t, config))), printed(t, config))
}

func TestPrintedSettingsMaskSecrets(t *testing.T) {
	text := printed(t, mustParse(t, "adminToken: hunter2-hunter2-hunter2\nstore: redis://user:hunter2@127.0.0.1:6379/1"))
	if strings.Contains(text, "hunter2") || !strings.Contains(text, "127.0.0.1:6379/1") {
		t.Errorf("printed:\n%s", text)
	}
}

func TestAPasswordInAQueryIsMaskedWhole(t *testing.T) {
	store := mustParse(t, "store: redis://127.0.0.1:26379?master_set=m&sentinel_password=one@two").Store
	expect(t, "the store", store.String(), "redis://127.0.0.1:26379?"+masked)
}

func TestUnreadableFileIsNamed(t *testing.T) {
	dir := t.TempDir()
	for path, cause := range map[string]string{filepath.Join(dir, "absent.yaml"): "no such file", dir: "is a directory"} {
		if _, err := Load(path); err == nil || !strings.HasPrefix(err.Error(), path+": ") || !strings.Contains(err.Error(), cause) {
			t.Errorf("Load(%s) = %v, want the path and %q", path, err, cause)
		}
	}
}

func TestExampleFilesLoad(t *testing.T) {
	paths, _ := filepath.Glob("*.yaml")
	if len(paths) == 0 {
		t.Fatal("there are no example files")
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := Parse(path, text, nil); err != nil {
			t.Error(err)
		}
	}
}
