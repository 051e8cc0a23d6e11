package bench

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// core is where a process runs.
type core int

const (
	anyCore   core = iota
	proxyCore      // for the one process that is measured
	loadCore       // for the load and the producers
)

// allowedCPUs is read before pinSelf can narrow it.
var allowedCPUs = func() (cpus []string) {
	for part := range strings.SplitSeq(procStatus(os.Getpid(), "Cpus_allowed_list"), ",") {
		from, to, _ := strings.Cut(part, "-")
		first, _ := strconv.Atoi(from)
		last, _ := strconv.Atoi(cmp.Or(to, from))
		for cpu := first; cpu <= last; cpu++ {
			cpus = append(cpus, strconv.Itoa(cpu))
		}
	}
	return cpus
}()

// canPin reports whether the proxy and the load can have a core each. Where
// they cannot, they run wherever the system puts them.
func canPin() bool {
	_, err := exec.LookPath("taskset")
	return err == nil && len(allowedCPUs) >= 2
}

func (c core) cpus() string {
	switch c {
	case proxyCore:
		return allowedCPUs[0]
	case loadCore:
		return allowedCPUs[len(allowedCPUs)-1]
	}
	return strings.Join(allowedCPUs, ",")
}

// wrapper returns what goes before a command line to pin it.
func (c core) wrapper() []string {
	if !canPin() {
		return nil
	}
	return []string{"taskset", "-c", c.cpus()}
}

// pinSelf moves this process to the load's core until the benchmark ends.
func pinSelf(t testing.TB) {
	if !canPin() {
		return
	}
	move := func(c core) {
		if out, err := exec.Command("taskset", "-apc", c.cpus(), strconv.Itoa(os.Getpid())).CombinedOutput(); err != nil {
			t.Errorf("taskset: %v: %s", err, out)
		}
	}
	move(loadCore)
	procs := runtime.GOMAXPROCS(1)
	t.Cleanup(func() {
		runtime.GOMAXPROCS(procs)
		move(anyCore)
	})
}

// startNode runs the real binary with a config until the benchmark ends.
func startNode(t testing.TB, on core, config string) *testnode.Node {
	t.Helper()
	n := testnode.New(t)
	n.Wrapper = on.wrapper()
	n.Configure(config)
	n.Start()
	return n
}

// command prepares an outside program, or skips where it is missing.
func command(t testing.TB, on core, program string, args ...string) *exec.Cmd {
	t.Helper()
	line := slices.Concat(on.wrapper(), []string{testenv.Program(t, program)}, args)
	return exec.Command(line[0], line[1:]...)
}

// startServer runs cmd until the benchmark ends, and returns its process ID
// once it listens on addr.
func startServer(t testing.TB, cmd *exec.Cmd, addr string) int {
	t.Helper()
	var output strings.Builder
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &output, &output, time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // it is killed
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-exited
	})
	testenv.Eventually(t, "a server listens on "+addr, func() bool {
		select {
		case <-exited:
			t.Fatalf("%v exited:\n%s", cmd.Args, &output)
		default:
		}
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return cmd.Process.Pid
}

// writeFile returns the path of a new temporary file.
func writeFile(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// cpuTime returns the user and system time of all threads of a process.
func cpuTime(t testing.TB, pid int) time.Duration {
	t.Helper()
	needLinux(t)
	var spent unix.Timespec
	const schedulerClock = 2 // as clock_getcpuclockid(3) builds the ID
	if err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &spent); err != nil {
		t.Fatal(err)
	}
	return time.Duration(spent.Nano())
}

// residentBytes returns the memory of a process that is in RAM.
func residentBytes(t testing.TB, pid int) int64 {
	t.Helper()
	needLinux(t)
	var kilobytes int64
	if _, err := fmt.Sscan(procStatus(pid, "VmRSS"), &kilobytes); err != nil {
		t.Fatal(err)
	}
	return kilobytes << 10
}

func needLinux(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" {
		testenv.Missing(t, "Linux, to measure another process")
	}
}

func procStatus(pid int, key string) string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // none but on Linux
	_, rest, _ := strings.Cut(string(status), "\n"+key+":")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}

// metric adds up the samples on a node's /metrics whose name and labels begin with prefix.
func metric(t testing.TB, n *testnode.Node, prefix string) float64 {
	t.Helper()
	_, page := n.Call("GET", "/metrics", "")
	sum, found := 0.0, false
	for line := range strings.Lines(page) {
		if strings.HasPrefix(line, prefix) {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			if err != nil {
				t.Fatal(err)
			}
			sum, found = sum+value, true
		}
	}
	if !found {
		t.Fatalf("/metrics has no %s", prefix)
	}
	return sum
}

// quantile returns the value that the share q of values does not exceed.
func quantile[T cmp.Ordered](values []T, q float64) T {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[min(int(q*float64(len(sorted))), len(sorted)-1)]
}

func median[T cmp.Ordered](values []T) T { return quantile(values, 0.5) }
