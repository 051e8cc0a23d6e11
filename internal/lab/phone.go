package lab

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// MPSPriority is the 3gpp-Sbi-Message-Priority of the lab's MPS traffic.
const MPSPriority sbi.Priority = 1

// The lab takes its own subscribers from these ranges of Numbered.
const (
	guestNumbers = 8_000_000
	crowdNumbers = 9_000_000
)

// Subscriber is who a phone belongs to.
type Subscriber struct {
	SUPI string
	// Number is international: "+" and digits.
	Number string
	// Name is for people to read; it is optional.
	Name string
	// MPS gives priority to all that the phone sends and is sent.
	MPS bool
}

// Numbered returns the nth subscriber of the test network 001-01.
func Numbered(n int) Subscriber {
	return Subscriber{SUPI: fmt.Sprintf("imsi-00101%010d", n), Number: fmt.Sprintf("+1555%07d", n)}
}

// GPSI returns the number as the SBI writes it.
func (s Subscriber) GPSI() string { return gpsiOf(s.Number) }

func gpsiOf(number string) string { return "msisdn-" + strings.TrimPrefix(number, "+") }

// Behaviour makes a phone depart from the usual. Its zero value is a good phone.
type Behaviour struct {
	// Unreachable makes the AMF fail to page the phone.
	Unreachable bool
	// Silent ignores all that arrives, though the AMF reports success.
	Silent bool
	// NoReport acknowledges a message in CP, and then neither keeps nor answers it.
	NoReport bool
	// MemoryFull answers a message with RP-ERROR 22, until FreeMemory.
	MemoryFull bool
	// RepeatCPData sends every CP-DATA twice, as if its CP-ACK had been lost.
	RepeatCPData bool
	// OmitFirstAck lets the report stand in for CP-ACK (TS 24.011 5.3.4).
	OmitFirstAck bool
	// OmitFinalAck never acknowledges the network's report.
	OmitFinalAck bool
	// Puppet is for a phone whose messages someone else posts to the SMSF. It
	// acknowledges the reports of transactions that it did not begin.
	Puppet bool
}

// Message is a whole message in a phone's inbox.
type Message struct {
	From string `json:"from"`
	Text string `json:"text"`
	// Segments is 0 for a status report, whose Text is the status.
	Segments int `json:"segments"`
	// Timestamp is the TP-SCTS of the last segment, or of the message that Report is about.
	Timestamp time.Time         `json:"-"`
	Report    *sms.StatusReport `json:"-"`
	// Priority is that of the N1N2 transfer of the last segment.
	Priority sbi.Priority `json:"priority"`
	Received time.Time    `json:"received"`
}

// Phone is a simulated UE, with its side of CP and RP (TS 24.011). An idle one
// has no goroutine and no timer.
type Phone struct {
	Subscriber
	lab *Lab
	// sending is full during a mobile-originated transfer, and guards counters.
	sending  chan struct{}
	counters counters
	// ims is set once the phone has registered there.
	ims atomic.Pointer[IMS]

	mu                     sync.Mutex
	behaviour              Behaviour
	originated, terminated side
	segments               sms.Reassembler
	inbox                  []Message
	received               int
	arrival                chan struct{}
}

// AddPhone makes a subscriber known to every peer, with SMS allowed. It does not
// activate the phone. It replaces one with the same SUPI or number.
func (l *Lab) AddPhone(s Subscriber) *Phone {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.add(s, Behaviour{})
}

func (l *Lab) add(s Subscriber, b Behaviour) *Phone {
	p := &Phone{Subscriber: s, lab: l, sending: make(chan struct{}, 1), behaviour: b}
	l.phones[s.SUPI], l.phones[s.GPSI()] = p, p
	return p
}

var testNetworkSUPI = regexp.MustCompile(`^imsi-00101\d{1,10}$`)

// phoneOrGuest is Phone, but adds a guest if there is room for one.
func (l *Lab) phoneOrGuest(id string) *Phone {
	if p := l.Phone(id); p != nil || !testNetworkSUPI.MatchString(id) {
		return p
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.phones[id] == nil && l.guests < l.options.Guests {
		l.guests++
		l.add(Subscriber{SUPI: strings.Clone(id), Number: Numbered(guestNumbers + l.guests).Number}, Behaviour{Puppet: true})
	}
	return l.phones[id]
}

// Phone returns the phone with a SUPI, GPSI or number, or nil.
func (l *Lab) Phone(id string) *Phone {
	if !strings.Contains(id, "-") {
		id = gpsiOf(id)
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.phones[id]
}

func (l *Lab) phoneBySUPI(supi string) *Phone {
	if p := l.Phone(supi); p != nil && p.SUPI == supi {
		return p
	}
	return nil
}

// Behaviour returns how the phone behaves now.
func (p *Phone) Behaviour() Behaviour {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.behaviour
}

// Behave changes how the phone behaves. When it becomes reachable, those who
// have subscribed at the UDM or the AMF are told.
func (p *Phone) Behave(b Behaviour) {
	p.mu.Lock()
	back := p.behaviour.Unreachable && !b.Unreachable
	p.behaviour = b
	p.mu.Unlock()
	if back {
		p.lab.UDM.noteReachable(p)
		p.lab.AMF.reportReachable(p)
	}
}

// Inbox returns the newest messages, oldest first. A message that is delivered
// twice is in it twice.
func (p *Phone) Inbox() []Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.inbox)
}

// Received counts the messages that the phone has ever had.
func (p *Phone) Received() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.received
}

// Await waits for the phone's nth message, counting from 1.
func (p *Phone) Await(ctx context.Context, n int) (Message, error) {
	for {
		p.mu.Lock()
		if p.arrival == nil {
			p.arrival = make(chan struct{})
		}
		arrival, received := p.arrival, p.received
		if i := n - 1 - (received - len(p.inbox)); i >= 0 && i < len(p.inbox) {
			defer p.mu.Unlock()
			return p.inbox[i], nil
		}
		p.mu.Unlock()
		if n <= received {
			return Message{}, fmt.Errorf("message %d is no longer in the inbox", n)
		}
		select {
		case <-arrival:
		case <-ctx.Done():
			return Message{}, fmt.Errorf("the phone has %d messages, not %d: %w", received, n, ctx.Err())
		}
	}
}

func (p *Phone) file(m Message) {
	m.Received = p.lab.clock.Now()
	if p.lab.options.OnMessage != nil {
		p.lab.options.OnMessage(p, m)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.inbox) == p.lab.options.InboxSize {
		p.inbox = p.inbox[1:]
	}
	p.inbox = append(p.inbox, m)
	p.received++
	if p.arrival != nil {
		close(p.arrival)
		p.arrival = nil
	}
}

// header is what the AMF adds to the phone's requests.
func (p *Phone) header() sbi.Header { return Draft{MPS: p.MPS}.header() }

func mpsHeader() sbi.Header {
	return sbi.Header{{Name: sbi.HeaderMessagePriority, Value: MPSPriority.String()}}
}
