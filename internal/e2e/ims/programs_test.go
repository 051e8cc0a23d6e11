//go:build unix

package ims_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

func contents(path string) string {
	text, _ := os.ReadFile(path) // the program may not have made it yet
	return string(text)
}

func testdata(t *testing.T, name string) string {
	return filepath.Join(testenv.Root(t), "internal/e2e/ims/testdata", name)
}

// kamailio is Debian's Kamailio as the proxy between the gateway and the phones.
type kamailio struct {
	t            *testing.T
	address, log string
}

func startKamailio(t *testing.T, address, gateway string) *kamailio {
	dir := t.TempDir()
	config := fmt.Sprintf("#!KAMAILIO\n#!define LISTEN_UDP udp:%s\n#!define LISTEN_TCP tcp:%[1]s\n#!define SELF \"sip:%[1]s\"\n#!define GATEWAY %q\ninclude_file %q\n",
		address, gateway, testdata(t, "cscf.cfg"))
	must(t, os.WriteFile(filepath.Join(dir, "kamailio.cfg"), []byte(config), 0o600))
	_, log := testenv.Daemon(t, dir, testenv.Program(t, "kamailio"), "-f", filepath.Join(dir, "kamailio.cfg"), "-DD", "-E", "-m", "16", "-Y", dir, "-w", dir)
	testenv.Eventually(t, "Kamailio listens", func() bool {
		if text := contents(log); strings.Contains(text, "bad config file") {
			t.Fatal("Kamailio refuses its configuration")
		}
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return &kamailio{t, address, log}
}

func (k *kamailio) expectLogged(text string) {
	k.t.Helper()
	if !strings.Contains(contents(k.log), "CSCF "+text) {
		k.t.Errorf("Kamailio has not logged %q", text)
	}
}

// phone is SIPp: one process that receives, and one for each request that it sends.
type phone struct {
	t                    *testing.T
	cscf                 *kamailio
	number, address, log string
}

// sipp binds every socket of SIPp, whose defaults are the host's own address and all interfaces.
func (p *phone) sipp(address, scenario string, more ...string) []string {
	host, port, _ := net.SplitHostPort(address)
	_, control, _ := net.SplitHostPort(testnode.FreeAddress(p.t))
	_, media, _ := net.SplitHostPort(testnode.FreeAddress(p.t))
	return append([]string{
		testenv.Program(p.t, "sipp"), p.cscf.address, "-sf", scenario, "-nostdin", "-bind_local", "-i", host, "-p", port,
		"-ci", "127.0.0.3", "-cp", control, "-mi", "127.0.0.4", "-mp", media, "-key", "number", p.number, "-key", "domain", lab.IMSDomain,
	}, more...)
}

func (k *kamailio) newPhone(number string) *phone {
	dir := k.t.TempDir()
	p := &phone{k.t, k, number, testnode.SIPAddress(k.t), filepath.Join(dir, "calls")}
	testenv.Daemon(k.t, dir, p.sipp(p.address, testdata(k.t, "phone.xml"), "-trace_logs", "-log_file", p.log)...)
	return p
}

// request sends one request, and requires a status.
func (p *phone) request(method, uri, callID, fields string, body []byte, status int) {
	p.t.Helper()
	var escaped strings.Builder
	for _, octet := range body {
		fmt.Fprintf(&escaped, `\x%02x`, octet)
	}
	scenario := filepath.Join(p.t.TempDir(), "request.xml")
	must(p.t, os.WriteFile(scenario, fmt.Appendf(nil, `<?xml version="1.0"?>
<scenario name="request"><send retrans="500"><![CDATA[
%s %s SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:[number]@[domain]>;tag=[pid]
Call-ID: [call_id]
CSeq: 1 %[1]s
%[3]s
Content-Length: %d

%s
]]></send><recv response="%d"/></scenario>
`, method, uri, fields, len(body), &escaped, status), 0o600))
	ctx, cancel := context.WithTimeout(p.t.Context(), 30*time.Second)
	defer cancel()
	line := p.sipp(testnode.SIPAddress(p.t), scenario, "-m", "1", "-r", "1000", "-cid_str", callID)
	if output, err := exec.CommandContext(ctx, line[0], line[1:]...).CombinedOutput(); err != nil {
		p.t.Fatalf("SIPp's %s got no %d: %v\n%s", method, status, err, output)
	}
}

func (p *phone) register() *phone {
	p.t.Helper()
	p.request("REGISTER", "sip:[domain]", "register-"+p.number,
		"To: <sip:[number]@[domain]>\nContact: <sip:[number]@"+p.address+">;+g.3gpp.smsip\nExpires: 3600", nil, 200)
	return p
}

// submit sends an RP message, and waits for the report that names its Call-ID.
func (p *phone) submit(callID string, rpdu []byte) {
	p.t.Helper()
	p.request("MESSAGE", "tel:+7", callID, "To: <tel:+7>\nContent-Type: application/vnd.3gpp.sms", rpdu, 202)
	testenv.Eventually(p.t, p.number+" has the report on "+callID, func() bool { return strings.Contains(contents(p.log), "report on "+callID+"\n") })
}

// deliveries counts the messages that the phone has acknowledged.
func (p *phone) deliveries() int { return strings.Count(contents(p.log), "delivery ") }

func (p *phone) await(deliveries int) {
	p.t.Helper()
	testenv.Eventually(p.t, fmt.Sprintf("%s has %d messages", p.number, deliveries), func() bool { return p.deliveries() >= deliveries })
}
