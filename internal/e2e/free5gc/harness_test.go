package free5gc

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/free5gc/openapi"
	"github.com/free5gc/openapi/mediatype/multipart"
	"github.com/free5gc/openapi/models"
	"github.com/free5gc/openapi/nef/SMService"
)

const (
	supi, gpsi = "imsi-208930000000001", "msisdn-15550100001"
	// patience only ends a test that hangs.
	patience = 30 * time.Second
)

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "sbiproxy-free5gc")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "sbiproxy")
	if output, err := exec.Command("go", "build", "-C", "../../..", "-buildvcs=false", "-o", binary, ".").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("building sbiproxy: %v\n%s", err, output))
	}
	m.Run()
}

func id(n int) string { return fmt.Sprintf("5a7c1f0e-0000-4000-8000-%012d", n) }

// set returns an entry of "sets", whose one instance is embedded if it has no server.
func set(nfType string, n int, at *server) string {
	place := "embedded: true"
	if at != nil {
		place = "apiRoot: " + at.URL
	}
	return fmt.Sprintf("- id: set%d\n  nfType: %s\n  instances:\n  - id: %s\n    %s\n", n, nfType, id(n), place)
}

// node is a running sbiproxy. Its fields are URLs.
type node struct {
	sbi, admin, nef string
	logPath         string
}

func startNode(t *testing.T, settings string) *node {
	t.Helper()
	dir := t.TempDir()
	const common = "listen: 127.0.0.1:0\nadmin: 127.0.0.1:0\nstore: memory\nplmn: {mcc: '208', mnc: '93'}\n" +
		"inspect: enforce\noverload: {maxLag: 0s}\nlog: {format: json}\n"
	check(t, os.WriteFile(filepath.Join(dir, "sbiproxy.yaml"), []byte(common+settings), 0o600))
	n := &node{logPath: filepath.Join(dir, "log")}
	log, err := os.Create(n.logPath)
	check(t, err)
	defer log.Close()
	process := exec.Command(binary, "-config", "sbiproxy.yaml")
	process.Dir, process.Stderr, process.Env = dir, log, []string{"SBIPROXY_NEF_LISTEN=127.0.0.1:0", "SBIPROXY_SMSC_LISTEN=127.0.0.1:0"}
	check(t, process.Start())
	t.Cleanup(func() {
		_ = process.Process.Kill()
		_ = process.Wait() // it reports the kill
		if t.Failed() {
			t.Logf("the node's log:\n%s", n.log())
		}
	})
	address := func(pattern string) string {
		if match := regexp.MustCompile(pattern + `":"(127[^"]+)"`).FindStringSubmatch(n.log()); match != nil {
			return "http://" + match[1]
		}
		return ""
	}
	for limit := time.Now().Add(patience); n.admin == ""; time.Sleep(5 * time.Millisecond) {
		if n.admin = address(`"serving",.*"admin`); time.Now().After(limit) {
			t.Fatal("the node did not start")
		}
	}
	n.sbi, n.nef = address(`"serving",.*"listen`), address(`3gpp-nidd API",.*"listen`)
	return n
}

func (n *node) log() string {
	text, _ := os.ReadFile(n.logPath) // the test has made it
	return string(text)
}

func check(t *testing.T, err error) {
	t.Helper()
	if refusal, ok := errors.AsType[openapi.GenericOpenAPIError](err); ok {
		t.Fatalf("%v: %s", err, refusal.RawBody)
	} else if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %#v, want %#v", what, got, want)
	}
}

// server is a simulated peer. What it has no route for gets 501, as from free5GC.
type server struct {
	*httptest.Server
	routes *http.ServeMux
}

func startServer(t *testing.T) *server {
	s := &server{routes: http.NewServeMux()}
	s.routes.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { write(w, http.StatusNotImplemented, struct{}{}) })
	s.Server = httptest.NewUnstartedServer(s.routes)
	s.Config.Protocols = new(http.Protocols)
	s.Config.Protocols.SetHTTP1(true)
	s.Config.Protocols.SetUnencryptedHTTP2(true)
	s.Start()
	t.Cleanup(s.Close)
	return s
}

// write answers as free5GC's gin does.
func write(w http.ResponseWriter, status int, answer any) {
	if answer == nil {
		w.WriteHeader(status)
		return
	}
	mediaType := "application/json; charset=utf-8"
	if _, ok := answer.(*models.SendSMSResponse200); ok {
		mediaType = "multipart/related"
	}
	contentType, body, err := openapi.Serialize(answer, mediaType)
	if err != nil {
		panic(err)
	}
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_, _ = w.Write(body)
}

// inbox holds the bodies that one route was sent.
type inbox[T any] chan received[T]

type received[T any] struct {
	body T
	err  error
}

// accept adds a route that reads each body as a T, and gives a fixed answer.
func accept[T any](s *server, pattern string, status int, answer any) inbox[T] {
	in := make(inbox[T], 64)
	s.routes.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		var got received[T]
		body, err := io.ReadAll(r.Body)
		got.err = errors.Join(err, openapi.Deserialize(&got.body, body, r.Header.Get("Content-Type")))
		if in <- got; got.err != nil {
			write(w, http.StatusBadRequest, models.ProblemDetails{Status: http.StatusBadRequest, Detail: got.err.Error()})
			return
		}
		if status == http.StatusCreated {
			w.Header().Set("Location", s.URL+r.URL.Path+"/1")
		}
		write(w, status, answer)
	})
	return in
}

func (in inbox[T]) next(t *testing.T) (body T) {
	t.Helper()
	select {
	case got := <-in:
		check(t, got.err)
		return got.body
	case <-time.After(patience):
		t.Fatalf("no %T arrived", body)
		return body
	}
}

// call does what a generated client does, for an operation that has none. It
// reads a 2xx body into answer, unless that is nil.
func call(t *testing.T, method, url, mediaType string, body, answer any) error {
	config := SMService.NewConfiguration()
	req, err := openapi.PrepareRequest(t.Context(), config, url, method, body, map[string]string{"Content-Type": mediaType}, nil, nil, "", "", nil)
	if err != nil {
		return err
	}
	resp, err := openapi.CallAPI(config, req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	raw, err := io.ReadAll(resp.Body)
	switch {
	case resp.StatusCode >= 300:
		return openapi.GenericOpenAPIError{RawBody: raw, ErrorStatus: resp.StatusCode}
	case err != nil || answer == nil:
		return err
	}
	return openapi.Deserialize(answer, raw, resp.Header.Get("Content-Type"))
}

// post uses HTTP/1.1, as an application or an operator does, and returns the Location.
func post(t *testing.T, url, body string) string {
	t.Helper()
	req, err := http.NewRequest(http.MethodPost, url, strings.NewReader(body))
	check(t, err)
	req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + token}}
	resp, err := http.DefaultClient.Do(req)
	check(t, err)
	defer resp.Body.Close()
	if answer, _ := io.ReadAll(resp.Body); resp.StatusCode >= 300 {
		t.Fatalf("POST %s: %d %s", url, resp.StatusCode, answer)
	}
	return resp.Header.Get("Location")
}

// content returns a binary part, which free5GC finds only by its exact Content-ID.
func content(t *testing.T, ref *models.RefToBinaryData, part *multipart.RelatedContent) string {
	t.Helper()
	if ref == nil || part == nil || ref.ContentId != part.ContentID {
		t.Fatalf("the reference %v does not name the part %v", ref, part)
	}
	return string(part.Content)
}

func attach(data string) (*models.RefToBinaryData, *multipart.RelatedContent) {
	return &models.RefToBinaryData{ContentId: "part"}, &multipart.RelatedContent{ContentID: "part", Content: []byte(data)}
}

// startAMF takes N1N2MessageTransfer, and nothing else that the NFs may ask for.
func startAMF(t *testing.T) (*server, inbox[models.N1N2MessageTransferRequestBody]) {
	amf := startServer(t)
	return amf, accept[models.N1N2MessageTransferRequestBody](amf, "POST /namf-comm/v1/ue-contexts/"+supi+"/n1-n2-messages",
		http.StatusOK, models.Amf_Comm_N1N2MessageTransferRspData{Cause: "N1_N2_TRANSFER_INITIATED"})
}
