package h2

import (
	"bytes"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestMalformedRequestIsResetAndTheConnectionGoesOn(t *testing.T) {
	for name, fields := range map[string][]string{
		"upper-case name":        requestFields("X-A", "1"),
		"space in a name":        requestFields("x a", "1"),
		"colon in a name":        requestFields("x:a", "1"),
		"non-ASCII name":         requestFields("x-é", "1"),
		"empty name":             requestFields("", "1"),
		"line feed in a value":   requestFields("x-a", "1\nx-b: 2"),
		"return in a long value": requestFields("x-a", "0123456789\r0123456789"),
		"NUL in a value":         requestFields("x-a", "1\x002"),
		"DEL in a value":         requestFields("x-a", "0123456\x7f89"),
		"leading space":          requestFields("x-a", " 1"),
		"trailing tab":           requestFields("x-a", "1\t"),
		"connection":             requestFields("connection", "close"),
		"transfer-encoding":      requestFields("transfer-encoding", "chunked"),
		"te":                     requestFields("te", "gzip"),
		"signed length":          requestFields("content-length", "+0"),
		"huge length":            requestFields("content-length", "99999999999999999999"),
		"two lengths":            requestFields("content-length", "1", "content-length", "0"),
		"length and no body":     requestFields("content-length", "1"),
		"status":                 requestFields(":status", "200"),
		"unknown pseudo-header":  requestFields(":protocol", "websocket"),
		"second path":            requestFields(":path", "/"),
		"late pseudo-header":     requestFields("x-a", "1", ":authority", "a"),
		"space in the authority": requestFields(":authority", "a b"),
		"no method":              {":scheme", "http", ":path", "/"},
		"space in the method":    {":method", "GET /", ":scheme", "http", ":path", "/"},
		"no scheme":              {":method", "GET", ":path", "/"},
		"relative path":          {":method", "GET", ":scheme", "http", ":path", "a"},
		"space in the path":      {":method", "GET", ":scheme", "http", ":path", "/ HTTP/1.1"},
		"asterisk for GET":       {":method", "GET", ":scheme", "http", ":path", "*"},
		"CONNECT with a path":    {":method", "CONNECT", ":authority", "a:1", ":path", "/"},
	} {
		t.Run(name, func(t *testing.T) {
			p := pipeTo(t, ServerOptions{}, echo)
			p.headers(1, true, fields...)
			p.headers(3, true, fields...) // now from the compression table
			p.request(5, true, "te", "trailers", "x-a", "1\t2 é")
			p.expect("RST_STREAM 1 PROTOCOL_ERROR", "RST_STREAM 3 PROTOCOL_ERROR", "HEADERS 5 200 end")
		})
	}
}

func TestBodyMustMatchContentLength(t *testing.T) {
	p := pipeTo(t, ServerOptions{}, echo)
	for i, size := range []int{4, 6, 5} {
		p.request(uint32(2*i+1), false, "content-length", "5")
		p.body(uint32(2*i+1), true, pattern(size))
	}
	p.expect("RST_STREAM 1 PROTOCOL_ERROR", "RST_STREAM 3 PROTOCOL_ERROR", "HEADERS 5 200", "DATA 5 5 end")
}

func TestPaddingPriorityAndTrailersAreNoPartOfTheRequest(t *testing.T) {
	h := newHolder()
	p := pipeTo(t, ServerOptions{}, h.serve)
	block := p.encode(requestFields("host", "there", "x-a", "1")...)
	p.must(p.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: block[:5], PadLength: 9, Priority: http2.PriorityParam{Weight: 7}}))
	p.must(p.WriteContinuation(1, true, block[5:]))
	p.must(p.WriteDataPadded(1, false, []byte("body"), make([]byte, 200)))
	p.headers(1, true, "x-trailer", "1")
	s := await(t, h.streams)
	defer s.Respond(nil, false)
	if r := s.Request; string(r.Body) != "body" || r.Authority != "there" || !slices.Equal(r.Header, sbi.Header{{Name: "x-a", Value: "1"}}) {
		t.Errorf("got %+v", r)
	}
}

func TestResponseToHeadHasNoBody(t *testing.T) {
	p := pipeTo(t, ServerOptions{}, func(s *Stream) {
		s.Request.Method = "GET" // the handler may
		s.Respond(&sbi.Message{Status: 200, Body: []byte("body")}, false)
	})
	p.headers(1, true, ":method", "HEAD", ":scheme", "http", ":path", "/")
	p.expect("HEADERS 1 200 end")
}

func TestExpectContinueIsAnswered(t *testing.T) {
	server := startServer(t, plain, ServerOptions{}, echo)
	req, _ := http.NewRequest("POST", plain.url(server.addr), bytes.NewReader(pattern(10)))
	req.Header.Set("Expect", "100-continue")
	resp, err := plain.httpClient(t).Do(req)
	if err != nil || resp.StatusCode != 200 {
		t.Fatal(resp, err)
	}
	resp.Body.Close()
}

func TestBodyLimitIsExact(t *testing.T) {
	const limit = 40000
	for _, announced := range []bool{true, false} {
		for size, want := range map[int]string{limit - 1: "200", limit: "200", limit + 1: "413 end"} {
			p := pipeTo(t, ServerOptions{MaxBody: limit}, echo)
			if announced {
				p.request(1, false, "content-length", strconv.Itoa(size))
			} else {
				p.request(1, false)
			}
			p.body(1, true, pattern(size))
			p.expect("HEADERS 1 " + want)
		}
	}
}

func TestRestOfARefusedUploadIsDeclinedAndTolerated(t *testing.T) {
	p := pipeTo(t, ServerOptions{MaxBody: 10}, echo)
	p.request(1, false, "content-length", "1000000")
	p.expect("HEADERS 1 413 end", "RST_STREAM 1 NO_ERROR")
	p.body(1, false, pattern(1000000))
	p.headers(1, true, "x-trailer", "1")
	p.request(3, true, "x-trailer", "1")
	p.expect("HEADERS 3 200 end")
}

func TestHeaderLimitIsExact(t *testing.T) {
	const limit = 40000
	const others = len(":methodPOST:schemehttp:path/x-a") + 4*fieldOverhead
	p := pipeTo(t, ServerOptions{MaxHeaderBytes: limit}, echo)
	p.request(1, true, "x-a", strings.Repeat("a", limit-others+1))
	p.request(3, true, "x-a", strings.Repeat("a", limit-others))
	p.request(5, true, "x-a", strings.Repeat("a", limit-others-1))
	p.expect("HEADERS 1 431 end", "HEADERS 3 200 end", "HEADERS 5 200 end")
}

func TestStreamLimitIsExact(t *testing.T) {
	p := pipeTo(t, ServerOptions{MaxStreams: 2}, echo)
	p.request(1, false)
	p.request(3, false)
	p.request(5, false)
	p.expect("RST_STREAM 5 REFUSED_STREAM")
	p.body(1, true, nil)
	p.request(7, true)
	p.expect("HEADERS 1 200 end", "HEADERS 7 200 end")
}

func TestHandlerLearnsOfResetAndOfLoss(t *testing.T) {
	h := newHolder()
	p := pipeTo(t, ServerOptions{}, h.serve)
	p.request(1, true)
	p.request(3, true)
	p.must(p.WriteRSTStream(1, http2.ErrCodeCancel))
	if token := await(t, h.cancelled); token != 1 {
		t.Errorf("cancelled %d", token)
	}
	await(t, h.streams).Respond(&sbi.Message{Status: 200}, false)
	p.settle()
	p.socket.Close()
	if token := await(t, h.cancelled); token != 3 {
		t.Errorf("cancelled %d", token)
	}
	await(t, h.streams).Respond(nil, false)
}

func TestCancelledRequestsThatTheHandlerKeepsAreBounded(t *testing.T) {
	h := newHolder()
	p := pipeTo(t, ServerOptions{MaxStreams: 2}, h.serve)
	for id := uint32(1); id <= 9; id += 2 {
		p.request(id, true)
		p.must(p.WriteRSTStream(id, http2.ErrCodeCancel))
	}
	p.expect("RST_STREAM 9 REFUSED_STREAM")
	for range 4 {
		await(t, h.streams).Respond(nil, false)
	}
	p.request(11, true)
	await(t, h.streams).Respond(nil, false)
	p.expect("RST_STREAM 11 INTERNAL_ERROR")
}

func TestOnlyUrgentRequestsUseTheReserve(t *testing.T) {
	budget := NewBudget(800_000)
	p := pipeTo(t, ServerOptions{Budget: budget}, echo)
	if !budget.Take(700_000, false) || budget.Take(1, false) {
		t.Fatal("ordinary traffic does not end at seven eighths")
	}
	defer budget.Give(700_000)
	p.request(1, true)
	p.request(3, false, "x-urgent", "1")
	p.body(3, true, pattern(500))
	p.expect("HEADERS 1 503 end", "HEADERS 3 200", "DATA 3 500 end")
	p.request(5, false, "x-urgent", "1")
	p.body(5, true, pattern(100_001))
	p.expect("HEADERS 5 503 end")
}

func TestUnfinishedUploadsOfOnePeerLeaveBudgetForOthers(t *testing.T) {
	budget := NewBudget(4 << 20)
	hog := pipeTo(t, ServerOptions{Budget: budget}, echo)
	for id := uint32(1); id < 100; id += 2 {
		hog.request(id, false, "x-urgent", "a lie")
		hog.body(id, false, pattern(200_000))
	}
	hog.skipTo("HEADERS 99 503")
	other := pipeTo(t, ServerOptions{Budget: budget}, echo)
	other.request(1, false)
	other.body(1, true, pattern(500_000))
	other.expect("HEADERS 1 200")
	hog.socket.Close()
	other.socket.Close()
	testenv.Eventually(t, "the budget is whole", func() bool { return budget.Used() == 0 })
}
