package smsrouter_test

import (
	"context"
	"errors"
	"net"
	"regexp"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter/internal/isc"
)

// ownFields are all that a request of the gateway may have.
var ownFields = regexp.MustCompile(`^(Via|Route|Max-Forwards|From|To|Call-Id|Cseq|User-Agent|Contact|P-Asserted-Identity|Accept-Contact|` +
	`Request-Disposition|Resource-Priority|In-Reply-To|Event|Accept|Expires|Content-Type|Content-Length)$`)

// FuzzGateway sends a request within a phone's subscription, and then a message to that phone.
// The request must get a response that is no 5xx, and must add no field to what the gateway sends later.
// No input can lead a packet anywhere but to the test's CSCF: the Via is fixed, no other target
// is allowed, and names are not resolved.
func FuzzGateway(f *testing.F) {
	resolver := net.DefaultResolver
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) { return nil, errors.ErrUnsupported }}
	f.Cleanup(func() { net.DefaultResolver = resolver })
	methods := []string{"MESSAGE", "REGISTER", "NOTIFY", "OPTIONS", "CANCEL", "INVITE"}
	f.Add(uint8(0), asserted+", <tel:+15550100>\r\nResource-Priority: ets.0, wps.1\r\n"+smsType, octets(rpSubmit))
	f.Add(uint8(0), asserted+"\r\nIn-Reply-To: sm.0123456789abcdef.x\r\n"+smsType, "\x02\x01")
	f.Add(uint8(0), "P-Asserted-Identity: <sip:001010000000001@ims.test>\r\nc: multipart/mixed;boundary=b", "--b\r\n"+smsType+"\r\n\r\n\x06\x01\r\n--b--")
	f.Add(uint8(1), "To: <sip:alice@ims.test>\r\nP-Associated-URI: <tel:15550100>\r\nm: <sip:scscf.test:6060;transport=udp>;expires=600", "")
	f.Add(uint8(1), "Contact: *\r\nExpires: 0\r\nc: application/3gpp-ims+xml", "<ims-3gpp><service-info>001010000000001</service-info></ims-3gpp>")
	f.Add(uint8(2), "o: reg\r\nSubscription-State: active;expires=5\r\nRecord-Route: <sip:a;lr>\r\nContact: <sip:b>\r\nc: application/reginfo+xml", regInfo("+g.3gpp.smsip"))
	f.Add(uint8(2), "CSeq: 7 NOTIFY\r\nEvent: reg;id=1\r\nSubscription-State: terminated\r\nc: application/reginfo+xml", regInfo("other"))
	f.Add(uint8(3), "To: <sip:a\x7f>", "")
	via := regexp.MustCompile(`(?im)(^|\r)\s*(v|via)\s*:`)
	f.Fuzz(func(t *testing.T, method uint8, fields, body string) {
		if via.MatchString(fields) || len(fields)+len(body) > 8<<10 {
			t.Skip()
		}
		r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.NoSubscribe, o.IMS.AllowTarget = false, nil })
		c := r.cscf
		c.refuseTCP()
		c.ask(200, "REGISTER", "r", "", "Contact: <sip:"+c.conn.LocalAddr().String()+">")
		dialog := c.answer(c.expect("SUBSCRIBE"), 200, "Expires: 600")
		request := c.request(methods[int(method)%len(methods)], dialog.Get("Call-ID"), body, fields)
		if m, err := isc.NewParser().ParseSIP([]byte(request)); err != nil || m.(*sip.Request).Via() == nil {
			t.Skip() // it is dropped
		}
		c.send(request)
		if resp := c.serveUntilResponse(); resp.start >= "SIP/2.0 500" {
			t.Errorf("the response is %q %v", resp.start, resp.MIMEHeader)
		}
		answer, answers := r.deliver(), make(chan *sbi.Message, 1)
		go func() {
			answers <- answer()
			_, _ = c.conn.WriteTo([]byte("SIP/2.0 200 Done\r\nContent-Length: 0\r\n\r\n"), c.conn.LocalAddr())
		}()
		for c.serveUntilResponse().start != "SIP/2.0 200 Done" {
		}
		if resp := <-answers; resp.Status != 504 { // a request over 1,300 bytes goes by TCP
			Expect(t, resp, 404, "ABSENT_SUBSCRIBER_SM")
		}
	})
}

// refuseTCP holds the CSCF's TCP port, and closes each connection.
func (c *cscf) refuseTCP() {
	listener, err := net.Listen("tcp", c.conn.LocalAddr().String())
	if err != nil {
		c.Skip("another program has the port")
	}
	c.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = conn.Read(make([]byte, 1))
			conn.Close()
		}
	}()
}

// serveUntilResponse checks the gateway's requests, and answers them with 480.
func (c *cscf) serveUntilResponse() sipMessage {
	for {
		m := c.read("a response")
		if strings.HasPrefix(m.start, "SIP/2.0 ") {
			return m
		}
		for name, values := range m.MIMEHeader {
			if !ownFields.MatchString(name) || len(values) > 1 && name != "Route" || len(strings.Split(m.start, " ")) != 3 {
				c.Errorf("%q has %s: %q", m.start, name, values)
			}
		}
		c.answer(m, 480)
	}
}
