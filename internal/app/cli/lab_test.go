package cli

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// pasteSendLine runs the command that the lab printed, and waits until Bob has its
// message and the SMSF has seen the transfer end.
func pasteSendLine(t *testing.T, n *testnode.Node) {
	t.Helper()
	const delivered = `Bob received an SMS from "sbiproxy": "Hello, Bob"`
	before, line := strings.Count(n.Log(), delivered), regexp.MustCompile(`.* send .*--to .*`).FindString(n.Log())
	if out, err := exec.CommandContext(t.Context(), "sh", "-c", line).CombinedOutput(); err != nil || !strings.Contains(string(out), "delivered") {
		t.Fatalf("%s\ngave %v: %s", line, err, out)
	}
	testenv.Eventually(t, "Bob has the message", func() bool { return strings.Count(n.Log(), delivered) == before+1 })
	testenv.Eventually(t, "the transfers have ended", func() bool {
		_, metrics := n.Call("GET", "/metrics", "")
		return regexp.MustCompile(`(?m)^sbiproxy_smsf_transfers_in_progress 0$`).MatchString(metrics)
	})
}

func TestCommandThatTheLabPrintsSendsAnSMSEachTime(t *testing.T) {
	n := testnode.Start(t, "")
	if !strings.Contains(n.Log(), "AMF and UDM are simulated") {
		t.Error("the log does not say that the peers are simulated")
	}
	pasteSendLine(t, n)
	pasteSendLine(t, n)
	n.Stop()
}

func TestLabWorksAgainOnAStoreFromAnEarlierRun(t *testing.T) {
	n := testnode.New(t)
	n.Env = []string{"SBIPROXY_STORE=data"}
	for range 2 {
		n.Start()
		pasteSendLine(t, n)
		n.Kill()
	}
}

func TestDemoCommand(t *testing.T) {
	expectExit(t, exitOK, "went as they should", "demo")
	expectExit(t, exitUsage, "unexpected argument", "demo", "now")
}

func TestCurlCommandsOfTheTutorialWork(t *testing.T) {
	testenv.Program(t, "curl")
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "tutorial.md"))
	if err != nil {
		t.Fatal(err)
	}
	n := testnode.Start(t, "")
	here := strings.NewReplacer("127.0.0.1:7777", n.SBI, "127.0.0.1:7780", n.Admin, "go run . send", n.Binary+" send --url http://"+n.SMSC, "go run .", n.Binary)
	var output string
	for _, block := range regexp.MustCompile("(?s)```sh\n((?:printf|curl|go run \\. send) .*?)```").FindAllStringSubmatch(string(page), -1) {
		out, err := exec.CommandContext(t.Context(), "sh", "-c", here.Replace(block[1])).CombinedOutput()
		if output += string(out); err != nil {
			t.Fatalf("%s\ngave %v: %s", block[1], err, out)
		}
	}
	for _, want := range []string{"Hello from curl", `"sbiproxy": "Hello, Bob"`, `Alice received an SMS from "+15550000002"`, "SMS-DELIVER-REPORT", "HTTP/2 201"} {
		testenv.Eventually(t, "a command has led to "+want, func() bool { return strings.Contains(output+n.Log(), want) })
	}
}
