package node_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// noShedding keeps a busy test machine from having requests refused.
const noShedding = "overload: {maxLag: 0s}\n"

const relayedType = `multipart/related; boundary="=-a/b+c=="`

func relayedBody(json, partType, payload string) []byte {
	return []byte("--=-a/b+c==\r\nContent-Type: application/json\r\n\r\n" + json + "\r\n--=-a/b+c==\r\nContent-Id: <p>\r\nContent-Type: " +
		partType + "\r\n\r\n" + payload + "\r\n--=-a/b+c==--\r\n")
}

var relayedBodies = map[*sbi.Operation][]byte{
	sbi.OpUplinkSMS:       relayedBody(`{"smsRecordId":"1","smsPayload":{"contentId":"p"}}`, sbi.MediaSMS, "\x89\x04"),
	sbi.OpDeliverUplink:   relayedBody(`{"data":{"contentId":"p"}}`, sbi.MediaOctetStream, "\x00\r\n--=-a\xff"),
	sbi.OpDeliverDownlink: relayedBody(`{"mtData":{"contentId":"p"}}`, sbi.MediaNAS, "\r\n\r\n"),
}

// checkingProducer counts the requests whose body is the one that was sent.
func checkingProducer(t *testing.T) (string, *atomic.Int64) {
	intact := new(atomic.Int64)
	return sbihttp.Start(t, sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		if !bytes.Equal(req.Body, relayedBodies[sbi.Classify(req.Method, req.Path).Op]) {
			return &sbi.Message{Status: 422}
		}
		intact.Add(1)
		return &sbi.Message{Status: 204}
	})).APIRoot(), intact
}

// remoteSets gives each NF type a set with the same addresses.
func remoteSets(apiRoots ...string) string {
	text := noShedding + "inspect: enforce\nsets:\n"
	for set, nfType := range []string{"SMSF", "NEF", "SMF"} {
		text += fmt.Sprintf("  - id: set%d\n    nfType: %s\n    instances:\n", set, nfType)
		for i, root := range apiRoots {
			text += fmt.Sprintf("      - {id: 5a7c1f0e-0000-4000-8000-0000000000%d%d, apiRoot: %q}\n", set, i, root)
		}
	}
	return text
}

func relayedFile(t *testing.T, name string, content []byte) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestCurlSendsSMSAndNIDDOverBothProtocols(t *testing.T) {
	curl := testenv.Program(t, "curl")
	producer, _ := checkingProducer(t)
	n := testnode.Start(t, remoteSets(producer))
	for op, body := range relayedBodies {
		for _, protocol := range []string{"--http2-prior-knowledge", "--http1.1", "--http2"} {
			out, err := exec.Command(curl, "-sS", "--noproxy", "*", protocol, "-w", "%{http_code}", "-H", "Content-Type: "+relayedType,
				"--data-binary", "@"+relayedFile(t, "body", body), n.APIRoot()+op.Path("imsi-001010000000001")).CombinedOutput()
			if err != nil || string(out) != "204" {
				t.Errorf("%s with %s: %s, %v", op.Path("x"), protocol, out, err)
			}
		}
	}
}

func TestH2loadIsSpreadOverASetWithNothingLostOrRepeated(t *testing.T) {
	h2load := testenv.Program(t, "h2load")
	one, atOne := checkingProducer(t)
	two, atTwo := checkingProducer(t)
	n := testnode.Start(t, remoteSets(one, two))
	var uris []byte
	for i := range 100 {
		uris = fmt.Appendln(uris, n.APIRoot()+sbi.OpUplinkSMS.Path(fmt.Sprintf("imsi-00101%010d", i)))
	}
	out, err := exec.Command(h2load, "-n4000", "-c8", "-m32", "-H", "content-type: "+relayedType,
		"-d", relayedFile(t, "body", relayedBodies[sbi.OpUplinkSMS]), "-i", relayedFile(t, "uris", uris)).CombinedOutput()
	if err != nil || !strings.Contains(string(out), "4000 2xx") {
		t.Fatalf("%v\n%s", err, out)
	}
	if a, b := atOne.Load(), atTwo.Load(); a+b != 4000 || min(a, b) < 1200 {
		t.Errorf("the producers got %d and %d", a, b)
	}
}

func relayedSMS() *sbi.Message {
	return &sbi.Message{
		Method: "POST", Path: sbi.OpUplinkSMS.Path("imsi-001010000000001"), Body: relayedBodies[sbi.OpUplinkSMS],
		Header: sbi.Header{{Name: sbi.HeaderContentType, Value: relayedType}},
	}
}

func TestSIGTERMFinishesTheRequestsInFlight(t *testing.T) {
	arrived, release := make(chan struct{}), make(chan struct{})
	producer := sbihttp.Start(t, sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message {
		close(arrived)
		<-release
		return &sbi.Message{Status: 204}
	}))
	n := testnode.Start(t, remoteSets(producer.APIRoot()))
	answer, client := make(chan *sbi.Message), sbihttp.Dial(t, n.APIRoot())
	go func() { answer <- client.ServeSBI(t.Context(), relayedSMS()) }()
	<-arrived
	n.Signal(syscall.SIGTERM)
	testenv.Eventually(t, "/readyz fails", func() bool { return !n.Ready() })
	if status, _ := n.Call("GET", "/healthz", ""); status != 200 {
		t.Errorf("/healthz gave %d during the stop", status)
	}
	close(release)
	if resp, exit := <-answer, n.Wait(); resp.Status != 204 || exit != 0 {
		t.Errorf("status %d, exit %d: %s", resp.Status, exit, resp.Body)
	}
}

func TestReloadDropsNoRequestAndRefusesABadFile(t *testing.T) {
	one, atOne := checkingProducer(t)
	two, atTwo := checkingProducer(t)
	n := testnode.Start(t, remoteSets(one))
	var stop atomic.Bool
	var sent atomic.Int64
	var senders sync.WaitGroup
	client := sbihttp.Dial(t, n.APIRoot())
	for range 4 {
		senders.Go(func() {
			for ; !stop.Load(); sent.Add(1) {
				if resp := client.ServeSBI(context.Background(), relayedSMS()); resp.Status != 204 {
					t.Errorf("a request got %d %s", resp.Status, resp.Body)
					return
				}
			}
		})
	}
	finish := func() { stop.Store(true); senders.Wait() }
	defer finish()
	flowsTo := func(counter *atomic.Int64) {
		before := counter.Load()
		testenv.Eventually(t, "requests reach the producer", func() bool { return counter.Load() > before+50 })
	}
	reload := func(config string, wantStatus int, wantText string) {
		n.Configure(config)
		if status, body := n.Call("POST", "/api/reload", ""); status != wantStatus || !strings.Contains(body, wantText) {
			t.Fatalf("the reload gave %d %s", status, body)
		}
	}
	flowsTo(atOne)
	n.Configure(remoteSets(two))
	n.Signal(syscall.SIGHUP)
	flowsTo(atTwo)

	reload(remoteSets(one)+"limits: {bodey: 1}\n", 422, "bodey")
	reload("sets: [{id: s, nfType: SMSF, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, embedded: true}]}]", 422, "restart")
	flowsTo(atTwo)
	reload(remoteSets(one)+"limits: {body: 1KiB, buffers: 1MiB}\n", 200, `["limits.buffers"]`)
	flowsTo(atOne)

	finish()
	if got := atOne.Load() + atTwo.Load(); got != sent.Load() {
		t.Errorf("%d were sent and %d arrived", sent.Load(), got)
	}
	large := relayedSMS()
	large.Body = make([]byte, 1025)
	if resp := client.ServeSBI(t.Context(), large); resp.Status != 413 {
		t.Errorf("the lowered limit gave %d on an open connection", resp.Status)
	}
}
