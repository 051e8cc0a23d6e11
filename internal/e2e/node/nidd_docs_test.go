package node_test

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

// Each block of commands has to print the block that follows it, in which "…" stands for any text.
func TestTheNIDDWalkThroughRunsAsWritten(t *testing.T) {
	t.Parallel()
	if help, _ := exec.Command(testenv.Program(t, "curl"), "-s", "-w", "%header{x}", "file:///dev/null").CombinedOutput(); len(help) > 0 {
		testenv.Missing(t, "curl 7.84")
	}
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "nidd-walkthrough.md"))
	if err != nil {
		t.Fatal(err)
	}
	n := testnode.Start(t, "")
	// A loaded machine may need longer than a reader does.
	text := strings.NewReplacer("127.0.0.1:7780", n.Admin, "127.0.0.1:7781", n.NEF, "sleep 1",
		"for i in $(seq 300); do curl -s $LAB/application/notifications | grep -q deliveryStatus && break; sleep 0.1; done").Replace(string(page))
	steps := regexp.MustCompile("(?s)```sh\n(.*?)```\n\n```json\n(.*?)\n```").FindAllStringSubmatch(text, -1)
	if len(steps) == 0 || len(steps) != strings.Count(text, "```sh") {
		t.Fatalf("found %d blocks of commands with their output", len(steps))
	}
	const separator = "=== next ==="
	script := "set -e\n"
	for _, step := range steps {
		script += step[1] + "echo " + separator + "\n"
	}
	out, err := exec.Command(testenv.Program(t, "sh"), "-c", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for i, got := range strings.Split(string(out), separator)[:len(steps)] {
		if !regexp.MustCompile(strings.ReplaceAll(regexp.QuoteMeta(steps[i][2]), "…", ".*")).MatchString(got) {
			t.Errorf("%s\nprinted %s\nwant %s", steps[i][1], got, steps[i][2])
		}
	}
}
