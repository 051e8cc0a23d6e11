package lab

import (
	"context"
	"encoding/hex"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// script plays the SMSF and the gateway by hand: the test takes each request
// that the lab makes of them, and gives the answer.
type script struct {
	*testing.T
	*Lab
	time       *clock.Fake
	alice, bob *Phone
	calls      chan call
}

type call struct {
	*sbi.Message
	answer chan *sbi.Message
}

func newScript(t *testing.T, o Options) *script {
	s := &script{T: t, time: clock.NewFake(), calls: make(chan call, 16)}
	o.Clock = s.time
	s.Lab = New(o)
	t.Cleanup(s.Close)
	s.alice, s.bob = s.AddPhone(Numbered(1)), s.AddPhone(Numbered(2))
	s.Connect(Switchboard{"nudm-uecm": s.Lab, "": sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		c := call{req, make(chan *sbi.Message, 1)}
		s.calls <- c
		select {
		case resp := <-c.answer:
			return resp
		case <-ctx.Done():
			return refuse(http.StatusGatewayTimeout, sbi.CauseTimedOutRequest, "the test is over")
		}
	})})
	return s
}

func (s *script) next() call {
	s.Helper()
	select {
	case c := <-s.calls:
		return c
	case <-time.After(30 * time.Second):
		s.Fatal("the lab made no request")
		return call{}
	}
}

// take returns the next request, whose SMS payload must be want.
func (s *script) take(want string) call {
	s.Helper()
	c := s.next()
	if got, _ := readSMS(c.Message); hex.EncodeToString(got) != strings.ReplaceAll(want, " ", "") {
		s.Fatalf("%s carries %x, want %s", c.Path, got, want)
	}
	return c
}

// up accepts an uplink CP message, and down sends one to Alice.
func (s *script) up(want string) {
	s.Helper()
	s.take(want).answer <- &sbi.Message{Status: http.StatusOK}
}

func (s *script) down(pdu string) *sbi.Message {
	root := map[string]any{"n1MessageContainer": map[string]any{"n1MessageClass": "SMS", "n1MessageContent": binaryRef{"n1"}}}
	req := &sbi.Message{Method: "POST", Path: "/namf-comm/v1/ue-contexts/" + s.alice.SUPI + "/n1-n2-messages"}
	return s.ServeSBI(s.Context(), withParts(req, root, part{"n1", sbi.MediaNAS, octets(pdu)}))
}

func (s *script) request(method, path, mediaType, body string) *sbi.Message {
	header := sbi.Header{{Name: sbi.HeaderContentType, Value: mediaType}}
	return s.ServeSBI(s.Context(), &sbi.Message{Method: method, Path: path, Header: header, Body: []byte(body)})
}

// advance moves the time on once the lab has set so many timers.
func (s *script) advance(timers int, d time.Duration) {
	s.Helper()
	testenv.Eventually(s.T, "the timers are set", func() bool { return s.time.Pending() == timers })
	s.time.Advance(d)
}

// quiet closes the lab, and checks that it had nothing more to say.
func (s *script) quiet() {
	s.Helper()
	s.Close()
	if len(s.calls) > 0 {
		c := <-s.calls
		pdu, _ := readSMS(c.Message)
		s.Errorf("an extra request: %s with %x", c.Path, pdu)
	}
}

func inBackground(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

func octets(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}
