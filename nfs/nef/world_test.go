package nef_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testport"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	meter     = `"externalId":"m1@example.net"`
	meterGPSI = `"gpsi":"extid-m1@example.net"`
	meterSUPI = "imsi-001010000000001"
	fleet     = `"externalGroupId":"fleet@example.net"`
	inFleet   = `"extGroupId":"extgroupid-fleet@example.net"`
)

// world is an NEF between plain net/http mocks of an SMF and an application.
// Where the OpenAPI files are at hand, every message is checked against them.
type world struct {
	*testing.T
	*nef.NEF
	options  nef.Options
	clock    *nftest.SkippingClock
	registry *prometheus.Registry
	logs     *observer.ObservedLogs
	listen   func() net.Listener
	smf, app *mock
	// api is the URL of the application "app", and header goes with each request to it.
	api    string
	header http.Header
	client *http.Client
	specs  bool
}

func newWorld(t *testing.T, adjust ...func(*nef.Options)) *world {
	t.Parallel()
	w := &world{T: t, specs: openapitest.Available(t), client: &http.Client{Transport: &http.Transport{}}}
	w.listen = func() net.Listener { return testport.Listen(t) }
	outgoing := sbihttp.NewDirectClient()
	t.Cleanup(outgoing.Close)
	w.options.Outgoing = sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		if req.Header.Get(sbi.HeaderTargetAPIRoot) == "" {
			return nftest.ProxyError(400, sbi.CauseNFDiscoveryFailure)
		}
		return outgoing.ServeSBI(ctx, req)
	})
	// These run on real time, of which a mock on a busy machine may need any amount.
	w.options.NotifyTimeout, w.options.DeliverTimeout = time.Hour, time.Hour
	w.populate(adjust)
	return w
}

// populate starts the mocks and the NEF.
func (w *world) populate(adjust []func(*nef.Options)) {
	w.Cleanup(w.client.CloseIdleConnections)
	w.clock, w.header = nftest.NewSkippingClock(), http.Header{}
	w.smf, w.app = w.newMock(), w.newMock()
	core, logs := observer.New(zap.WarnLevel)
	o := &w.options
	o.InstanceID, o.SetID = "5a7c1f0e-0000-4000-8000-000000000001", "set1.nefset.5gc.mnc001.mcc001"
	o.APIRoot = sbi.APIRoot{Scheme: "http", Authority: "nef.example.net"}
	o.Store, o.Clock, o.Logger, w.logs = store.NewMemory(), w.clock, zap.New(core), logs
	for _, f := range adjust {
		f(o)
	}
	w.start()
}

// start runs a new NEF on the same store. It is a restart after Close, and
// otherwise another member of the set.
func (w *world) start() {
	listener := w.listen()
	w.registry = prometheus.NewRegistry()
	w.options.Listener, w.options.Registerer = listener, w.registry
	var err error
	if w.NEF, err = nef.New(w.options); err != nil {
		w.Fatal(err)
	}
	w.api = "http://" + listener.Addr().String() + "/3gpp-nidd/v1/app"
	w.Cleanup(w.Close)
}

func (w *world) restart() {
	w.Close()
	w.start()
}

// request is what a mock has received.
type request struct {
	*sbi.Message
	at time.Time
}

// mock records requests and answers 204, or as it is told.
type mock struct {
	*httptest.Server
	mu       sync.Mutex
	requests []request
	handler  http.HandlerFunc
}

func (w *world) newMock() *mock {
	m := &mock{}
	m.Server = &httptest.Server{Listener: w.listen(), Config: new(http.Server)}
	m.Config.Handler = http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return // the NEF has closed in the middle of the request
		}
		req := request{&sbi.Message{Method: r.Method, Path: r.RequestURI, Header: headerOf(r.Header), Body: body}, w.clock.Now()}
		w.checkOutgoing(req.Message)
		m.mu.Lock()
		m.requests = append(m.requests, req)
		handler := m.handler
		m.mu.Unlock()
		if handler == nil {
			handler = status(http.StatusNoContent)
		}
		handler(rw, r)
	})
	m.Config.Protocols = new(http.Protocols)
	m.Config.Protocols.SetHTTP1(true)
	m.Config.Protocols.SetUnencryptedHTTP2(true)
	m.Start()
	w.Cleanup(m.Close)
	return m
}

func (w *world) checkOutgoing(req *sbi.Message) {
	switch {
	case !w.specs:
	case strings.HasPrefix(req.Path, "/nsmf-nidd/"), strings.HasPrefix(req.Path, "/nudm-sdm/"):
		openapitest.Request(w, req)
	case strings.HasPrefix(req.Path, "/status"):
		openapitest.Callback(w, "nnef-smcontext", "StatusNotify", req, nil)
	case strings.HasPrefix(req.Path, "/notify"):
		// The callback's own oneOf cannot be met: ManagePortNotification matches too.
		for attribute, schema := range map[string]string{`"data"`: "NiddUplinkDataNotification", `"status"`: "NiddConfigurationStatusNotification",
			`","deliveryStatus"`: "NiddDownlinkDataDeliveryStatusNotification"} {
			if bytes.Contains(req.Body, []byte("gmdResults")) {
				schema = "GmdNiddDownlinkDataDeliveryNotification"
			}
			if bytes.Contains(req.Body, []byte(attribute)) {
				openapitest.Schema(w, "TS29122_NIDD.yaml", schema, req.Body)
			}
		}
	}
}

func headerOf(h http.Header) (header sbi.Header) {
	for name, values := range h {
		for _, value := range values {
			header.Add(strings.ToLower(name), value)
		}
	}
	return header
}

func (m *mock) answer(handler http.HandlerFunc) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.handler = handler
}

func (m *mock) received() []request {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.requests)
}

func status(code int) http.HandlerFunc { return reply(code, "") }

func reply(code int, body string, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("content-type", sbi.MediaJSON)
		for pair := range slices.Chunk(header, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(code)
		fmt.Fprint(w, body)
	}
}

func asleepFor(seconds int) http.HandlerFunc {
	return reply(http.StatusGatewayTimeout, fmt.Sprintf(`{"status":504,"cause":"UE_NOT_REACHABLE","maxWaitingTime":%d}`, seconds))
}

// stall makes a mock keep each request until release is called, and then answer it.
func (w *world) stall(m *mock, then http.HandlerFunc) (release func()) {
	released := make(chan struct{})
	m.answer(func(rw http.ResponseWriter, r *http.Request) {
		<-released
		then(rw, r)
	})
	release = sync.OnceFunc(func() { close(released) })
	w.Cleanup(release)
	return release
}

// await returns a mock's requests once there are count, with the clock stopped.
func (w *world) await(m *mock, count int) []request { return w.awaitWhile(0, m, count) }

// awaitWhile moves the clock on in steps meanwhile.
func (w *world) awaitWhile(step time.Duration, m *mock, count int) []request {
	w.Helper()
	testenv.Eventually(w, fmt.Sprintf("a mock has %d requests", count), func() bool {
		if len(m.received()) >= count {
			return true
		}
		w.clock.Advance(step)
		return false
	})
	return m.received()
}

// settle waits, as time passes, until the NEF has nothing more to send or to tell.
func (w *world) settle() {
	w.Helper()
	testenv.Eventually(w, "the NEF is idle", func() bool {
		w.clock.Advance(time.Second)
		devices, _, err := w.List(w.Context(), "devices", "", "", 1000)
		text, _ := json.Marshal(devices)
		return err == nil && bytes.Count(text, []byte(`"bufferedPackets":0,"pendingNotifications":0,"pendingReleases":0`)) == len(devices)
	})
}

// call makes a request of the application's. A URL may be one that the NEF gave out before a restart.
func (w *world) call(method, url, body string) *sbi.Message {
	w.Helper()
	_, path, _ := strings.Cut(url, "/3gpp-nidd/")
	origin, _, _ := strings.Cut(w.api, "/3gpp-nidd/")
	r, err := http.NewRequest(method, origin+"/3gpp-nidd/"+path, strings.NewReader(body))
	if err != nil {
		w.Fatal(err)
	}
	r.Header.Set("content-type", sbi.MediaJSON)
	if method == http.MethodPatch && !strings.Contains(path, "deliveries") {
		r.Header.Set("content-type", sbi.MediaMergePatch)
	}
	for name, values := range w.header {
		r.Header[name] = values
	}
	r.Host = r.Header.Get("host")
	answer, err := w.client.Do(r)
	if err != nil {
		w.Fatal(err)
	}
	defer answer.Body.Close()
	resp := &sbi.Message{Status: answer.StatusCode, Header: headerOf(answer.Header)}
	resp.Body, _ = io.ReadAll(answer.Body)
	if req := (&sbi.Message{Method: method, Path: "/3gpp-nidd/" + path}); w.specs && resp.Status != 405 && !bytes.Contains(resp.Body, []byte("URI_STRUCTURE")) {
		openapitest.Response(w, req, resp)
	}
	return resp
}

// configure returns the URL of a new configuration with some attributes.
func (w *world) configure(attributes string) string {
	w.Helper()
	return w.expect(w.tryToConfigure(attributes), 201).Header.Get("location")
}

// send posts a downlink packet.
func (w *world) send(config, data, attributes string) *sbi.Message {
	w.Helper()
	return w.call("POST", config+"/downlink-data-deliveries", `{"data":"`+encoded(data)+`",`+attributes+`}`)
}

// buffer posts a packet for the meter that has to wait, and returns its URL.
func (w *world) buffer(config, data string, attributes ...string) string {
	w.Helper()
	return w.expect(w.send(config, data, strings.Join(append(attributes, meter), ",")), 201).Header.Get("location")
}

func encoded(data string) string { return base64.StdEncoding.EncodeToString([]byte(data)) }

// post makes a request of the SMF's.
func (w *world) post(uri, contentType, body string, header ...string) *sbi.Message {
	w.Helper()
	req := &sbi.Message{Method: "POST", Path: strings.TrimPrefix(uri, "http://nef.example.net"), Body: []byte(body)}
	for pair := range slices.Chunk(append(header, "content-type", contentType), 2) {
		req.Header.Add(pair[0], pair[1])
	}
	resp := w.ServeSBI(context.Background(), req)
	if w.specs && !strings.HasPrefix(req.Path, "/nef-callback/") {
		openapitest.Response(w, req, resp)
	}
	return resp
}

func (w *world) creation(supi string, session int, info, more string) string {
	return fmt.Sprintf(`{"supi":%q,"pduSessionId":%d,"dnn":"iot","snssai":{"sst":3},"nefId":"nef1","niddInfo":{%s},`+
		`"dlNiddEndPoint":"%s/nsmf-nidd/v1/pdu-sessions/%[1]s-%[2]d","notificationUri":"%[4]s/status"%s}`, supi, session, info, w.smf.URL, more)
}

func (w *world) create(body string, header ...string) *sbi.Message {
	w.Helper()
	return w.post("/nnef-smcontext/v1/sm-contexts", sbi.MediaJSON, body, header...)
}

// attach returns the URI of a new context of the meter's, with an optional smContextConfig.
func (w *world) attach(config ...string) string {
	w.Helper()
	more := ""
	for _, c := range config {
		more = `,"smContextConfig":{` + c + `}`
	}
	return w.expect(w.create(w.creation(meterSUPI, 5, meterGPSI, more)), 201).Header.Get("location")
}

func (w *world) release(context string) *sbi.Message {
	w.Helper()
	return w.post(context+"/release", sbi.MediaJSON, `{"cause":"PDU_SESSION_RELEASED"}`)
}

func (w *world) uplink(context, data string, header ...string) *sbi.Message {
	w.Helper()
	return w.postParts(context+"/deliver", "data", sbi.MediaOctetStream, data, header...)
}

func (w *world) postParts(uri, attribute, mediaType, data string, header ...string) *sbi.Message {
	w.Helper()
	return w.post(uri, `multipart/related; boundary=edge; type="application/json"`, "--edge\r\nContent-Type: application/json\r\n\r\n"+
		`{"`+attribute+`":{"contentId":"x"}}`+"\r\n--edge\r\nContent-Type: "+mediaType+"\r\nContent-Id: x\r\n\r\n"+data+"\r\n--edge--\r\n", header...)
}

// expect checks a response's status, and that its body holds some texts.
func (w *world) expect(resp *sbi.Message, status int, texts ...string) *sbi.Message {
	w.Helper()
	if resp.Status != status {
		w.Fatalf("got %d, want %d: %s", resp.Status, status, resp.Body)
	}
	w.holds(resp.Body, texts...)
	return resp
}

// holds checks that a body has each text, or lacks it where that starts with "!".
func (w *world) holds(body []byte, texts ...string) {
	w.Helper()
	for _, text := range texts {
		if bare, lacks := strings.CutPrefix(text, "!"); bytes.Contains(body, []byte(bare)) == lacks {
			w.Errorf("want %s in %s", text, body)
		}
	}
}

func (w *world) equal(what string, got, want any) {
	w.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		w.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// binaryPart reads a message as the standard library does.
func binaryPart(m *sbi.Message) string {
	_, params, _ := mime.ParseMediaType(m.Header.Get("content-type"))
	reader := multipart.NewReader(bytes.NewReader(m.Body), params["boundary"])
	var data []byte
	for part, err := reader.NextPart(); err == nil; part, err = reader.NextPart() {
		data, _ = io.ReadAll(part)
	}
	return string(data)
}

// packets returns the data of the Delivers among some requests.
func packets(requests []request) (data []string) {
	for _, r := range requests {
		if strings.HasSuffix(r.Path, "/deliver") {
			data = append(data, binaryPart(r.Message))
		}
	}
	return data
}

// told returns each notification's uplink data, or its deliveryStatus or status.
func told(requests []request) (news []string) {
	for _, r := range requests {
		var note struct {
			Data                   []byte
			DeliveryStatus, Status string
		}
		_ = json.Unmarshal(r.Body, &note) // what is unreadable shows as empty
		news = append(news, string(note.Data)+note.DeliveryStatus+note.Status)
	}
	return news
}

// counted returns the sum of a metric's samples that have some label values.
func (w *world) counted(name string, values ...string) (sum float64) {
	families, _ := w.registry.Gather()
	for _, family := range families {
		for _, sample := range family.GetMetric() {
			matches := 0
			for _, label := range sample.GetLabel() {
				if slices.Contains(values, label.GetValue()) {
					matches++
				}
			}
			if family.GetName() == "sbiproxy_nef_"+name && matches == len(values) {
				sum += sample.GetCounter().GetValue()
			}
		}
	}
	return sum
}
