package cluster

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testset"
)

const longLease = 20 * time.Second

func activation(supi, features string) *sbi.Message {
	body := fmt.Sprintf(`{"supi":%q,"accessType":"3GPP_ACCESS","amfId":%q,"supportedFeatures":%q}`, supi, lab.AMFID, features)
	return &sbi.Message{Method: "PUT", Path: sbi.OpActivate.Path(supi), Body: []byte(body),
		Header: sbi.Header{{Name: sbi.HeaderContentType, Value: sbi.MediaJSON}}}
}

// ignoredAck is a CP-ACK with the reserved TI, which an SMSF routes like any other and then ignores.
func ignoredAck(supi string) *sbi.Message {
	const body = "--b\r\nContent-Type: application/json\r\n\r\n" + `{"smsRecordId":"1","smsPayload":{"contentId":"p"}}` +
		"\r\n--b\r\nContent-Type: application/vnd.3gpp.sms\r\nContent-Id: p\r\n\r\n\xf9\x04\r\n--b--\r\n"
	return &sbi.Message{Method: "POST", Path: sbi.OpUplinkSMS.Path(supi), Body: []byte(body),
		Header: sbi.Header{{Name: sbi.HeaderContentType, Value: `multipart/related; boundary=b; type="application/json"`}}}
}

// unfollowed has a node's proxy hand over what its NF answers, a redirect too.
func unfollowed(req *sbi.Message) *sbi.Message {
	req.Header.Add(sbi.HeaderRetryInfo, "no-retries")
	return req
}

// askNF sends a request to the embedded NF of one node.
func askNF(t *testing.T, n *testnode.Node, req *sbi.Message) *sbi.Message {
	client := sbihttp.NewClient(n.APIRoot())
	defer client.Close()
	req.Header.Set(sbi.HeaderTargetAPIRoot, n.APIRoot())
	return client.ServeSBI(t.Context(), req)
}

func wantStatus(t *testing.T, resp *sbi.Message, status int) *sbi.Message {
	t.Helper()
	if resp.Status != status {
		t.Fatalf("got %d %s, want %d", resp.Status, resp.Body, status)
	}
	return resp
}

func wantRedirect(t *testing.T, s *testset.Set, from, to, status int, req *sbi.Message) {
	t.Helper()
	resp := wantStatus(t, askNF(t, s.Nodes[from], req), status)
	got := fmt.Sprint(resp.Header.Get(sbi.HeaderLocation), resp.Header.Get(sbi.HeaderTargetNFID), resp.Header.Get(sbi.HeaderContentType), string(resp.Body))
	if want := s.Nodes[to].APIRoot() + req.Path + "nfinst=" + testset.InstanceID(to, sbi.NFTypeSMSF) + "application/json{}"; got != want {
		t.Fatalf("the redirect is %s, want %s", got, want)
	}
}

func wantAdmin(t *testing.T, n *testnode.Node, path string, status int) string {
	t.Helper()
	got, body := n.Call("POST", path, "")
	if got != status {
		t.Fatalf("%s: got %d %s, want %d", path, got, body, status)
	}
	return body
}

func TestLeavingNodeRedirectsNewRequestsAndFinishesItsTransfer(t *testing.T) {
	t.Parallel()
	for path, status := range map[string]int{"/api/drain": http.StatusTemporaryRedirect, "/api/retire": http.StatusPermanentRedirect} {
		arrived, acknowledge, reported := make(chan struct{}), make(chan struct{}), make(chan error, 1)
		s := testset.Start(t, testset.Options{Nodes: 2, Lease: longLease, Lab: lab.Options{OnMessage: func(*lab.Phone, lab.Message) {
			close(arrived)
			select {
			case <-acknowledge:
			case <-t.Context().Done():
			}
		}}})
		busy, other := s.Lab.AddPhone(lab.Numbered(1)), s.Lab.AddPhone(lab.Numbered(2))
		must(t, busy.Activate(t.Context()))
		go func() {
			reported <- s.Lab.Centre.Deliver(t.Context(), "Test", lab.Draft{To: busy.Number, Text: "hello"})
		}()
		select {
		case <-arrived:
		case err := <-reported:
			t.Fatalf("the transfer ended with %v", err)
		}
		holder, peer := 0, 1
		if !askNF(t, s.Nodes[0], unfollowed(ignoredAck(busy.SUPI))).Succeeded() {
			holder, peer = 1, 0
		}
		wantRedirect(t, s, peer, holder, http.StatusTemporaryRedirect, unfollowed(ignoredAck(busy.SUPI)))
		binding := wantStatus(t, askNF(t, s.Nodes[peer], activation(other.SUPI, "1")), http.StatusCreated).Header.Get(sbi.HeaderBinding)
		if !strings.HasPrefix(binding, "bl=nf-set;") || !strings.Contains(binding, "nfset=set1.smsfset.") {
			t.Errorf("Binding is %q", binding)
		}

		wantAdmin(t, s.Nodes[holder], path+"?linger=soon", http.StatusBadRequest)
		wantAdmin(t, s.Nodes[holder], path+"?linger=0s", http.StatusAccepted)
		if wantAdmin(t, s.Nodes[holder], path, http.StatusConflict); s.Nodes[holder].Ready() {
			t.Error("the node is still ready")
		}
		awaitRedirects(t, s, holder, other.SUPI)
		wantRedirect(t, s, holder, peer, status, unfollowed(activation(other.SUPI, "1")))
		wantStatus(t, askNF(t, s.Nodes[holder], activation(other.SUPI, "1")), http.StatusNoContent)
		wantStatus(t, askNF(t, s.Nodes[peer], ignoredAck(busy.SUPI)), http.StatusOK)

		close(acknowledge)
		must(t, <-reported)
		if status := s.Nodes[holder].Wait(); status != 0 {
			t.Errorf("the node exited with %d", status)
		}
	}
}

func awaitRedirects(t *testing.T, s *testset.Set, node int, supi string) {
	testenv.Eventually(t, "the node redirects", func() bool {
		return askNF(t, s.Nodes[node], unfollowed(activation(supi, "1"))).Status/100 == 3
	})
}

func TestOnlyAConsumerWithES3XXSeesARedirect(t *testing.T) {
	t.Parallel()
	s := testset.Start(t, testset.Options{Nodes: 2, Lease: longLease, SetConfig: "redirects: relay"})
	supi := s.Lab.AddPhone(lab.Numbered(1)).SUPI
	wantAdmin(t, s.Nodes[0], "/api/drain?linger=1m", http.StatusAccepted)
	awaitRedirects(t, s, 0, supi)
	wantRedirect(t, s, 0, 1, http.StatusTemporaryRedirect, activation(supi, "1"))
	if resp := askNF(t, s.Nodes[0], activation(supi, "0")); !resp.Succeeded() {
		t.Fatalf("without ES3XX: %d %s", resp.Status, resp.Body)
	}
	wantStatus(t, askNF(t, s.Nodes[0], ignoredAck(supi)), http.StatusOK)
}

func TestNodeRelaysWhileRedisIsDownAndRecovers(t *testing.T) {
	t.Parallel()
	s := testset.Start(t, testset.Options{Nodes: 1, Lease: longLease})
	node, supi := s.Nodes[0], s.Lab.AddPhone(lab.Numbered(1)).SUPI
	wantStatus(t, askNF(t, node, activation(supi, "1")), http.StatusCreated)
	s.Redis.Kill()
	for _, restart := range []bool{false, true} {
		if restart {
			node.Kill()
			node.Start()
		}
		for range 20 { // more than would eject a failing instance
			if resp := wantStatus(t, askNF(t, node, activation(supi, "1")), 503); !strings.Contains(string(resp.Body), "the store is unavailable") {
				t.Fatalf("the refusal is %s", resp.Body)
			}
		}
		wantStatus(t, s.Balancer.ServeSBI(t.Context(), &sbi.Message{Method: "GET", Path: "/nudm-sdm/v2/" + supi + "/sms-mng-data"}), http.StatusOK)
		if !node.Ready() {
			t.Error("the node is not ready")
		}
	}
	s.Redis.Start()
	testenv.Eventually(t, "the node has its context again", func() bool {
		return askNF(t, node, activation(supi, "1")).Status == http.StatusNoContent
	})
}

func TestRateControlCountsAcrossNodes(t *testing.T) {
	t.Parallel()
	s := testset.Start(t, testset.Options{Nodes: 3, Lease: longLease})
	next := 0
	app, err := s.NIDD.AddApplication("app", lab.Port{URL: func() string { next++; return "http://" + s.Nodes[next%3].NEF }}, nil)
	must(t, err)
	m := s.NIDD.AddMeter(1, nil)
	must(t, app.Configure(t.Context(), m))
	must(t, m.Attach(t.Context()))
	limit := `{"smContextConfig":{"smalDataRateControl":{"timeUnit":"WEEK","maxPacketRateDl":4}}}`
	if status, body := s.Nodes[1].Call("PATCH", "/api/smf/sessions/"+m.Status().Session, limit); status != http.StatusNoContent {
		t.Fatalf("setting the rate: %d %s", status, body)
	}
	for i := range 9 {
		if _, err := app.Send(t.Context(), m, []byte("x")); (err == nil) != (i < 4) {
			t.Errorf("packet %d: %v", i+1, err)
		}
	}
	if got := len(m.Commands()); got != 4 {
		t.Errorf("the meter got %d packets", got)
	}
}

func TestFolderInUseIsBackedUpByItsNode(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, "sets: [{id: set1.smsfset.5gc.mnc001.mcc001, nfType: SMSF, instances: [{id: "+testset.InstanceID(0, sbi.NFTypeSMSF)+", embedded: true}]}]")
	wantStatus(t, askNF(t, n, activation("imsi-001010000000001", "1")), http.StatusCreated)
	answer := wantAdmin(t, n, "/api/store/backup", http.StatusOK)
	backup, err := os.ReadFile(filepath.Join(n.Dir, "sbiproxy-data", "backup.jsonl"))
	records := strings.Count(string(backup), `"table":`)
	if must(t, err); !strings.Contains(answer, fmt.Sprintf(`"records":%d}`, records)) || !strings.Contains(string(backup), `"id":"imsi-001010000000001"`) {
		t.Errorf("the answer is %s, and the backup:\n%s", answer, backup)
	}
}
