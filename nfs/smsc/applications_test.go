package smsc_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers/legacy"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	ann, annNumber = "imsi-001010000000001", "+15550100001"
	ben, benNumber = "imsi-001010000000002", "+15550100002"
)

// world is a centre in a bubble of fake time, with two phones behind a mock SMSF,
// and the applications "alerts" (7000) and "other" (8000). Every HTTP exchange is
// checked against the OpenAPI file.
type world struct {
	*testing.T
	*smsc.Centre
	options  smsc.Options
	network  *nftest.Network
	smsf     *nftest.Peers
	registry *prometheus.Registry
	client   *http.Client
	token    string
	hook     *webhook
	// reference is the phones' last TP-MR.
	reference *uint8
}

type adjustment = func(o *smsc.Options, alerts *smsc.Application)

func inWorld(t *testing.T, test func(*world), adjust ...adjustment) {
	t.Parallel()
	new(fasthttp.ResponseHeader).Header() // starts a goroutine that never ends, so not in the bubble
	specification(t)
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { time.Sleep(time.Minute) }) // fasthttp's cleaners end after a sleep
		w := &world{T: t, network: new(nftest.Network), smsf: new(nftest.Peers), token: "alerts-token", reference: new(uint8)}
		w.client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true,
			DialContext: func(ctx context.Context, _, address string) (net.Conn, error) { return w.network.Dial(ctx, address) }}}
		w.hook = w.newWebhook()
		w.smsf.Answer("/send-mt-sms", nftest.Report("02 00"))
		o := &w.options
		o.InstanceID, o.APIRoot = "5a7c1f0e-0000-4000-8000-0000000000c1", sbi.APIRoot{Scheme: "http", Authority: "centre.test"}
		o.Outgoing, o.Store, o.MCC, o.MNC, o.MPS = w.smsf, store.NewMemory(), "001", "01", 3
		o.NoUDM, o.DialPlan = func() bool { return true }, smsc.DialPlan{CountryCode: "1"}
		o.Subscribers = []smsc.Subscriber{{SUPI: ann, Number: annNumber[1:]}, {SUPI: ben, Number: benNumber[1:]}}
		o.Applications = smsc.ApplicationOptions{Dial: w.network.Dial, Accounts: []smsc.Application{
			{ID: "alerts", Token: w.token, Password: "secret", Numbers: []string{"7000", "+15550107000", "Bank"}, HighestPriority: 8, Webhook: w.hook.url},
			{ID: "other", Token: "other-token", Password: "secret2", Numbers: []string{"8000"}, HighestPriority: 24},
		}}
		for _, f := range adjust {
			f(o, &o.Applications.Accounts[0])
		}
		w.start()
		test(w)
	})
}

func noWebhook(_ *smsc.Options, a *smsc.Application) { a.Webhook = "" }

func (w *world) start() {
	w.registry = prometheus.NewRegistry()
	w.options.Registerer, w.options.Applications.HTTP, w.options.Applications.SMPP = w.registry, w.network.Listen(), w.network.Listen()
	var err error
	w.Centre, err = smsc.New(w.options)
	w.must(err)
	w.Cleanup(w.Close)
}

func (w *world) restart() {
	w.Close()
	w.start()
}

// anotherNode joins a store that sharedStore has made.
func (w *world) anotherNode() *world {
	node := *w
	node.options.InstanceID = strings.Replace(w.options.InstanceID, "c1", "c2", 1)
	node.start()
	return &node
}

type shared struct{ store.Batcher }

func (shared) Shared() bool { return true }

func sharedStore(o *smsc.Options, _ *smsc.Application) { o.Store = shared{store.AsBatcher(o.Store)} }

func (w *world) as(token string) *world {
	other := *w
	other.token = token
	return &other
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) equal(what string, got, want any) {
	w.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		w.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (w *world) switchOff(supi string) {
	w.smsf.Answer(supi+"/send-mt-sms", nftest.Refusal(504, sbi.CauseUENotReachable))
}

// switchOn returns the number of attempts that had failed.
func (w *world) switchOn(supi string) (before int) {
	before = len(w.delivered(supi))
	w.smsf.Answer(supi+"/send-mt-sms", nftest.Report("02 00"))
	w.must(w.Alert(w.Context(), supi))
	sleep(time.Second)
	return before
}

// delivered returns each SMS-DELIVER that was sent toward a phone.
func (w *world) delivered(supi string) (all []*sms.Deliver) {
	w.Helper()
	synctest.Wait()
	for _, call := range w.smsf.Calls(supi + "/send-mt-sms") {
		_, text := nftest.Parts(w.T, call)
		octets, _ := hex.DecodeString(text)
		rp, err := sms.DecodeRP(octets)
		w.must(err)
		tpdu, err := rp.DecodeTPDU()
		w.must(err)
		all = append(all, tpdu.(*sms.Deliver))
	}
	return all
}

// textsOf joins segments as a phone does.
func textsOf(all []*sms.Deliver) (texts []string) {
	var phone sms.Reassembler
	for _, d := range all {
		if parts := phone.Add(d.Originator, d.UserData); parts != nil {
			texts = append(texts, sms.JoinText(parts))
		}
	}
	return texts
}

// fromPhone submits user data, and returns the cause of a refusal or 0.
func (w *world) fromPhone(supi, to string, u sms.UserData) sms.RPCause {
	w.Helper()
	*w.reference++
	destination, _ := sms.ParseAddress(to)
	tpdu, err := (&sms.Submit{Reference: *w.reference, Destination: destination, UserData: u}).Encode()
	w.must(err)
	rpdu := fmt.Sprintf("00 07 00 03912143 %02x %s", len(tpdu), hex.EncodeToString(tpdu))
	resp := w.ServeSBI(w.Context(), nftest.Post(sbi.OpIWMSCSendSMS.Path(supi), nftest.SmsData, rpdu))
	if sbi.ProblemOf(resp).Cause == "SERVICE_CENTRE_CONGESTION" {
		return sms.RPCongestion // as the SMSF tells the phone
	}
	_, text := nftest.Parts(w.T, resp)
	octets, _ := hex.DecodeString(text)
	rp, err := sms.DecodeRP(octets)
	w.must(err)
	synctest.Wait()
	return rp.Cause
}

func (w *world) textFrom(supi, to, text string) {
	w.Helper()
	parts, err := sms.SplitText(text, uint16(*w.reference))
	w.must(err)
	for _, part := range parts {
		w.equal("the cause", w.fromPhone(supi, to, part), sms.RPCause(0))
	}
}

// events returns the count of sbiproxy_smsc_application_events_total for an outcome.
func (w *world) events(outcome string) (sum float64) {
	families, err := w.registry.Gather()
	w.must(err)
	for _, family := range families {
		for _, metric := range family.Metric {
			if family.GetName() == "sbiproxy_smsc_application_events_total" && metric.Label[1].GetValue() == outcome {
				sum += metric.Counter.GetValue()
			}
		}
	}
	return sum
}

var loadSpecification = sync.OnceValues(func() (*openapi3.T, error) {
	doc, err := openapi3.NewLoader().LoadFromFile("internal/httpapi/openapi.yaml")
	if err != nil {
		return nil, err
	}
	// Users' tools must accept an attribute that is added later, and these tests must not.
	for _, name := range []string{"Message", "MessageEvent", "StatusEvent"} {
		doc.Components.Schemas[name].Value.AdditionalProperties.Has = new(false)
	}
	doc.Servers = nil
	return doc, doc.Validate(context.Background())
})

func specification(t *testing.T) *openapi3.T {
	doc, err := loadSpecification()
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

var router = sync.OnceValue(func() *legacy.Router {
	doc, _ := loadSpecification()
	r, _ := legacy.NewRouter(doc)
	return r.(*legacy.Router)
})

// object has the attributes of every body of the API.
type object struct {
	Type, ID, From, To, Text, Reason, Ack, Next, Cause string
	Status                                             any
	Data                                               []byte
	Segments, Priority, DestinationPort, SourcePort    int
	Incomplete                                         bool
	SendAt, ValidUntil                                 time.Time
	Messages, Events                                   []object
	header                                             http.Header
	raw                                                string
}

// call expects a status, and lets all happen that follows. The header is names and values.
func (w *world) call(status int, method, path, body string, header ...string) object {
	w.Helper()
	defer synctest.Wait()
	return w.exchange(status, method, path, body, header...)
}

// post returns the ID. Several goroutines may call it at once.
func (w *world) post(body string, header ...string) string {
	return w.exchange(202, "POST", "/v1/messages", body, header...).ID
}

func (w *world) exchange(status int, method, path, body string, header ...string) (o object) {
	w.Helper()
	newRequest := func() *http.Request {
		req, err := http.NewRequest(method, "http://"+w.options.Applications.HTTP.Addr().String()+path, strings.NewReader(body))
		w.must(err)
		req.Header.Set("Content-Type", "application/json")
		req.Header.Set("Authorization", "Bearer "+w.token)
		for pair := range slices.Chunk(header, 2) {
			req.Header.Set(pair[0], pair[1])
		}
		req.Host = req.Header.Get("Host")
		return req
	}
	resp, err := w.client.Do(newRequest())
	w.must(err)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	w.must(err)
	if resp.StatusCode != status {
		w.Fatalf("%s %s %.200s: got %d %s, want %d", method, path, body, resp.StatusCode, answer, status)
	}
	if route, variables, err := router().FindRoute(newRequest()); err == nil {
		options := &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, IncludeResponseStatus: true}
		input := &openapi3filter.RequestValidationInput{Request: newRequest(), PathParams: variables, Route: route, Options: options}
		if status < 300 {
			w.must(openapi3filter.ValidateRequest(w.Context(), input))
		}
		w.must(openapi3filter.ValidateResponse(w.Context(), &openapi3filter.ResponseValidationInput{
			RequestValidationInput: input, Status: status, Header: resp.Header, Body: io.NopCloser(bytes.NewReader(answer)), Options: options}))
	} else if status < 300 {
		w.Fatalf("the OpenAPI file lacks %s %s", method, path)
	}
	_ = json.Unmarshal(answer, &o)
	o.header, o.raw = resp.Header, string(answer)
	return o
}

func (w *world) send(to, text string, attributes ...string) object {
	w.Helper()
	quoted, _ := json.Marshal(text)
	return w.call(202, "POST", "/v1/messages", fmt.Sprintf(`{%s}`, strings.Join(append(attributes, `"to":"`+to+`","text":`+string(quoted)), ",")))
}

func (w *world) statusOf(id string) any {
	w.Helper()
	return w.call(200, "GET", "/v1/messages/"+id, "").Status
}

// webhook is a net/http server that records each call.
type webhook struct {
	url    string
	mu     sync.Mutex
	calls  []object
	answer atomic.Pointer[func(object) int]
}

func (w *world) newWebhook() *webhook {
	listener := w.network.Listen()
	h := &webhook{url: "http://" + listener.Addr().String() + "/sms"}
	h.answerWith(204)
	server := &http.Server{Handler: http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		event, generic := object{header: r.Header, raw: string(body)}, any(nil)
		_, _ = json.Unmarshal(body, &event), json.Unmarshal(body, &generic)
		if err := specification(w.T).Components.Schemas["Event"].Value.VisitJSON(generic); err != nil {
			w.Errorf("%s: %v", body, err)
		}
		h.mu.Lock()
		h.calls = append(h.calls, event)
		h.mu.Unlock()
		rw.WriteHeader((*h.answer.Load())(event))
	})}
	go func() { _ = server.Serve(listener) }()
	w.Cleanup(func() { server.Close() })
	return h
}

func (h *webhook) answerWith(status int) { h.answer.Store(new(func(object) int { return status })) }

// take returns the calls since it was last called.
func (h *webhook) take() (calls []object) {
	synctest.Wait()
	h.mu.Lock()
	defer h.mu.Unlock()
	calls, h.calls = h.calls, nil
	return calls
}

func each[T any](objects []object, f func(object) T) (values []T) {
	for _, o := range objects {
		values = append(values, f(o))
	}
	return values
}

func texts(objects []object) []string { return each(objects, func(o object) string { return o.Text }) }
func ids(objects []object) []string   { return each(objects, func(o object) string { return o.ID }) }
