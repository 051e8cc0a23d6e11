package smsrouter_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter"
)

func trustOnly(prefix string) func(*smsrouter.Options) {
	return func(o *smsrouter.Options) { o.IMS.Trusted = []netip.Prefix{netip.MustParsePrefix(prefix)} }
}

func overTCP(request string) string { return strings.Replace(request, "/UDP", "/TCP", 1) }

func (r *imsRig) dial(host string) net.Conn {
	r.Helper()
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(host)}}).Dial("tcp", r.tcp)
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { conn.Close() })
	return conn
}

// statusOn returns the status of the next response on a connection, or "" if it closes first.
func statusOn(conn net.Conn) string {
	_ = conn.SetReadDeadline(time.Now().Add(10 * time.Second))
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		if _, rest, ok := strings.Cut(lines.Text(), "SIP/2.0 "); ok {
			return rest[:3]
		}
	}
	return ""
}

func TestTargetThatWeDialledIsNotTrustedForThat(t *testing.T) {
	r := newIMSRig(t, func(o *smsrouter.Options) {
		trustOnly("127.0.0.1/32")(o)
		o.IMS.AllowTarget = netip.Addr.IsLoopback
	})
	target, err := net.Listen("tcp", "127.0.0.2:0")
	if err != nil {
		t.Skip("needs 127.0.0.2 on the loopback interface")
	}
	defer target.Close()
	r.cscf.ask(200, "REGISTER", "r", "", "Contact: <sip:"+target.Addr().String()+";transport=tcp>")
	answer := r.deliver()
	conn, err := target.Accept()
	if err != nil {
		t.Fatal(err)
	}
	// sipgo can answer on a connection only once it has begun to send on it.
	if _, err := conn.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	fmt.Fprint(conn, overTCP(r.cscf.request("MESSAGE", "back", octets(rpSubmit), asserted, smsType)))
	if status := statusOn(conn); status != "403" {
		t.Errorf("the request got %q", status)
	}
	conn.Close()
	answer()
	r.expectCalls(toCentre, 0)
}

func TestSegmentOfZerosBelongsToTheBody(t *testing.T) {
	r := newIMSRig(t, nil)
	const zeros = "00 07 00 03915155 0c 01 09 04 81 0700 00 04 03 410000"
	conn, request := r.dial("127.0.0.1"), overTCP(r.cscf.request("MESSAGE", "split", octets(zeros), asserted, smsType))
	fmt.Fprint(conn, request[:len(request)-2])
	time.Sleep(100 * time.Millisecond) // so that the rest is read by itself
	fmt.Fprint(conn, request[len(request)-2:])
	if status := statusOn(conn); status != "202" {
		t.Fatalf("the request got %q", status)
	}
	r.cscf.answer(r.cscf.expect("MESSAGE"), 200)
	ExpectPDU(t, r.expectCalls(toCentre, 1)[0], zeros)
}

func TestRequestLineCannotAddAFieldToAResponse(t *testing.T) {
	r := newIMSRig(t, nil)
	// With no CSeq, it is sipgo that answers.
	request := strings.NewReplacer(" SIP/2.0\r", " SIP/2.0\nEvil:1\r", "CSeq:", "Subject:").Replace(r.cscf.request("OPTIONS", "a", "", asserted))
	r.cscf.send(request)
	r.cscf.expect("SIP/2.0 400")
}

func TestConnectionsAreBoundedAndTheirPlacesComeBack(t *testing.T) {
	r := newIMSRig(t, nil)
	served := func() (net.Conn, bool) {
		conn := r.dial("127.0.0.1")
		fmt.Fprint(conn, overTCP(r.cscf.request("OPTIONS", "o", "", asserted)))
		return conn, statusOn(conn) == "200"
	}
	var last net.Conn
	for i := range 1024 {
		var ok bool
		if last, ok = served(); !ok {
			t.Fatalf("connection %d is not served", i+1)
		}
	}
	if _, ok := served(); ok {
		t.Error("a connection beyond the bound is served")
	}
	// A message over the size limit costs its connection.
	fmt.Fprint(last, overTCP(r.cscf.request("MESSAGE", "big", strings.Repeat("x", 33<<10), asserted, smsType)))
	if rest, _ := io.ReadAll(last); len(rest) > 0 {
		t.Errorf("the large message got %q", rest)
	}
	testenv.Eventually(t, "a connection is served again", func() bool { _, ok := served(); return ok })
}

func TestNextHopByNameAndAdvertisedAddress(t *testing.T) {
	for _, advertised := range []string{"smsc.ims.test:7090", "[2001:db8::1]:7090"} {
		r := newIMSRig(t, func(o *smsrouter.Options) {
			o.IMS.NextHop, o.IMS.Advertise = strings.Replace(o.IMS.NextHop, "127.0.0.1", "localhost", 1), advertised
			o.IMS.NoSubscribe = false
		})
		answer := r.deliver()
		r.cscf.answer(r.cscf.expect("MESSAGE"), 404)
		answer()
		m := r.cscf.answer(r.cscf.expect("SUBSCRIBE"), 489)
		if r.cscf.expectFields(m, "Contact", "<sip:"+advertised+">"); !strings.HasPrefix(m.Get("Via"), "SIP/2.0/UDP "+advertised+";") {
			t.Errorf("Via is %q", m.Get("Via"))
		}
	}
}

func TestNextHopStandsInForAnSCSCFThatIsDown(t *testing.T) {
	r := newIMSRig(t, nil)
	// This S-CSCF is a UDP socket, and so refuses TCP.
	scscf := newCSCF(t, "127.0.0.1", r.cscf.gateway)
	r.cscf.ask(200, "REGISTER", "r", "", "Contact: <sip:"+scscf.conn.LocalAddr().String()+";transport=tcp>")
	answer := r.deliver()
	m := r.cscf.answer(r.cscf.expect("MESSAGE "+userURI), 200)
	r.cscf.expectFields(m, "Route", "")
	r.cscf.acknowledge(m)
	ExpectPDU(t, answer(), "02 42")
}

func TestDrainRefusesNewMessagesAndTakesReports(t *testing.T) {
	r := newIMSRig(t, nil)
	answer := r.deliver()
	m := r.cscf.answer(r.cscf.expect("MESSAGE"), 200)
	drained := make(chan error, 1)
	go func() { drained <- r.nf.Drain(context.Background(), false) }()
	testenv.Eventually(t, "OPTIONS gets 503", func() bool {
		r.cscf.send(r.cscf.request("OPTIONS", "o", "", asserted))
		return strings.HasPrefix(r.cscf.expect("SIP/2.0").start, "SIP/2.0 503")
	})
	r.cscf.ask(503, "MESSAGE", "new", octets(rpSubmit), asserted, smsType)
	if len(drained) > 0 {
		t.Error("the drain did not wait for the transfer")
	}
	r.cscf.acknowledge(m)
	ExpectPDU(t, answer(), "02 42")
	if err := <-drained; err != nil {
		t.Error(err)
	}
}
