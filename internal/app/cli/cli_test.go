package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// expectExit runs a command line and checks its status and a part of what it
// wrote: to standard output on success, and to standard error otherwise.
func expectExit(t *testing.T, status int, part string, args ...string) {
	t.Helper()
	var out, errOut strings.Builder
	got := Run(args, Streams{In: strings.NewReader(""), Out: &out, Err: &errOut})
	written := out.String()
	if status != exitOK {
		written = errOut.String()
	}
	if got != status || !strings.Contains(written, part) {
		t.Errorf("%q exited %d with\n%s%s\nwant %d with %q", args, got, &out, &errOut, status, part)
	}
}

func TestHelpListsEveryCommandWithExamples(t *testing.T) {
	for _, c := range commands {
		expectExit(t, exitOK, c.summary, "--help")
		expectExit(t, exitOK, "Usage: "+c.usage(), "help", c.name)
		for _, e := range c.examples {
			expectExit(t, exitOK, e.line, c.name, "-h")
		}
	}
	expectExit(t, exitOK, "Examples:", "-h")
}

func TestVersion(t *testing.T) {
	expectExit(t, exitOK, "sbiproxy devel go1.", "version")
	expectExit(t, exitOK, "sbiproxy devel go1.", "--version")
}

func TestMistakesInTheCommandLine(t *testing.T) {
	expectExit(t, exitUsage, `unknown command "chekc"`, "chekc")
	expectExit(t, exitUsage, "sbiproxy -config my.yaml", "my.yaml")
	expectExit(t, exitUsage, "not defined: -cnofig", "check", "-cnofig", "x")
	expectExit(t, exitUsage, "the file name is empty", "check", "-config", "")
	expectExit(t, exitUsage, `unexpected argument "x"`, "version", "x")
}

func TestCheck(t *testing.T) {
	path := filepath.Join(t.TempDir(), "my.yaml")
	expectExit(t, exitFailure, path+": cannot read", "check", "-config", path)
	if err := os.WriteFile(path, []byte("inspect: enforce\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	expectExit(t, exitOK, "inspect: enforce\n", "check", "-config", path)
	expectExit(t, exitOK, "listen: 127.0.0.1:7777\n", "check", path)
	t.Setenv("SBIPROXY_INSPECT", "strict")
	expectExit(t, exitFailure, "SBIPROXY_INSPECT: inspect: ", "check", "--config="+path)
}
