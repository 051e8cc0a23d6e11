package h2

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"
)

// scripted returns a Client with one connection to a scripted server. Stream 1
// has been used to open it.
func scripted(t testing.TB, o ClientOptions, settings ...http2.Setting) (*Client, *peer) {
	listener := plain.listen(t)
	client := startClient(t, plain, listener.Addr().String(), o)
	opening := send(t, client, post(nil))
	p := acceptPeer(t, listener, settings...)
	p.answerOpening(opening)
	return client, p
}

func TestConnectionThatEndsBeforeSettingsIsNotSent(t *testing.T) {
	for name, script := range map[string]func(*peer){
		"close":    func(p *peer) { p.socket.Close() },
		"HTTP/1.1": func(p *peer) { _, _ = io.WriteString(p.socket, "HTTP/1.1 400 Bad Request\r\n\r\n") },
		"GOAWAY":   func(p *peer) { p.must(p.WriteGoAway(0, http2.ErrCodeNo, nil)) },
	} {
		t.Run(name, func(t *testing.T) {
			listener := plain.listen(t)
			call := send(t, startClient(t, plain, listener.Addr().String(), ClientOptions{}), post(nil))
			p := accept(t, listener)
			script(p)
			_ = call.ends(t, NotSent)
			for _, frame := range p.skipTo("closed") {
				if strings.HasPrefix(frame, "HEADERS") {
					t.Error("the request was sent")
				}
			}
		})
	}
}

func TestOutcomeOfWhatAProducerDoesWithARequest(t *testing.T) {
	reset := func(code http2.ErrCode) func(*peer) { return func(p *peer) { p.must(p.WriteRSTStream(3, code)) } }
	head := func(end bool, fields ...string) func(*peer) { return func(p *peer) { p.headers(3, end, fields...) } }
	data := func(end bool, size int) func(*peer) { return func(p *peer) { p.body(3, end, pattern(size)) } }
	goAway := func(last uint32) func(*peer) {
		return func(p *peer) { p.must(p.WriteGoAway(last, http2.ErrCodeNo, []byte("why"))) }
	}
	hangUp := func(p *peer) { p.socket.Close() }
	takeBody := func(p *peer) { p.must(p.WriteWindowUpdate(3, 3)) }
	ok := head(false, ":status", "200")
	type script []func(*peer)
	for name, c := range map[string]struct {
		script script
		want   Outcome
	}{
		"close":                         {script{hangUp}, Unknown},
		"close within the body":         {script{ok, data(false, 5), hangUp}, Unknown},
		"answer and close":              {script{ok, data(true, 5), hangUp}, Answered},
		"garbage":                       {script{func(p *peer) { _, _ = p.socket.Write([]byte(strings.Repeat("garbage", 9))) }}, Unknown},
		"bad HPACK":                     {script{func(p *peer) { p.must(p.writeBlock(3, true, []byte{0xff, 0x7f})) }}, Unknown},
		"push":                          {script{func(p *peer) { p.must(p.WritePushPromise(http2.PushPromiseParam{StreamID: 3, PromiseID: 2})) }}, Unknown},
		"answer on an idle stream":      {script{func(p *peer) { p.headers(9, true, ":status", "200") }}, Unknown},
		"REFUSED_STREAM":                {script{reset(http2.ErrCodeRefusedStream)}, Refused},
		"REFUSED_STREAM after a head":   {script{ok, reset(http2.ErrCodeRefusedStream)}, Unknown},
		"REFUSED_STREAM after the body": {script{takeBody, reset(http2.ErrCodeRefusedStream)}, Unknown},
		"INTERNAL_ERROR":                {script{reset(http2.ErrCodeInternal)}, Unknown},
		"NO_ERROR":                      {script{reset(http2.ErrCodeNo)}, Unknown},
		"GOAWAY below":                  {script{goAway(1)}, Refused},
		"GOAWAY below after a head":     {script{ok, goAway(1)}, Unknown},
		"GOAWAY in two steps":           {script{goAway(maxStreamID), goAway(1)}, Refused},
		"GOAWAY at it, then close":      {script{goAway(3), hangUp}, Unknown},
		"GOAWAY at it, then the answer": {script{goAway(3), ok, data(true, 5)}, Answered},
		"interim responses":             {script{head(false, ":status", "100"), head(false, ":status", "103"), ok, data(true, 5)}, Answered},
		"interim response as the last":  {script{head(true, ":status", "103")}, Unknown},
		"101":                           {script{head(false, ":status", "101")}, Unknown},
		"trailers":                      {script{ok, data(false, 5), head(true, "x-a", "1")}, Answered},
		"trailers that do not end":      {script{ok, head(false, "x-a", "1")}, Unknown},
		"trailers with a status":        {script{ok, head(true, ":status", "500")}, Unknown},
		"DATA first":                    {script{data(true, 5)}, Unknown},
		"no status":                     {script{head(true, "x-a", "1")}, Unknown},
		"status of four digits":         {script{head(true, ":status", "2000")}, Unknown},
		"a request's pseudo-header":     {script{head(true, ":status", "200", ":path", "/")}, Unknown},
		"line feed in a value":          {script{head(true, ":status", "200", "x-a", "1\n2")}, Unknown},
		"short body":                    {script{head(false, ":status", "200", "content-length", "6"), data(true, 5)}, Unknown},
		"long body":                     {script{head(false, ":status", "200", "content-length", "4"), data(false, 5)}, Unknown},
		"length and no body":            {script{head(true, ":status", "200", "content-length", "4")}, Unknown},
		"304 with a length":             {script{head(true, ":status", "304", "content-length", "4")}, Answered},
		"204 with a body":               {script{head(false, ":status", "204"), data(true, 5)}, Answered},
		"Transfer-Encoding":             {script{head(true, ":status", "200", "transfer-encoding", "chunked")}, Unknown},
		"two lengths that differ":       {script{head(true, ":status", "200", "content-length", "0", "content-length", "1")}, Unknown},
	} {
		t.Run(name, func(t *testing.T) {
			client, p := scripted(t, ClientOptions{})
			call := send(t, client, post([]byte("sms")))
			p.expect("HEADERS 3 /", "DATA 3 3 end")
			for _, step := range c.script {
				step(p)
			}
			if err := call.ends(t, c.want); (err == nil) != (c.want == Answered) {
				t.Errorf("error %v", err)
			}
		})
	}
}

func TestRefusalOfAnUnfinishedUploadIsBelieved(t *testing.T) {
	client, p := scripted(t, ClientOptions{}, windowOf(10))
	call := send(t, client, post(pattern(100)))
	p.expect("HEADERS 3 /", "DATA 3 10")
	p.must(p.WriteWindowUpdate(3, 10))
	p.must(p.WriteRSTStream(3, http2.ErrCodeRefusedStream))
	_ = call.ends(t, Refused)
}

func TestOnlyWhatNeverLeftTheBufferIsNotSent(t *testing.T) {
	near, far := net.Pipe()
	client := clientOver(t, only(near), ClientOptions{})
	begun := send(t, client, post(nil))
	p := newPeer(t, far)
	_, err := io.ReadFull(far, make([]byte, len(http2.ClientPreface)))
	p.must(err)
	p.settle()
	_, err = far.Read(make([]byte, 1)) // of the first request
	p.must(err)
	behind := send(t, client, post(nil))
	far.Close()
	_ = begun.ends(t, Unknown)
	_ = behind.ends(t, NotSent)
}

func TestHeadResponseMayAnnounceAnyLength(t *testing.T) {
	client, p := scripted(t, ClientOptions{MaxBody: 10})
	req := post(nil)
	req.Method = "HEAD"
	call := send(t, client, req)
	p.headers(3, true, ":status", "200", "content-length", "99")
	if got := call.answer(t).Header.Get("content-length"); got != "99" {
		t.Errorf("content-length %q", got)
	}
}

func TestEarlyAnswerStopsTheUpload(t *testing.T) {
	client, p := scripted(t, ClientOptions{}, windowOf(10))
	call := send(t, client, post(pattern(100)))
	p.expect("HEADERS 3 /", "DATA 3 10")
	p.headers(3, true, ":status", "413")
	p.must(p.WriteRSTStream(3, http2.ErrCodeNo))
	p.expect("RST_STREAM 3 CANCEL")
	if status := call.answer(t).Status; status != 413 {
		t.Error(status)
	}
}

func TestResponseLimitsAreExact(t *testing.T) {
	const limit = 20000
	const others = len(":status200x-a") + 2*fieldOverhead
	for name, respond := range map[string]func(p *peer, size int){
		"body": func(p *peer, size int) {
			p.headers(3, false, ":status", "200")
			p.body(3, true, pattern(size))
		},
		"announced body": func(p *peer, size int) {
			p.headers(3, false, ":status", "200", "content-length", strconv.Itoa(size))
			p.body(3, true, pattern(size))
		},
		"headers": func(p *peer, size int) { p.headers(3, true, ":status", "200", "x-a", strings.Repeat("a", size-others)) },
	} {
		for size, want := range map[int]Outcome{limit - 1: Answered, limit: Answered, limit + 1: Unknown} {
			client, p := scripted(t, ClientOptions{MaxBody: limit, MaxHeaderBytes: limit})
			call := send(t, client, post(nil))
			respond(p, size)
			if err := call.ends(t, want); want == Unknown && !errors.Is(err, ErrResponseTooLarge) {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

func TestSpentBudgetStopsOnlyLargeOrdinaryResponses(t *testing.T) {
	for _, c := range []struct {
		size   int
		urgent bool
		want   Outcome
	}{{500, false, Answered}, {50000, false, Unknown}, {50000, true, Answered}} {
		budget := NewBudget(800_000)
		client, p := scripted(t, ClientOptions{Budget: budget, Urgent: c.urgent})
		budget.Take(700_000, false)
		call := send(t, client, post(nil))
		p.headers(3, false, ":status", "200")
		p.body(3, false, pattern(c.size))
		p.body(3, true, nil)
		if err := call.ends(t, c.want); c.want == Unknown && !errors.Is(err, ErrOverBudget) {
			t.Error(err)
		}
		budget.Give(700_000)
	}
}

func TestHeadersBeyondThePeersLimitAreNotSent(t *testing.T) {
	client, p := scripted(t, ClientOptions{}, http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: 300})
	req := post(nil)
	req.Header.Add("x-a", strings.Repeat("a", 200))
	if err := send(t, client, req).ends(t, NotSent); !errors.Is(err, ErrRequestTooLarge) {
		t.Error(err)
	}
	p.settle()
}

func TestCancelSaysWhetherTheRequestLeft(t *testing.T) {
	client, p := scripted(t, ClientOptions{}, streamsOf(1))
	first, second, third := send(t, client, post(nil)), send(t, client, post(nil)), send(t, client, post(nil))
	if detached, sent := second.Cancel(); !detached || sent {
		t.Error("pending:", detached, sent)
	}
	if detached, sent := first.Cancel(); !detached || !sent {
		t.Error("in flight:", detached, sent)
	}
	p.expect("HEADERS 3 / end", "RST_STREAM 3 CANCEL", "HEADERS 5 / end")
	p.headers(3, false, ":status", "500", "x-a", "1") // it crossed the reset
	p.body(3, true, pattern(5))
	p.headers(5, true, ":status", "204", "x-a", "1")
	if resp := third.answer(t); resp.Status != 204 || resp.Header.Get("x-a") != "1" {
		t.Errorf("%+v", resp)
	}
	send(t, client, post(nil))
	for _, stale := range []*result{first, second, third} {
		if detached, _ := stale.Cancel(); detached {
			t.Error("a stale handle cancelled a call")
		}
	}
	p.expect("HEADERS 7 / end")
	p.settle()
}

func TestProducersSlipsArePutRight(t *testing.T) {
	for name, c := range map[string]struct {
		fields []string
		body   string
		want   string
	}{
		"a length on 204":   {[]string{":status", "204", "content-length", "2", "x-a", "1"}, "", "204 [{x-a 1}] "},
		"content on 204":    {[]string{":status", "204", "content-length", "2"}, "{}", "204 [] "},
		"a repeated length": {[]string{":status", "200", "content-length", "2", "content-length", "2"}, "{}", "200 [{content-length 2}] {}"},
		"HTTP/1.1's fields": {[]string{":status", "200", "connection", "close", "Keep-Alive", "5", "te", "gzip"}, "", "200 [] "},
		"capitals, blanks":  {[]string{":status", "200", "Location", "/a ", "x-a", "\t1"}, "", "200 [{location /a} {x-a 1}] "},
	} {
		client, p := scripted(t, ClientOptions{})
		call := send(t, client, post(nil))
		p.headers(3, false, c.fields...)
		p.body(3, true, []byte(c.body))
		if resp := call.answer(t); fmt.Sprintf("%d %v %s", resp.Status, resp.Header, resp.Body) != c.want {
			t.Errorf("%s: got %+v, want %s", name, resp, c.want)
		}
	}
}

func TestKeptStreamIsNotResetAndIsBounded(t *testing.T) {
	keep := func(t *testing.T, client *Client, body []byte) {
		call := send(t, client, post(body))
		client.locked(func(c *ClientConn) { c.Cancel(call.stream, true) })
	}
	bubble(t, "its answer is dropped", func(t *testing.T) {
		client, p := scriptedPipe(t, ClientOptions{})
		keep(t, client, nil)
		p.expect("HEADERS 3 / end")
		pass(keptTime)
		p.headers(3, false, ":status", "200")
		p.body(3, true, pattern(5))
		p.settle()
	})
	bubble(t, "a request that is not whole is reset", func(t *testing.T) {
		client, p := scriptedPipe(t, ClientOptions{}, windowOf(1))
		keep(t, client, pattern(2))
		p.expect("HEADERS 3 /", "DATA 3 1", "RST_STREAM 3 CANCEL")
	})
	bubble(t, "in time", func(t *testing.T) {
		client, p := scriptedPipe(t, ClientOptions{})
		keep(t, client, nil)
		p.expect("HEADERS 3 / end")
		pass(keptTime - 10*time.Second)
		p.expect("GOAWAY 0 NO_ERROR", "closed")
	})
	bubble(t, "in number", func(t *testing.T) {
		client, _ := scriptedPipe(t, ClientOptions{})
		for n := 1; n <= 1024; n++ {
			keep(t, client, nil)
			client.locked(func(c *ClientConn) {
				if c.CanStart() != (n < 1024) {
					t.Fatalf("with %d kept streams, it takes more: %t", n, c.CanStart())
				}
			})
		}
	})
}

func TestConnectionIsRetiredWhenItsStreamIDsRunOut(t *testing.T) {
	client, p := scripted(t, ClientOptions{})
	client.locked(func(c *ClientConn) { c.nextID = maxStreamID })
	last := send(t, client, post(nil))
	p.expect("HEADERS 2147483647 / end")
	p.headers(maxStreamID, true, ":status", "204")
	last.answer(t)
	p.expect("GOAWAY 0 NO_ERROR", "closed")
}
