// Package testnode runs the real sbiproxy binary for tests, on loopback ports
// and in a folder of its own.
package testnode

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testport"
)

// Node is one sbiproxy process. It keeps its ports and folder across restarts,
// and is killed when the test ends.
type Node struct {
	// SBI, Admin, NEF and SMSC are its listen, admin, nef.listen and smsc.listen, as host:port.
	// They are set through the environment, and so overrule the config file.
	SBI, Admin, NEF, SMSC string
	// Dir is its working folder, which holds the default store.
	Dir string
	// Binary, Wrapper and Env may be changed before Start. Wrapper is a command
	// that execs the rest of its arguments, such as taskset.
	Binary  string
	Wrapper []string
	Env     []string
	// Files are open in the process as descriptors 3 and up.
	Files []*os.File

	t       testing.TB
	args    []string
	process *exec.Cmd
	exited  chan struct{}
}

// New reserves a node's ports and folder, so that configs can name them.
func New(t testing.TB) *Node {
	t.Helper()
	n := &Node{SBI: FreeAddress(t), Admin: FreeAddress(t), NEF: FreeAddress(t), SMSC: FreeAddress(t), Dir: t.TempDir(), Binary: Binary(t), t: t}
	t.Cleanup(func() {
		n.Kill()
		if log := n.Log(); t.Failed() {
			t.Logf("the log of the node at %s ends:\n%s", n.SBI, log[max(0, len(log)-8000):])
		}
	})
	return n
}

// FreeAddress reserves a loopback TCP port until the test ends, for a process
// that must be told its port or must come back on the same one.
func FreeAddress(t testing.TB) string {
	t.Helper()
	listener := testport.Listen(t)
	defer listener.Close()
	return listener.Addr().String()
}

// SIPAddress reserves a port for UDP and TCP. It lies on a second loopback address, since
// the reservation itself holds the UDP port of the first.
func SIPAddress(t testing.TB) string {
	t.Helper()
	address := strings.Replace(FreeAddress(t), "127.0.0.1", "127.0.0.2", 1)
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		testenv.Missing(t, "127.0.0.2 on the loopback interface")
	}
	conn.Close()
	return address
}

// Start runs a new node with the text of a config file until it is ready. With
// no text there is no file, and so the node runs the lab.
func Start(t testing.TB, config string) *Node {
	t.Helper()
	n := New(t)
	if config != "" {
		n.Configure(config)
	}
	n.Start()
	return n
}

// Configure writes the config file, for the next Start or reload, and returns its path.
func (n *Node) Configure(config string) string {
	n.t.Helper()
	path := filepath.Join(n.Dir, "sbiproxy.yaml")
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		n.t.Fatal(err)
	}
	n.args = []string{"-config", path}
	return path
}

// Start runs the process, for the first time or again, and waits for /readyz.
func (n *Node) Start() {
	n.t.Helper()
	n.Launch()
	testenv.Eventually(n.t, "the node is ready", func() bool {
		select {
		case <-n.exited:
			n.t.Fatalf("the node exited with status %d", n.process.ProcessState.ExitCode())
		default:
		}
		return n.Ready()
	})
}

// Launch runs the process and does not wait for it.
func (n *Node) Launch() {
	n.t.Helper()
	log, err := os.OpenFile(n.logPath(), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		n.t.Fatal(err)
	}
	defer log.Close()
	line := slices.Concat(n.Wrapper, []string{n.Binary}, n.args)
	process, exited := exec.Command(line[0], line[1:]...), make(chan struct{})
	process.Dir, process.Stdout, process.Stderr, process.ExtraFiles = n.Dir, log, log, n.Files
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SBIPROXY_") })
	ports := []string{"SBIPROXY_LISTEN=" + n.SBI, "SBIPROXY_ADMIN=" + n.Admin, "SBIPROXY_NEF_LISTEN=" + n.NEF, "SBIPROXY_SMSC_LISTEN=" + n.SMSC}
	process.Env = slices.Concat(inherited, ports, n.Env)
	if err := process.Start(); err != nil {
		n.t.Fatal(err)
	}
	n.process, n.exited = process, exited
	go func() {
		defer close(exited)
		_ = process.Wait() // Node.Wait reports the status
	}()
}

// APIRoot returns the URL of the SBI port.
func (n *Node) APIRoot() string { return "http://" + n.SBI }

// PID returns the ID of the process.
func (n *Node) PID() int { return n.process.Process.Pid }

var client = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}

// Ready reports whether /readyz answers 200.
func (n *Node) Ready() bool {
	resp, err := client.Get("http://" + n.Admin + "/readyz")
	if err != nil {
		return false
	}
	defer resp.Body.Close()
	return resp.StatusCode == http.StatusOK
}

// Call sends a request to the admin port and returns the status and the body.
func (n *Node) Call(method, path, body string) (int, string) {
	n.t.Helper()
	req, err := http.NewRequest(method, "http://"+n.Admin+path, strings.NewReader(body))
	if err != nil {
		n.t.Fatal(err)
	}
	resp, err := client.Do(req)
	if err != nil {
		n.t.Fatal(err)
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if err != nil {
		n.t.Fatal(err)
	}
	return resp.StatusCode, string(answer)
}

// AwaitMetric waits until /metrics has a whole line.
func (n *Node) AwaitMetric(line string) {
	n.t.Helper()
	testenv.Eventually(n.t, "/metrics has "+line, func() bool {
		_, page := n.Call("GET", "/metrics", "")
		return strings.Contains(page, "\n"+line+"\n")
	})
}

// Signal sends a signal to the process.
func (n *Node) Signal(signal os.Signal) {
	n.t.Helper()
	if err := n.process.Process.Signal(signal); err != nil {
		n.t.Fatal(err)
	}
}

// Wait returns the exit status once the process has ended; -1 if by a signal.
func (n *Node) Wait() int {
	n.t.Helper()
	select {
	case <-n.exited:
	case <-time.After(time.Minute):
		n.t.Fatal("the node did not exit")
	}
	return n.process.ProcessState.ExitCode()
}

// Stop sends SIGTERM and requires a clean exit.
func (n *Node) Stop() {
	n.t.Helper()
	n.Signal(syscall.SIGTERM)
	if status := n.Wait(); status != 0 {
		n.t.Fatalf("the node exited with status %d", status)
	}
}

// Kill is kill -9. It returns when the process is gone.
func (n *Node) Kill() {
	if n.process != nil {
		_ = n.process.Process.Kill() // it may have exited already
		<-n.exited
	}
}

// Log returns all that the node has written, across restarts.
func (n *Node) Log() string {
	text, _ := os.ReadFile(n.logPath()) // there is none before the first start
	return string(text)
}

func (n *Node) logPath() string { return filepath.Join(n.Dir, "sbiproxy.log") }
