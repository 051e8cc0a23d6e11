package h2

import (
	"net"
	"os/exec"
	"regexp"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testnode"
)

func TestSBIPortPassesH2spec(t *testing.T) {
	h2spec := testenv.Program(t, "h2spec")
	host, port, _ := net.SplitHostPort(testnode.Start(t, "store: memory\n").SBI)
	report, err := exec.Command(h2spec, "--host", host, "--port", port, "--timeout", "10").CombinedOutput()
	if err != nil || !regexp.MustCompile(`(?m)^145 tests, 145 passed`).Match(report) {
		t.Errorf("%v\n%s", err, report[max(0, len(report)-6000):])
	}
}
