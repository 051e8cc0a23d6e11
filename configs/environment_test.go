package configs

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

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
