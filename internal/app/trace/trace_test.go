package trace

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/proxy"
	"github.com/sbiproxy/sbiproxy/routing"
)

const (
	supi = "imsi-001010000000001"
	gpsi = "msisdn-15550100001"
	// helloSubmit is CP-DATA / RP-DATA / SMS-SUBMIT with the text "hello".
	helloSubmit = "09011a000100049121436511" + "0100089121436587000005e8329bfd06"
)

// bench stands in for the proxy: it holds the tracer and reports hops to it.
type bench struct {
	*Recorder
	clock  *clock.Fake
	tracer proxy.Tracer
}

func tracing(request Request) *bench {
	b := &bench{clock: clock.NewFake()}
	b.Recorder = NewRecorder(func(t proxy.Tracer) { b.tracer = t }, b.clock, zap.NewNop())
	request.Duration = time.Minute
	b.Start(request)
	return b
}

func only(id string) Request { return Request{Subscribers: []string{id}} }

// offer plays the arrival of a request and then the given hops, if it is wanted.
func (b *bench) offer(req *sbi.Message, hops ...proxy.Event) bool {
	route := sbi.Classify(req.Method, req.Path)
	if !b.tracer.Wants(req, route) {
		return false
	}
	for _, hop := range append([]proxy.Event{{Kind: proxy.Arrived, Message: req}}, hops...) {
		hop.At, hop.Route, hop.Agent = b.clock.Now(), route, "AMF"
		b.tracer.Record(hop)
	}
	return true
}

func (b *bench) json() string {
	text, _ := json.Marshal(b.Snapshot(0))
	return string(text)
}

func withPart(path, document, mediaType string, part []byte) *sbi.Message {
	contentType, body := multipart.Write([]byte(document), multipart.Binary{ContentType: mediaType, ContentID: "p", Data: part})
	return &sbi.Message{Method: "POST", Path: path, Header: sbi.Header{{Name: sbi.HeaderContentType, Value: contentType}}, Body: body}
}

func uplinkSMS(id string) *sbi.Message {
	pdu, _ := hex.DecodeString(helloSubmit)
	pdu[2], pdu[11] = byte(len(pdu)-3), byte(len(pdu)-12)
	return withPart(sbi.OpUplinkSMS.Path(id), `{"smsPayload":{"contentId":"p"}}`, sbi.MediaSMS, pdu)
}

func smsf(n int) *routing.Spec {
	return &routing.Spec{NFType: "SMSF", ID: sbi.ProducerID{Instance: fmt.Sprintf("5a7c1f0e-0000-4000-8000-%012d", n)}}
}

func TestLadderShowsEachHopWithItsReason(t *testing.T) {
	b, req, ok := tracing(only(supi)), uplinkSMS(supi), &sbi.Message{Status: 200}
	redirect := &sbi.Message{Status: 307, Header: sbi.Header{{Name: "location", Value: "http://smsf2:80/x"}}}
	b.offer(req,
		proxy.Event{Kind: proxy.Sent, Message: req, Peer: smsf(1), Reason: "by hash", Queued: 2500 * time.Microsecond},
		proxy.Event{Kind: proxy.Returned, Message: redirect, Peer: smsf(1)},
		proxy.Event{Kind: proxy.Sent, Message: req, Peer: smsf(2), Reason: "redirected"},
		proxy.Event{Kind: proxy.Failed, Peer: smsf(2), Reason: "reset\n12:00 forged\x1b[2J"},
		proxy.Event{Kind: proxy.Answered, Message: ok})
	want := `Tracing imsi-001010000000001 until 12:01:00
              AMF             sbiproxy        SMSF 5a7c..0001 SMSF 5a7c..0002
12:00:00.000  |-------------->|               |               |  sendsms  CP-DATA / RP-DATA / SMS-SUBMIT
12:00:00.000  |               |-------------->|               |  sendsms  CP-DATA / RP-DATA / SMS-SUBMIT  (by hash; queued 2.5 ms)
12:00:00.000  |               |<..............|               |  307 Temporary Redirect  (to smsf2)
12:00:00.000  |               |------------------------------>|  sendsms  CP-DATA / RP-DATA / SMS-SUBMIT  (redirected)
12:00:00.000  |               |<..............................|  no answer  (reset?12:00 forged?[2J)
12:00:00.000  |<..............|               |               |  200 OK
`
	if got := b.Snapshot(0).Ladder(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestOnlyTheSubscribersRequestsAreWanted(t *testing.T) {
	const nai = "nai-ann@example.net"
	b := tracing(Request{Subscribers: []string{supi, nai}})
	correlated := func(value string) sbi.Header { return sbi.Header{{Name: sbi.HeaderCorrelationInfo, Value: value}} }
	for _, c := range []struct {
		req  sbi.Message
		want bool
	}{
		{sbi.Message{Path: "/nudm-sdm/v2/" + supi + "/sms-data"}, true},
		{sbi.Message{Path: "/nudm-sdm/v2/nai-ann%40example.net"}, true},
		{sbi.Message{Path: "/nnrf-disc/v1/nf-instances?supi=" + supi + "&x=1"}, true},
		{sbi.Message{Path: "/x", Header: correlated("msisdn-1; " + supi)}, true},
		{sbi.Message{Path: "/x", Body: []byte(`{"supi": "` + supi + `"}`)}, true},
		{sbi.Message{Path: sbi.OpDeliverDownlink.Path(supi + "~1a2b")}, true},
		{sbi.Message{Path: "/scp-callback/v1/secret", Header: correlated(supi)}, false},
		{sbi.Message{Path: "/nudm-sdm/v2/" + supi + "0/sms-data"}, false},
		{sbi.Message{Path: "/x", Header: correlated(supi + "0")}, false},
		{sbi.Message{Path: "/x/%zz", Body: []byte(`{"supi": "` + supi + `0"}`)}, false},
	} {
		if got := b.offer(&c.req); got != c.want {
			t.Errorf("%s %v %s: wanted = %v", c.req.Path, c.req.Header, c.req.Body, got)
		}
	}
}

func TestTraceLearnsTheSubscribersOtherIDs(t *testing.T) {
	b := tracing(only(gpsi))
	create := &sbi.Message{Method: "POST", Path: sbi.OpCreateSMContext.Path(""),
		Body: []byte(`{"supi":"` + supi + `","niddInfo":{"gpsi":"` + gpsi + `"},"dlNiddEndPoint":"http://smf/nsmf-nidd/v1/pdu-sessions/session-7"}`)}
	created := &sbi.Message{Status: 201, Header: sbi.Header{{Name: "location", Value: "http://nef" + sbi.OpCreateSMContext.Path("") + "/context-9"}}}
	b.offer(create, proxy.Event{Kind: proxy.Answered, Message: created})

	// A request for somebody else, made on this subscriber's behalf, teaches nothing.
	other := uplinkSMS("imsi-001010000000002")
	other.Header.Add(sbi.HeaderCorrelationInfo, supi)
	b.offer(other)

	if got, want := b.Snapshot(0).Subscribers, []string{gpsi, supi, "session-7", "context-9"}; !slices.Equal(got, want) {
		t.Errorf("tracing %q, want %q", got, want)
	}
}

func TestTextIsHiddenUnlessAskedForAndCredentialsAlways(t *testing.T) {
	for _, show := range []bool{false, true} {
		b, req := tracing(Request{Subscribers: []string{supi}, ShowText: show}), uplinkSMS(supi)
		for _, name := range []string{sbi.HeaderAuthorization, sbi.HeaderAccessToken, "3gpp-sbi-source-nf-client-credentials"} {
			req.Header.Add(name, "s3cret")
		}
		req.Path += "?access_token=s3cret"
		req.Header.Add("x-callback", "https://me:s3cret@af.example/in?api_key=s3cret")
		b.offer(req)
		b.offer(withPart(sbi.OpDeliverUplink.Path(supi), `{"data":{"contentId":"p"}}`, sbi.MediaOctetStream, []byte{0xca, 0xfe, 0xba}))
		got := b.json()
		if strings.Contains(got, "hello") != show || strings.Contains(got, "ca fe ba") != show || strings.Contains(got, "s3cret") || !strings.Contains(got, "3 bytes") {
			t.Errorf("with ShowText %v: %s", show, got)
		}
	}
}

func TestTraceExpiresByItselfAndLeavesNoTracer(t *testing.T) {
	b := tracing(only(gpsi))
	b.clock.Advance(30 * time.Second)
	b.Start(Request{Subscribers: []string{supi}, Duration: time.Minute})
	b.offer(uplinkSMS(supi))
	b.clock.Advance(time.Minute - 1)
	if len(b.Snapshot(0).Events) != 1 {
		t.Fatal("the trace ended early, with the one that it replaced")
	}
	b.clock.Advance(1)
	if got := b.Snapshot(0); got.Active || len(got.Events) > 0 || b.tracer != nil || b.clock.Pending() > 0 {
		t.Errorf("after its time: %+v, with the tracer %v", got, b.tracer)
	}
}
