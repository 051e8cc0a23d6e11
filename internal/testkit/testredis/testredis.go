// Package testredis runs real Redis servers for tests, on loopback. A test that
// uses it is skipped where redis-server (7.0 or later) is not installed.
package testredis

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// Durable are the settings under which Redis loses no write that it confirmed.
var Durable = []string{"appendonly yes", "appendfsync always"}

// Server keeps its port and folder across restarts, and is killed when the test ends.
type Server struct {
	Address string
	// Password is what Do logs in with.
	Password string

	t       testing.TB
	dir     string
	command []string
	process *exec.Cmd
}

// New prepares a server whose config file has the given lines.
func New(t testing.TB, settings ...string) *Server {
	t.Helper()
	program := testenv.Program(t, "redis-server")
	s := &Server{Address: testnode.FreeAddress(t), t: t, dir: t.TempDir()}
	config := filepath.Join(s.dir, "redis.conf")
	lines := append([]string{"bind 127.0.0.1", "port " + Port(s.Address), `save ""`, "logfile redis.log", "repl-diskless-sync-delay 0"}, settings...)
	if err := os.WriteFile(config, []byte(strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	s.command = []string{program, config}
	t.Cleanup(func() {
		s.Kill()
		if log, err := os.ReadFile(filepath.Join(s.dir, "redis.log")); err == nil && t.Failed() {
			t.Logf("the log of Redis at %s ends:\n%s", s.Address, log[max(0, len(log)-1000):])
		}
	})
	return s
}

// Start runs a new server.
func Start(t testing.TB, settings ...string) *Server {
	t.Helper()
	s := New(t, settings...)
	s.Start()
	return s
}

// Port returns the port of an address.
func Port(address string) string { return address[strings.LastIndexByte(address, ':')+1:] }

// URL returns the server as the location of a store.
func (s *Server) URL() string { return "redis://" + s.Address }

// Start runs the process, for the first time or again, until it has loaded its data.
func (s *Server) Start() {
	s.t.Helper()
	s.process = exec.Command(s.command[0], s.command[1:]...)
	s.process.Dir = s.dir
	if err := s.process.Start(); err != nil {
		s.t.Fatal(err)
	}
	s.Await("PONG", "PING")
}

// Kill is kill -9. It returns when the process is gone.
func (s *Server) Kill() {
	if s.process != nil && s.process.Process != nil {
		_ = s.process.Process.Kill() // it may have exited already
		_ = s.process.Wait()
		s.process = nil
	}
}

// Signal sends a signal to the process.
func (s *Server) Signal(signal os.Signal) {
	s.t.Helper()
	if err := s.process.Process.Signal(signal); err != nil {
		s.t.Fatal(err)
	}
}

// Do sends an inline command, and returns the answer's elements as lines, or the failure.
func (s *Server) Do(command string) string {
	conn, err := net.Dial("tcp", s.Address)
	if err != nil {
		return err.Error()
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second)) // it only ends a test that hangs
	in := bufio.NewReader(conn)
	if s.Password != "" {
		fmt.Fprintf(conn, "AUTH %s\r\n", s.Password)
		readReply(in)
	}
	fmt.Fprintf(conn, "%s\r\n", command)
	return readReply(in)
}

func readReply(in *bufio.Reader) string {
	line, err := in.ReadString('\n')
	if err != nil {
		return err.Error()
	}
	text := strings.TrimSpace(line[1:])
	n, _ := strconv.Atoi(text)
	switch {
	case line[0] == '$' && n >= 0:
		bulk := make([]byte, n+2)
		if _, err := io.ReadFull(in, bulk); err != nil {
			return err.Error()
		}
		return string(bulk[:n])
	case line[0] == '*':
		var elements []string
		for range n {
			elements = append(elements, readReply(in))
		}
		return strings.Join(elements, "\n")
	}
	return text
}

// Await repeats a command until its answer holds a text.
func (s *Server) Await(text, command string) {
	s.t.Helper()
	testenv.Eventually(s.t, fmt.Sprintf("Redis answers %s with %s", command, text), func() bool {
		return strings.Contains(s.Do(command), text)
	})
}

// Info returns a number from INFO, such as used_memory.
func (s *Server) Info(name string) float64 {
	s.t.Helper()
	_, rest, _ := strings.Cut(s.Do("INFO"), "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\r")
	n, err := strconv.ParseFloat(value, 64)
	if err != nil {
		s.t.Fatalf("INFO has no number %s", name)
	}
	return n
}
