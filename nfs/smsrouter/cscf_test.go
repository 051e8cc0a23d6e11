package smsrouter_test

import (
	"bufio"
	"context"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"net/textproto"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter"
)

const (
	userURI  = "sip:15550100@ims.test"
	asserted = "P-Asserted-Identity: <" + userURI + ">"
	smsType  = "Content-Type: application/vnd.3gpp.sms"
	toCentre = "POST /niwmsc-smservice/v1/mo-sm-infos/"
	// The text ends in CR LF and a space, which must not be trimmed.
	rpSubmit = "00 07 00 03915155 0c 01 09 04 81 0700 00 04 03 0d0a20"
)

// cscf is a plain UDP socket. It writes SIP as text, and reads it with net/textproto.
type cscf struct {
	*testing.T
	conn    net.PacketConn
	gateway net.Addr
	// seen keeps retransmissions out of a test, and skipped is what waits for a later expectation.
	seen    map[string]bool
	skipped []sipMessage
}

type sipMessage struct {
	textproto.MIMEHeader
	start, body string
}

func listenUDP(t *testing.T, host string) *net.UDPConn {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
	if err != nil {
		t.Skipf("needs %s on the loopback interface", host)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func newCSCF(t *testing.T, host string, gateway net.Addr) *cscf {
	return &cscf{T: t, conn: listenUDP(t, host), gateway: gateway, seen: map[string]bool{}}
}

func octets(spaced string) string {
	b, _ := hex.DecodeString(Hex(spaced))
	return string(b)
}

var branches atomic.Int64

// request returns a datagram. Fields that come first take the place of the default To and CSeq.
func (c *cscf) request(method, callID, body string, fields ...string) string {
	head := strings.Join(fields, "\r\n") + "\r\n"
	for name, value := range map[string]string{"To: ": "<" + userURI + ">", "CSeq: ": "1 " + method} {
		if !strings.Contains("\n"+head, "\n"+name) {
			head = name + value + "\r\n" + head
		}
	}
	return fmt.Sprintf("%s sip:smsc.ims.test SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%d\r\nFrom: <sip:666@ims.test>;tag=far\r\nCall-ID: %s\r\n%sContent-Length: %d\r\n\r\n%s",
		method, c.conn.LocalAddr(), branches.Add(1), callID, head, len(body), body)
}

func (c *cscf) send(datagram string) {
	if _, err := c.conn.WriteTo([]byte(datagram), c.gateway); err != nil {
		c.Fatal(err)
	}
}

// ask sends a request, and requires the status of its response.
func (c *cscf) ask(status int, method, callID, body string, fields ...string) sipMessage {
	c.Helper()
	c.send(c.request(method, callID, body, fields...))
	return c.expect(fmt.Sprint("SIP/2.0 ", status))
}

// expect returns the next response, or the next request of the method, and requires its start.
func (c *cscf) expect(start string) sipMessage {
	c.Helper()
	kind, _, _ := strings.Cut(start, " ")
	for i := 0; ; i++ {
		if i == len(c.skipped) {
			c.skipped = append(c.skipped, c.read(start))
		}
		if m := c.skipped[i]; strings.HasPrefix(m.start, kind) {
			if c.skipped = append(c.skipped[:i], c.skipped[i+1:]...); !strings.HasPrefix(m.start, start) {
				c.Fatalf("got %q %v, want %q", m.start, m.MIMEHeader, start)
			}
			return m
		}
	}
}

func (c *cscf) read(wanted string) sipMessage {
	c.Helper()
	_ = c.conn.SetReadDeadline(time.Now().Add(30 * time.Second))
	for buffer := make([]byte, 1<<16); ; {
		n, _, err := c.conn.ReadFrom(buffer)
		if err != nil {
			c.Fatalf("waiting for %s: %v", wanted, err)
		}
		text := string(buffer[:n])
		if c.seen[text] && !strings.HasPrefix(text, "SIP/") {
			continue
		}
		c.seen[text] = true
		head, body, _ := strings.Cut(text, "\r\n\r\n")
		start, fields, _ := strings.Cut(head, "\r\n")
		header, err := textproto.NewReader(bufio.NewReader(strings.NewReader(fields + "\r\n\r\n"))).ReadMIMEHeader()
		if err != nil || header.Get("Content-Length") != fmt.Sprint(len(body)) {
			c.Fatalf("%v in %q", err, text)
		}
		return sipMessage{header, start, body}
	}
}

func (c *cscf) answer(m sipMessage, status int, fields ...string) sipMessage {
	to := m.Get("To")
	if !strings.Contains(to, ";tag=") {
		to += ";tag=far"
	}
	c.send(fmt.Sprintf("SIP/2.0 %d Because\r\nVia: %s\r\nFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %s\r\n%s\r\n\r\n",
		status, m.Get("Via"), m.Get("From"), to, m.Get("Call-ID"), m.Get("CSeq"), strings.Join(append(fields, "Content-Length: 0"), "\r\n")))
	return m
}

// expectFields takes pairs of a name and a value.
func (c *cscf) expectFields(m sipMessage, pairs ...string) {
	c.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := strings.Join(m.Values(pairs[i]), ", "); got != pairs[i+1] {
			c.Errorf("%s has %s: %q, want %q", m.start, pairs[i], got, pairs[i+1])
		}
	}
}

// imsRig is a gateway between scripted SBI peers and a CSCF.
type imsRig struct {
	*rig
	cscf   *cscf
	tcp    string
	alerts chan string
}

func newIMSRig(t *testing.T, change func(*smsrouter.Options)) *imsRig {
	udp := listenUDP(t, "127.0.0.1")
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &imsRig{cscf: newCSCF(t, "127.0.0.1", udp.LocalAddr()), tcp: tcp.Addr().String(), alerts: make(chan string, 100)}
	o := smsrouter.Options{MPS: 3, IMS: &smsrouter.IMSOptions{
		UDP: udp, TCP: tcp, Domain: "ims.test", NextHop: r.cscf.conn.LocalAddr().String(), NoSubscribe: true, NoUDM: func() bool { return true },
		AllowTarget: func(a netip.Addr) bool { return a == netip.MustParseAddr("127.0.0.1") },
		Alert:       func(_ context.Context, gpsi string) error { r.alerts <- gpsi; return nil },
	}}
	if change != nil {
		change(&o)
	}
	r.rig = newRig(t, sbi.APIIPSMGW, ownAPIRoot, o)
	r.Answer(toCentre, Report("03 07 41 09 01 00 62101021000000"))
	return r
}

// submit sends an RP message as a phone does, and requires its report.
func (r *imsRig) submit(callID, rpdu, report string, fields ...string) {
	r.Helper()
	r.cscf.ask(202, "MESSAGE", callID, octets(rpdu), append(fields, asserted, smsType)...)
	m := r.cscf.answer(r.cscf.expect("MESSAGE "+userURI), 200)
	if r.cscf.expectFields(m, "In-Reply-To", callID); !strings.HasPrefix(m.body, octets(report)) {
		r.Fatalf("the report is %x, want %s", m.body, report)
	}
}

// deliver starts an MtForwardSm, and returns what waits for its answer.
func (r *imsRig) deliver(priority ...string) func() *sbi.Message {
	req, answers := Post(r.path+"/sendsms", SmsData, rpDeliver), make(chan *sbi.Message, 1)
	for _, p := range priority {
		With(req, sbi.HeaderMessagePriority, p)
	}
	go func() { answers <- r.nf.ServeSBI(r.Context(), req) }()
	return func() *sbi.Message { return <-answers }
}

// acknowledge sends the RP-ACK for a MESSAGE.
func (c *cscf) acknowledge(m sipMessage) {
	c.Helper()
	c.ask(202, "MESSAGE", "ack-"+m.Get("Call-ID"), "\x02"+m.body[1:2], asserted, smsType, "In-Reply-To: "+m.Get("Call-ID"))
}

func (r *imsRig) expectAlert() {
	r.Helper()
	select {
	case got := <-r.alerts:
		if got != gpsi {
			r.Errorf("the alert is for %s", got)
		}
	case <-time.After(30 * time.Second):
		r.Fatal("no alert came")
	}
}

// whileTimeRuns lets the queues poll during a wait.
func (r *imsRig) whileTimeRuns(wait func()) {
	done, stopped := make(chan struct{}), make(chan struct{})
	defer func() { close(done); <-stopped }()
	go func() {
		defer close(stopped)
		for {
			select {
			case <-done:
				return
			case <-time.After(20 * time.Millisecond):
				r.clock.Advance(250 * time.Millisecond)
			}
		}
	}()
	wait()
}
