package proxy

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func (r *rig) dial() net.Conn {
	r.t.Helper()
	conn, err := net.Dial("tcp", r.root.Authority)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { conn.Close() })
	return conn
}

// sendHTTP1 writes a request as it is given, and has net/http read the response.
func sendHTTP1(t *testing.T, conn net.Conn, text string) *sbi.Message {
	t.Helper()
	go func() { _, _ = io.WriteString(conn, text) }()
	return readHTTP1Response(t, conn)
}

func readHTTP1Response(t *testing.T, conn net.Conn) *sbi.Message {
	t.Helper()
	reader := bufio.NewReader(conn)
	resp, err := http.ReadResponse(reader, nil)
	for err == nil && resp.StatusCode == http.StatusContinue {
		resp.Body.Close()
		resp, err = http.ReadResponse(reader, nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	m := &sbi.Message{Status: resp.StatusCode}
	for name, values := range resp.Header {
		for _, value := range values {
			m.Header.Add(strings.ToLower(name), value)
		}
	}
	m.Body, _ = io.ReadAll(resp.Body)
	return m
}

func post(body string, lines ...string) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: scp\r\n%s\r\n\r\n%s", sbi.OpUplinkSMS.Path(supi(1)), strings.Join(lines, "\r\n"), body)
}

func sized(n int) string { return post(strings.Repeat("x", n), fmt.Sprint("Content-Length: ", n)) }

func chunked(n int) string {
	return post(fmt.Sprintf("1\r\nx\r\n%x\r\n%s\r\n0\r\n\r\n", n-1, strings.Repeat("x", n-1)), "Transfer-Encoding: chunked")
}

func TestHTTP1CrossesUnchangedButForItsHopHeaders(t *testing.T) {
	const date = "Tue, 04 Feb 2020 08:49:37 GMT"
	p := newProducer(t, 1)
	answer := response(200, "date", date, "x-twice", "1", "x-twice", "2", "server", "SMSF-1")
	answer.Body = []byte("\x00body")
	p.always(answer)
	conn := newRig(t, nil, p).dial()
	for range 2 {
		resp := sendHTTP1(t, conn, post("abc", "Content-Length: 3", "X-Twice: a", "Cookie: a=1", "x-twice: b", "Cookie: b",
			"Connection: keep-alive, X-Hop", "X-Hop: 1", "Upgrade: h2c", "Expect: 100-continue", "TE: gzip"))
		resp.Header.Del(sbi.HeaderProducerID)
		resp.Header.Del(sbi.HeaderTargetAPIRoot)
		resp.Header.Del("content-length")
		if !sameFields(resp.Header, answer.Header) || !bytes.Equal(resp.Body, answer.Body) {
			t.Errorf("the consumer got %q %q", resp.Header, resp.Body)
		}
		want := header("x-twice", "a", "x-twice", "b", "cookie", "a=1; b", "via", testVia) // net/http joins cookies
		if got := p.last(t); !sameFields(got.Header, want) || string(got.Body) != "abc" {
			t.Errorf("the producer got %q %q", got.Header, got.Body)
		}
	}
	p.always(response(204))
	resp := sendHTTP1(t, conn, "GET /nsmsf-sms/v2/a/../b%2F?x=%5B HTTP/1.1\r\nHost: scp\r\n\r\n")
	wantHeader(t, resp, "date")
	wantHeader(t, resp, "content-type")
	if got := p.last(t).Path; got != "/nsmsf-sms/v2/a/../b%2F?x=%5B" {
		t.Errorf("the path became %s", got)
	}
}

func TestMalformedHTTP1GetsAProblem(t *testing.T) {
	p := newProducer(t, 1)
	r := newRig(t, nil, p)
	for _, text := range []string{
		post("", "Content-Length: x"), post("", "Bad Name: 1"), post("", "X: a\x00b"), post("zz\r\n", "Transfer-Encoding: chunked"),
		"GET /a\x01b HTTP/1.1\r\nHost: scp\r\n\r\n",
	} {
		wantOwnProblem(t, sendHTTP1(t, r.dial(), text), 400, sbi.CauseInvalidMsgFormat, "")
	}
	cut := r.dial()
	_, _ = io.WriteString(cut, post("half", "Content-Length: 100000"))
	_ = cut.(*net.TCPConn).CloseWrite()
	_, _ = io.ReadAll(cut)
	wantRequests(t, p, 0)
}

func TestBodyLimitIsExactOnEveryPathAlsoThroughARedirect(t *testing.T) {
	const limit = 100_000
	first, p := newProducer(t, 1), newProducer(t, 2)
	first.redirectTo(307, p)
	r := newRig(t, func(s *Settings) { s.Limits.Body = limit }, first)
	for size, status := range map[int]int{limit - 1: 204, limit: 204, limit + 1: 413} {
		for _, send := range []func() *sbi.Message{
			func() *sbi.Message {
				return r.send(&sbi.Message{Method: "POST", Path: sbi.OpUplinkSMS.Path(supi(1)), Body: make([]byte, size)})
			},
			func() *sbi.Message { return sendHTTP1(t, r.dial(), sized(size)) },
			func() *sbi.Message { return sendHTTP1(t, r.dial(), chunked(size)) },
		} {
			if resp := send(); status == 413 {
				wantOwnProblem(t, resp, 413, "", "limits.body")
			} else if resp.Status != status || len(p.last(t).Body) != size {
				t.Errorf("%d bytes: status %d, and %d arrived", size, resp.Status, len(p.last(t).Body))
			}
		}
	}
	for size, status := range map[int]int{limit - 1: 200, limit: 200, limit + 1: 502} {
		p.always(&sbi.Message{Status: 200, Body: make([]byte, size)})
		wantStatus(t, r.send(sendSMS(supi(1))), status)
	}
	testenv.Eventually(t, "the buffers are given back", func() bool { return r.budget.Used() == 0 })
}

func TestHeaderLimitIsExactAlsoThroughARedirect(t *testing.T) {
	const limit = 4096
	first, p := newProducer(t, 1), newProducer(t, 2)
	first.redirectTo(307, p)
	r := newRig(t, func(s *Settings) { s.Limits.Headers = limit }, first)
	const path = "/nsmsf-sms/v2/x"
	// RFC 9113 6.5.2 counts 32 bytes for each of the five fields.
	overhead := len(":methodGET:schemehttp:authorityscp:pathx-pad") + len(path) + 5*32
	start := "GET " + path + " HTTP/1.1\r\nHost: scp\r\nX-Pad: "
	for size, status := range map[int]int{limit - 1: 204, limit: 204, limit + 1: 431} {
		c := newRawConsumer(t, r.dial())
		if c.open(1, true, path, "x-pad", strings.Repeat("x", size-overhead)); c.await(1).status != status {
			t.Errorf("%d bytes over HTTP/2 did not get %d", size, status)
		}
		wantStatus(t, sendHTTP1(t, r.dial(), start+strings.Repeat("x", size-len(start)-4)+"\r\n\r\n"), status)
	}
}

func TestJSONDepthLimitIsExact(t *testing.T) {
	r := newRig(t, func(s *Settings) { s.Inspect, s.Limits.JSONDepth = InspectEnforce, 8 }, behindRedirect(t, newProducer(t, 1)))
	for depth, status := range map[int]int{7: 204, 8: 204, 9: 400} {
		nested := strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1)
		json := `{"smsRecordId":"1","smsPayload":{"contentId":"sms"},"x":` + nested + `}`
		wantStatus(t, r.send(multipartRequest(sbi.OpUplinkSMS, supi(1), json, cpSubmit)), status)
	}
}

func TestConnectionLimitIsExact(t *testing.T) {
	r := newRig(t, func(s *Settings) { s.Limits.Connections = 2 }, newProducer(t, 1))
	first := r.dial()
	wantStatus(t, sendHTTP1(t, first, sized(1)), 204)
	wantStatus(t, sendHTTP1(t, r.dial(), sized(1)), 204)
	if _, err := r.dial().Read(make([]byte, 1)); err == nil || r.count("connections_refused_total") != 1 {
		t.Fatalf("a third connection was taken: %v", err)
	}
	first.Close()
	testenv.Eventually(t, "there is room", func() bool { return r.count("connections") == 1 })
	wantStatus(t, sendHTTP1(t, r.dial(), sized(1)), 204)
}

func TestAnEighthMoreStreamsAreOpenToMPS(t *testing.T) {
	p := newProducer(t, 1)
	release := p.hold()
	c := newRawConsumer(t, newRig(t, func(s *Settings) { s.Limits.Streams = 16 }, p).dial())
	for n := range uint32(16 + 2 + 1) {
		c.open(2*n+1, true, "/nsmsf-sms/v2/x", sbi.HeaderMessagePriority, "0")
	}
	if got := c.await(37); got.reset != http2.ErrCodeRefusedStream {
		t.Errorf("stream 19 got %+v", got)
	}
	p.waitFor(t, 18)
	close(release)
	if got := c.await(35); got.status != 204 {
		t.Errorf("stream 18 got %+v", got)
	}
}

func TestShutdownFinishesRequestsOfBothProtocols(t *testing.T) {
	p := newProducer(t, 1)
	r := newRig(t, nil, p)
	idle := r.dial()
	wantStatus(t, sendHTTP1(t, idle, sized(1)), 204)
	release := p.hold()
	overHTTP2, stopped := r.start(sendSMS(supi(1))), make(chan error)
	go func() {
		p.waitFor(t, 3)
		go func() {
			_, _ = idle.Read(make([]byte, 1)) // ends once the shutdown has closed it
			close(release)
		}()
		stopped <- r.Shutdown(context.Background())
	}()
	wantStatus(t, sendHTTP1(t, r.dial(), sized(1)), 204)
	wantStatus(t, <-overHTTP2, 204)
	if err := <-stopped; err != nil {
		t.Error(err)
	}
}

// rawConsumer goes round net/http, which refuses to exceed the limits that the proxy announces.
type rawConsumer struct {
	*http2.Framer
	t *testing.T
}

func newRawConsumer(t *testing.T, conn net.Conn) rawConsumer {
	c := rawConsumer{http2.NewFramer(conn, conn), t}
	c.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	_, _ = io.WriteString(conn, http2.ClientPreface)
	_ = c.WriteSettings() // a failure shows in await
	return c
}

func (c rawConsumer) open(stream uint32, end bool, path string, pairs ...string) {
	c.openWith(http.MethodGet, stream, end, path, pairs...)
}

func (c rawConsumer) openWith(method string, stream uint32, end bool, path string, pairs ...string) {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for _, f := range header(append([]string{":method", method, ":scheme", "http", ":authority", "scp", ":path", path}, pairs...)...) {
		_ = encoder.WriteField(hpack.HeaderField{Name: f.Name, Value: f.Value})
	}
	_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: end})
}

type rawAnswer struct {
	status int
	reset  http2.ErrCode
}

// await passes over the frames of other streams.
func (c rawConsumer) await(stream uint32) rawAnswer {
	c.t.Helper()
	for {
		frame, err := c.ReadFrame()
		if err != nil {
			c.t.Fatal(err)
		}
		if frame.Header().StreamID != stream {
			continue
		}
		switch f := frame.(type) {
		case *http2.MetaHeadersFrame:
			status, _ := strconv.Atoi(f.PseudoValue("status"))
			return rawAnswer{status: status}
		case *http2.RSTStreamFrame:
			return rawAnswer{reset: f.ErrCode}
		}
	}
}
