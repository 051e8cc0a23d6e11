package deploy_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// passSocket starts a node as systemd does, with a socket that the test keeps open.
func passSocket(t *testing.T, node *testnode.Node, socket interface{ File() (*os.File, error) }) {
	file, err := socket.File()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	node.Files = append(node.Files, file)
	node.Wrapper = []string{"sh", "-c", fmt.Sprintf(`LISTEN_PID=$$ LISTEN_FDS=%d exec "$@"`, len(node.Files)), "sh"}
}

func listen(t *testing.T, address string) *net.TCPListener {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener.(*net.TCPListener)
}

// relayingNode returns a node that is not started yet, and the count of what its one producer has served.
func relayingNode(t *testing.T) (*testnode.Node, *atomic.Int64) {
	served := new(atomic.Int64)
	producer := sbihttp.Start(t, sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message {
		served.Add(1)
		return &sbi.Message{Status: http.StatusNoContent}
	}))
	node := testnode.New(t)
	node.Configure(fmt.Sprintf(`
overload: {maxLag: 0s}
sets: [{id: set1, nfType: UDM, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, apiRoot: %q}]}]`, producer.APIRoot()))
	return node, served
}

// newConsumer returns a function that sends one POST with net/http, which
// repeats a request only where the server has said that it was not processed.
func newConsumer(node *testnode.Node, reuse bool) func() error {
	transport := &http.Transport{Protocols: new(http.Protocols), DisableKeepAlives: !reuse}
	transport.Protocols.SetUnencryptedHTTP2(true)
	client := &http.Client{Transport: transport}
	return func() error {
		resp, err := client.Post(node.APIRoot()+"/nudm-sdm/v2/imsi-001010000000001/sdm-subscriptions", sbi.MediaJSON, strings.NewReader("{}"))
		if err != nil {
			return err
		}
		if resp.Body.Close(); resp.StatusCode != http.StatusNoContent {
			return fmt.Errorf("status %d", resp.StatusCode)
		}
		return nil
	}
}

func TestWithASocketFromSystemdARestartFailsNoRequest(t *testing.T) {
	t.Parallel()
	node, served := relayingNode(t)
	passSocket(t, node, listen(t, node.SBI))
	node.Start()
	var answered atomic.Int64
	var consumers sync.WaitGroup
	running, stop := context.WithCancel(t.Context())
	defer consumers.Wait()
	defer stop()
	for _, reuse := range []bool{true, false} {
		send := newConsumer(node, reuse)
		consumers.Go(func() {
			for range 100_000 {
				if running.Err() != nil {
					return
				}
				if err := send(); err != nil {
					t.Errorf("with reuse %t: %v", reuse, err)
					return
				}
				answered.Add(1)
			}
		})
	}
	for range 5 {
		before := answered.Load()
		testenv.Eventually(t, "requests flow", func() bool { return answered.Load() > before+10 || t.Failed() })
		node.Stop()
		node.Start()
	}
	stop()
	consumers.Wait()
	if answered.Load() == 0 || served.Load() != answered.Load() {
		t.Errorf("%d requests were answered, and the producer served %d", answered.Load(), served.Load())
	}
}

func TestASocketThatFitsNoPortIsRefused(t *testing.T) {
	t.Parallel()
	for want, pass := range map[string]func(*testnode.Node){
		"which is not a port of this node": func(n *testnode.Node) { passSocket(t, n, listen(t, testnode.FreeAddress(t))) },
		// The settings allow an admin port with no token only because it is on 127.0.0.1.
		"listens on 127.0.0.2:": func(n *testnode.Node) {
			passSocket(t, n, listen(t, strings.Replace(n.Admin, "127.0.0.1", "127.0.0.2", 1)))
		},
		"Accept=no": func(n *testnode.Node) {
			conn, err := net.Dial("tcp", listen(t, "127.0.0.1:0").Addr().String())
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			passSocket(t, n, conn.(*net.TCPConn))
		},
	} {
		node, _ := relayingNode(t)
		pass(node)
		node.Launch()
		if status := node.Wait(); status != 1 || !strings.Contains(node.Log(), want) {
			t.Errorf("the node exited with %d, and did not say %q:\n%s", status, want, node.Log())
		}
	}
}

func TestSystemdSocketActivateStartsTheNode(t *testing.T) {
	t.Parallel()
	activate, err := exec.LookPath("systemd-socket-activate")
	if err != nil {
		t.Skip("needs systemd, which CI does not install")
	}
	node, _ := relayingNode(t)
	node.Wrapper = []string{activate, "-l", node.SBI, "-l", node.Admin, "-E", "SBIPROXY_LISTEN", "-E", "SBIPROXY_ADMIN"}
	node.Launch()
	testenv.Eventually(t, "systemd listens", func() bool { return strings.Count(node.Log(), "Listening on") == 2 })
	if err := newConsumer(node, false)(); err != nil || !node.Ready() {
		t.Errorf("the request that starts the node: %v", err)
	}
	node.Stop()
}

func TestSocketUnitHasTheDefaultAddress(t *testing.T) {
	config, err := configs.Load("../configs/proxy.yaml")
	if err != nil {
		t.Fatal(err)
	}
	if line := "\nListenStream=" + string(config.Listen) + "\n"; !strings.Contains(string(read(t, "sbiproxy.socket")), line) {
		t.Errorf("the unit lacks%s", line)
	}
}
