package smf_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/smf"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	supi    = "nai-a~b/c@example.net" // with all that a ref has to survive
	ownRoot = "http://smf.example.net"
	nefSet  = "bl=nf-set; nfset=set1.nefset.5gc.mnc001.mcc001"

	createdData = `{"supi":"imsi-001011","pduSessionId":5,"dnn":"nidd","snssai":{"sst":3},"nefId":"n","extBufSupport":true,"maxPacketSize":8}`
)

// world is an SMF whose NEF and AMF are one plain net/http mock. Where the
// OpenAPI files are at hand, the exchanges of both sides are checked against them.
type world struct {
	*testing.T
	*smf.SMF
	served  sbi.Handler
	options smf.Options
	clock   *clock.Fake
	peer    *httptest.Server

	mu       sync.Mutex
	answers  map[string]http.HandlerFunc // by the last segment of the path
	requests map[string][]*http.Request
	bodies   map[string][]string
	history  []journal.Entry
}

func (w *world) Record(e journal.Entry) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.history = append(w.history, e)
}

func newWorld(t *testing.T) *world {
	t.Parallel()
	w := &world{T: t, clock: clock.NewFake(), requests: map[string][]*http.Request{}, bodies: map[string][]string{}}
	w.answers = map[string]http.HandlerFunc{"sm-contexts": w.created, "n1-n2-messages": reply(200, `{"cause":"N1_N2_TRANSFER_INITIATED"}`)}
	w.peer = httptest.NewUnstartedServer(http.HandlerFunc(w.answerAsPeer))
	w.peer.Config.Protocols = new(http.Protocols)
	w.peer.Config.Protocols.SetUnencryptedHTTP2(true)
	w.peer.Start()
	t.Cleanup(w.peer.Close)
	client := sbihttp.NewClient(w.peer.URL)
	t.Cleanup(client.Close)
	w.options.Options = nfs.Options{InstanceID: "5a7c1f0e-0000-4000-8000-000000000001", SetID: "set1.smfset.5gc.mnc001.mcc001",
		APIRoot: sbi.APIRoot{Scheme: "http", Authority: "smf.example.net"}, Store: store.NewMemory(), Clock: w.clock}
	// The mock's errors are not all such as the files describe, so they are put in afterwards.
	checked := openapitest.Watch(t, sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		resp := ctx.Value(w).(**sbi.Message)
		if *resp = client.ServeSBI(ctx, req); (*resp).Succeeded() {
			return *resp
		}
		return sbi.Problemf(500, "", "").Response()
	}))
	w.options.Outgoing = sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) (resp *sbi.Message) {
		checked.ServeSBI(context.WithValue(ctx, w, &resp), req)
		return resp
	})
	w.start()
	return w
}

func (w *world) start() {
	w.SMF = smf.New(w.options)
	w.served = openapitest.Watch(w, w.SMF)
	w.Cleanup(w.Close)
}

func (w *world) answerAsPeer(rw http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return // the SMF has closed in the middle of the request
	}
	action := path.Base(r.URL.Path)
	w.mu.Lock()
	w.requests[action], w.bodies[action] = append(w.requests[action], r), append(w.bodies[action], string(body))
	answer := w.answers[action]
	w.mu.Unlock()
	if answer == nil {
		answer = reply(204, "")
	}
	answer(rw, r)
}

func (w *world) created(rw http.ResponseWriter, r *http.Request) {
	rw.Header().Set("location", fmt.Sprintf("%s/nnef-smcontext/v1/sm-contexts/c%d", w.peer.URL, len(w.sent("sm-contexts"))))
	rw.Header().Set(sbi.HeaderBinding, nefSet)
	reply(201, createdData)(rw, r)
}

func reply(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if body != "" {
			w.Header().Set("content-type", sbi.MediaJSON)
		}
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func (w *world) answer(action string, handler http.HandlerFunc) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.answers[action] = handler
}

// sent returns the bodies of the requests for an action.
func (w *world) sent(action string) []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.bodies[action])
}

// last returns the latest request for an action as text: its path, headers and body.
func (w *world) last(action string) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	i := len(w.requests[action]) - 1
	return fmt.Sprintln(w.requests[action][i].RequestURI, w.requests[action][i].Header, w.bodies[action][i])
}

// await lets time pass in steps until there are count requests for an action.
func (w *world) await(action string, count int, step time.Duration) {
	w.Helper()
	testenv.Eventually(w, "the peer has a request for "+action, func() bool {
		w.clock.Advance(step)
		return len(w.sent(action)) >= count
	})
}

func (w *world) request(more string) (r smf.OpenRequest) {
	w.Helper()
	if problem := model.Decode([]byte(`{"supi":"`+supi+`","pduSessionId":5,"gpsi":"msisdn-15550001"`+more+`}`), &r); problem != nil {
		w.Fatal(problem)
	}
	return r
}

// open returns a session's ref.
func (w *world) open(more string) string {
	w.Helper()
	session, err := w.Open(w.Context(), w.request(more), urgent)
	if err != nil {
		w.Fatal(err)
	}
	return session.Ref
}

var urgent = sbi.Header{{Name: sbi.HeaderMessagePriority, Value: "2"}}

const inheritsUrgency = "3gpp-Sbi-Message-Priority:[2]"

// callback returns the path of a URI in the latest request for an action.
func (w *world) callback(action, attribute string) string {
	bodies := w.sent(action)
	_, rest, _ := strings.Cut(bodies[len(bodies)-1], `"`+attribute+`":"`+ownRoot)
	uri, _, _ := strings.Cut(rest, `"`)
	return uri
}

func (w *world) post(path, contentType, body string) *sbi.Message {
	header := append(sbi.Header{{Name: sbi.HeaderContentType, Value: contentType}}, urgent...)
	return w.served.ServeSBI(context.Background(), &sbi.Message{Method: "POST", Path: path, Header: header, Body: []byte(body)})
}

// deliver sends a downlink packet to the session that was opened last.
func (w *world) deliver(data string) *sbi.Message {
	return w.post(w.callback("sm-contexts", "dlNiddEndPoint")+"/deliver", "multipart/related; boundary=b",
		"--b\r\nContent-Type: application/json\r\n\r\n"+`{"mtData":{"contentId":"x"}}`+
			"\r\n--b\r\nContent-Type: application/vnd.3gpp.5gnas\r\nContent-Id: x\r\n\r\n"+data+"\r\n--b--\r\n")
}

// expect checks that the text of a value has each of some texts, or lacks it where that starts with "!".
func (w *world) expect(value any, texts ...string) {
	w.Helper()
	text := fmt.Sprint(value)
	switch v := value.(type) {
	case *sbi.Message:
		text = fmt.Sprintf("status=%d %v %s", v.Status, v.Header, v.Body)
	case *smf.Session:
		data, _ := json.Marshal(v)
		text = string(data)
	case error:
		if _, ok := errors.AsType[*sbi.Problem](v); !ok {
			w.Errorf("%v is not a Problem", v)
		}
	}
	for _, want := range texts {
		if bare, lacks := strings.CutPrefix(want, "!"); strings.Contains(text, bare) == lacks {
			w.Errorf("want %s in %s", want, text)
		}
	}
}
