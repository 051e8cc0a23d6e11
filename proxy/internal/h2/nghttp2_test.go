package h2

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

func TestServerAnswersNghttp(t *testing.T) {
	nghttp := testenv.Program(t, "nghttp")
	server := startServer(t, plain, ServerOptions{}, echo)
	body, file := pattern(2<<20), filepath.Join(t.TempDir(), "body")
	if err := os.WriteFile(file, body, 0o600); err != nil {
		t.Fatal(err)
	}
	for name, args := range map[string][]string{
		"defaults":        {},
		"small windows":   {"--window-bits=10", "--connection-window-bits=16"},
		"padding":         {"--padding=200"},
		"CONTINUATION":    {"--continuation"},
		"no header table": {"--header-table-size=0", "--header-table-size=100"},
		"trailers":        {"--trailer=x-a: 1", "--no-content-length"},
		"100-continue":    {"--expect-continue"},
	} {
		args = append(args, "--timeout=30", "--data", file, plain.url(server.addr))
		if got, err := exec.Command(nghttp, args...).Output(); err != nil || !bytes.Equal(got, body) {
			t.Errorf("%s: %d bytes, %v", name, len(got), err)
		}
	}
}

func TestClientIsAnsweredByNghttpd(t *testing.T) {
	addr := testnode.FreeAddress(t)
	host, port, _ := net.SplitHostPort(addr)
	nghttpd := exec.Command(testenv.Program(t, "nghttpd"), "--no-tls", "--echo-upload", "--htdocs", t.TempDir(), "--address", host,
		"--window-bits=12", "--max-concurrent-streams=3", "--header-table-size=128", "--padding=50", "--trailer=x-a: 1", port)
	if err := nghttpd.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = nghttpd.Process.Kill(), nghttpd.Wait() }()
	client := startClient(t, plain, addr, ClientOptions{})
	testenv.Eventually(t, "nghttpd answers", func() bool {
		call := send(t, client, post(nil))
		await(t, call.done)
		return call.outcome == Answered
	})
	checkEchoes(t, client)
}
