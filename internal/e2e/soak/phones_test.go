package soak

import (
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// The numbers of the applications, which are their IDs and credentials too.
const hookNumber, pollNumber, smppNumber = "7000", "7100", "8000"

const keepStatus = time.Second

const centreSettings = `
embed: [SMSF, IP_SM_GW, SMS_IWMSC]
sms: {tc1: 200ms, retransmissions: 3, duplicateWindow: 15s, tr1n: 300ms}
ims: {listen: %q, domain: %s, nextHop: %q}
smsc:
  smpp: %s
  retry: 50ms
  maxRetry: 200ms
  keepStatus: %v
  applications:
    - {id: "7000", token: "7000", numbers: ["7000"], webhook: %q}
    - {id: "7100", token: "7100", numbers: ["7100"]}
    - {id: "8000", password: "8000", numbers: ["8000"]}
sets:
`

// phoneTraffic goes from NAS and IMS phones through the embedded centre, to each other
// and to its applications. The phones come and go, and their AMF and UDM lose calls.
type phoneTraffic struct {
	*ledger
	lab     *lab.Lab
	ims     *lab.IMS
	phones  []*lab.Phone
	gateway string
	sets    string

	// These count the status reports that are owed, that may be, and that have come. The ledger's lock guards them.
	reportsOwed, reportsAsked int
	reports                   map[string]bool
}

func newPhoneTraffic(s *soak) *phoneTraffic {
	p := &phoneTraffic{ledger: &ledger{soak: s, statuses: map[string]string{}}, gateway: testnode.SIPAddress(s), reports: map[string]bool{}}
	p.lab = lab.New(lab.Options{NoCentre: true, OnMessage: p.received, TC1: time.Second, TR1M: 5 * time.Second, InboxSize: 1})
	s.Cleanup(p.lab.Close)
	var err error
	if p.ims, err = p.lab.ListenIMS(); err != nil {
		s.Fatal(err)
	}
	peers := "apiRoot: " + s.unreliable(p.lab)
	p.sets = lab.SetEntry(sbi.NFTypeAMF, lab.AMFID, peers) + lab.SetEntry(sbi.NFTypeUDM, lab.UDMID, peers)
	p.lab.Connect(sbihttp.Dial(s, s.node.APIRoot()))
	p.ims.Connect(p.gateway)
	for i := range 8 {
		p.phones = append(p.phones, p.lab.AddPhone(lab.Numbered(i)))
	}
	return p
}

// recipient returns the phone whose turn it is, and its protocol. Every other one is in IMS.
func (p *phoneTraffic) recipient(turn int) (number, protocol string) {
	return p.phones[turn%len(p.phones)].Number, [...]string{"NAS", "IMS"}[turn%2]
}

func (p *phoneTraffic) attach(i int) {
	phone := p.phones[i]
	phone.Behave(lab.Behaviour{})
	p.retry("attaching a phone", func() error {
		if i%2 == 1 {
			return p.ims.Register(p.Context(), phone)
		}
		return phone.Activate(p.Context())
	})
}

func (p *phoneTraffic) activities() []activity {
	// The gateway keeps its latest answered transactions, so the baseline must have as many.
	p.askOptions("udp", 2048)
	disturbed := 0
	all := []activity{
		{100 * time.Millisecond, func() { p.askOptions("tcp", 2); p.askOptions("udp", 1) }},
		{200 * time.Millisecond, func() { disturbed++; p.disturb(disturbed) }},
	}
	for i := range p.phones {
		p.attach(i)
		turn := i
		all = append(all, activity{200 * time.Millisecond, func() { turn++; p.send(i, turn) }})
	}
	return all
}

func (p *phoneTraffic) expected() []string {
	return []string{"NAS to NAS: delivered", "NAS to IMS: delivered", "IMS to NAS: delivered", "IMS to IMS: delivered", "status report", callReset}
}

// disturb keeps one phone from its messages for a moment.
func (p *phoneTraffic) disturb(turn int) {
	i := turn % len(p.phones)
	fault := [...]lab.Behaviour{{Unreachable: true}, {MemoryFull: true}, {NoReport: true}}[turn%3]
	p.phones[i].Behave(fault)
	time.Sleep(50 * time.Millisecond)
	if fault.MemoryFull {
		_ = p.phones[i].FreeMemory(p.Context()) // the centre's timer remains
	}
	p.attach(i)
}

func (p *phoneTraffic) send(sender, turn int) {
	from, way := p.recipient(sender)
	to, protocol := p.recipient(turn)
	if i := turn % 7; i < 3 {
		to, protocol = [...]string{hookNumber, pollNumber, smppNumber}[i], [...]string{"webhook", "poll", "SMPP"}[i]
	}
	long, tracked := turn%5 == 0 && to != smppNumber, turn%5 == 1
	e := p.add(way+" to "+protocol, from, to, long)
	err := p.phones[sender].Send(p.Context(), lab.Draft{To: to, Text: e.text, StatusReport: tracked, MPS: turn%11 == 0, Repeats: 2})
	if err == nil {
		p.acknowledge(e, "")
	} else {
		p.count("%s phone's message not acknowledged", way)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if tracked {
		p.reportsAsked++
	}
	if tracked && err == nil {
		p.reportsOwed++
	}
}

func (p *phoneTraffic) received(to *lab.Phone, m lab.Message) {
	if m.Report == nil {
		p.arrived(m.From, to.Number, m.Text, "")
		return
	}
	if m.Report.Status != sms.StatusReceived && m.Report.Status != sms.StatusForwarded {
		p.Errorf("the message of %s to %s has ended as %s", to.Number, m.From, m.Text)
	}
	p.count("status report")
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reports[fmt.Sprint(to.Number, m.From, m.Report.Reference, m.Timestamp)] = true
}

// askOptions is a CSCF that probes the gateway, and then goes away.
func (p *phoneTraffic) askOptions(network string, times int) {
	conn, err := net.Dial(network, p.gateway)
	if err != nil {
		p.Error(err)
		return
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	for answer := make([]byte, 1024); times > 0; times-- {
		fmt.Fprintf(conn, "OPTIONS sip:smsc SIP/2.0\r\nVia: SIP/2.0/%s %s;branch=z9hG4bK%d\r\nFrom: <sip:cscf>;tag=1\r\nTo: <sip:smsc>\r\n"+
			"Call-ID: probe\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n", strings.ToUpper(network), conn.LocalAddr(), time.Now().UnixNano())
		if n, err := io.ReadAtLeast(conn, answer, 1); !strings.HasPrefix(string(answer[:n]), "SIP/2.0 200") {
			p.Errorf("OPTIONS over %s got %q, %v", network, answer[:n], err)
			return
		}
	}
}

// audit allows a phone a second copy only for an attempt whose report the centre did not get.
func (p *phoneTraffic) audit() {
	p.retry("emptying the centre", func() error {
		if waiting := p.metrics().sum("sbiproxy_smsc_waiting"); waiting > 0 {
			return fmt.Errorf("%.0f messages wait", waiting)
		}
		return nil
	})
	p.settle(func() {}, "NAS to NAS", "NAS to IMS", "IMS to NAS", "IMS to IMS")
	if repeats, lost := p.repeats(), p.metrics().sum(`sbiproxy_smsc_attempts_total{outcome="unknown"}`); float64(repeats) > lost {
		p.Errorf("phones got %d messages again, and only %.0f reports were lost", repeats, lost)
	}
	p.retry("counting status reports", func() error {
		p.mu.Lock()
		defer p.mu.Unlock()
		if len(p.reports) < p.reportsOwed || len(p.reports) > p.reportsAsked {
			return fmt.Errorf("%d have come, for %d acknowledged messages of %d", len(p.reports), p.reportsOwed, p.reportsAsked)
		}
		return nil
	})
}
