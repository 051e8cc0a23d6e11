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

func TestVariablesOverrideTheFile(t *testing.T) {
	c := mustParse(t, contract, "SBIPROXY_LISTEN=127.0.0.3:1", "SBIPROXY_NRF_API_ROOT=http://nrf/", "SBIPROXY_PLMN_MCC=003", "SBIPROXY_FQDN=",
		"SBIPROXY_ALLOW_TARGETS=10.0.0.0/8, ::1", "SBIPROXY_SETS_0_INSTANCES_0_MAX_IN_FLIGHT=9", "SBIPROXY_PPROF=1")
	expect(t, "the settings", fmt.Sprintln(c.Listen, c.NRF.APIRoot, c.PLMN, c.FQDN, c.AllowTargets, c.Sets[0].Instances[0].MaxInFlight, c.Pprof),
		"127.0.0.3:1 http://nrf {003 02} scp1.example.net [10.0.0.0/8 ::1/128] 9 true\n")
}

func TestBadVariableIsNamed(t *testing.T) {
	expectRefusal(t, contract, `SBIPROXY_PRIORITY_MPS: priority.mps: "x" is not a whole number`, "SBIPROXY_PRIORITY_MPS=x")
	expectRefusal(t, contract, "SBIPROXY_PRIORITY_MPS: priority.mps: 99 is out of range", "SBIPROXY_PRIORITY_MPS=99")
}

func TestSecretIsReadFromAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	variable := "SBIPROXY_ADMIN_TOKEN_FILE=" + path
	write := func(text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	expectRefusal(t, "", "SBIPROXY_ADMIN_TOKEN_FILE: adminToken: could not load", variable)
	write("\n")
	expectRefusal(t, "", "SBIPROXY_ADMIN_TOKEN_FILE: adminToken: "+path+" is empty", variable)
	write("\ufeff0123456789abcdef\r\n")
	expect(t, "the token", string(mustParse(t, "", variable).AdminToken), "0123456789abcdef")
	expectRefusal(t, "", "SBIPROXY_ADMIN_TOKEN_FILE: adminToken: SBIPROXY_ADMIN_TOKEN is set too", variable, "SBIPROXY_ADMIN_TOKEN=x")
}

func TestOnlyAMistypedVariableIsWarnedOf(t *testing.T) {
	c := mustParse(t, "inspect: observe", "SBIPROXY_LISTN=x", "SBIPROXY_TEST_STRICT=1", "HOME=/",
		"SBIPROXY_SERVICE_HOST=10.0.0.1", "SBIPROXY_PORT=tcp://10.0.0.1:7777", "SBIPROXY_ADMIN_PORT_7780_TCP_ADDR=10.0.0.1")
	expect(t, "the warnings", strings.Join(c.Warnings(), "\n"),
		"SBIPROXY_LISTN: no setting has this variable, so it is ignored; did you mean SBIPROXY_LISTEN?")
}

func TestAdminOffLoopbackWithNoTokenIsWarnedOf(t *testing.T) {
	if warnings := mustParse(t, "admin: :7780").Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], "set adminToken") {
		t.Errorf("warnings = %q", warnings)
	}
}
