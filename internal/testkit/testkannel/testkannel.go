// Package testkannel runs Kannel for tests, on loopback, with the config file
// that docs/smpp.md gives.
package testkannel

import (
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// SystemID and Password are what Kannel binds with.
const SystemID, Password = "kannel", "replace-"

// Options say whom Kannel talks to.
type Options struct {
	// SMPP is the centre, and Application the server of the sms-service, as host:port on 127.0.0.1.
	SMPP, Application string
	// Replace has pairs of text in the config file, and what to put in its place.
	Replace []string
	// Wrapper is a command that execs the rest of its arguments, such as taskset.
	Wrapper []string
}

// Kannel is a bearerbox and an smsbox, which are killed when the test ends.
type Kannel struct {
	// SendURL ends in a query, to which a message's parameters are added.
	SendURL string
	PIDs    []int
	admin   string
}

// Start returns once Kannel takes messages, and has bound.
func Start(t testing.TB, o Options) *Kannel {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "smpp.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, config, _ := strings.Cut(string(page), "```ini\n")
	config, _, _ = strings.Cut(config, "```")
	admin, boxes, send, dir := testnode.FreeAddress(t), testnode.FreeAddress(t), testnode.FreeAddress(t), t.TempDir()
	config = strings.NewReplacer(append(o.Replace, "13000", portOf(admin), "13001", portOf(boxes), "13013", portOf(send),
		"2775", portOf(o.SMPP), "127.0.0.1:9000", o.Application)...).Replace(config)
	if err := os.WriteFile(filepath.Join(dir, "kannel.conf"), []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	k := &Kannel{SendURL: "http://" + send + "/cgi-bin/sendsms?username=app&password=replace-me", admin: admin}
	k.run(t, dir, o.Wrapper, "bearerbox")
	k.await(t, "(online")
	k.run(t, dir, o.Wrapper, "smsbox")
	k.await(t, "smsbox:")
	testenv.Eventually(t, "smsbox listens", func() bool {
		conn, err := net.Dial("tcp", send)
		return err == nil && conn.Close() == nil
	})
	return k
}

func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

func (k *Kannel) run(t testing.TB, dir string, wrapper []string, program string) {
	t.Helper()
	path := filepath.Join("/usr/sbin", program) // which is often not on a user's PATH
	if _, err := os.Stat(path); err != nil {
		path = testenv.Program(t, program)
	}
	process, _ := testenv.Daemon(t, dir, slices.Concat(wrapper, []string{path, "-v", "2", "kannel.conf"})...)
	k.PIDs = append(k.PIDs, process.Pid)
}

var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

func (k *Kannel) await(t testing.TB, text string) {
	t.Helper()
	testenv.Eventually(t, "Kannel's status has "+text, func() bool {
		resp, err := client.Get("http://" + k.admin + "/status.txt?password=replace-me")
		if err != nil {
			return false
		}
		defer resp.Body.Close()
		status, _ := io.ReadAll(resp.Body)
		return strings.Contains(string(status), text)
	})
}
