package testenv

import (
	"os"
	"os/exec"
	"syscall"
	"testing"
)

// Daemon runs an outside program in a process group of its own, until the test ends.
// It returns the file in dir that takes its output, whose end a failed test shows.
func Daemon(t testing.TB, dir string, line ...string) (process *os.Process, log string) {
	t.Helper()
	output, err := os.CreateTemp(dir, "output-")
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	cmd := exec.Command(line[0], line[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = dir, output, output, &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // it may have exited already
		_ = cmd.Wait()
		if text, _ := os.ReadFile(output.Name()); t.Failed() {
			t.Logf("the output of %q ends:\n%s", line, text[max(0, len(text)-3000):])
		}
	})
	return cmd.Process, output.Name()
}
