package soak

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

const meters = 3

// packetTraffic goes between meters and their application, through the embedded
// SMF and NEF. The meters sleep and change their sessions.
type packetTraffic struct {
	*soak
	nidd        *lab.NIDD
	application *lab.Application

	mu sync.Mutex
	// packets are by content. They are kept for two audits, since a notification
	// may be repeated after the first.
	packets map[string]*packet
	// results are the statuses of buffered packets, by URI.
	results map[string]string
}

type packet struct {
	meter    *lab.Meter
	uplink   bool
	accepted bool
	audited  bool
	buffered string
	// arrivals are by Idempotency-Key, since a notification may be repeated.
	arrivals map[string]int
}

func newPacketTraffic(s *soak, l *lab.Lab) *packetTraffic {
	p := &packetTraffic{soak: s, nidd: l.StartNIDD(lab.PortAt("http://" + s.node.Admin)), packets: map[string]*packet{}, results: map[string]string{}}
	var err error
	if p.application, err = p.nidd.AddApplication("soak", lab.PortAt("http://"+s.node.NEF), p.notified); err != nil {
		s.Fatal(err)
	}
	return p
}

func (p *packetTraffic) activities() (all []activity) {
	for i := range meters {
		m, turn := p.nidd.AddMeter(i, func(m *lab.Meter, data []byte) { p.arrived(string(data), m.ExternalID, "") }), 0
		p.retry("configuring a meter", func() error { return p.application.Configure(p.Context(), m) })
		p.retry("attaching a meter", func() error { return m.Attach(p.Context()) })
		all = append(all, activity{100 * time.Millisecond, func() { turn++; p.exchange(m, turn) }})
	}
	return all
}

func (p *packetTraffic) expected() []string {
	return []string{"NIDD uplink delivered", "NIDD downlink delivered", "NIDD downlink buffered, then delivered"}
}

// exchange sends a command, perhaps to a meter that cannot take it yet, and then a reading.
func (p *packetTraffic) exchange(m *lab.Meter, turn int) {
	asleep, detached := turn%5 == 2, turn%5 == 4
	if asleep {
		m.Sleep(time.Second)
	} else if detached {
		_ = m.Detach(p.Context()) // if it fails, the new session replaces the old
	}
	command, down := p.newPacket(m, turn, false)
	delivery, err := p.application.Send(p.Context(), m, command)
	down.accepted, down.buffered = err == nil, delivery.Self
	if detached {
		p.retry("attaching a meter", func() error { return m.Attach(p.Context()) })
	}
	reading, up := p.newPacket(m, turn, true)
	up.accepted = m.Send(p.Context(), reading) == nil
}

func (p *packetTraffic) newPacket(m *lab.Meter, turn int, uplink bool) ([]byte, *packet) {
	id := fmt.Sprintf("%s/%d/%t\x00\xff\r\n", m.Name, turn, uplink)
	content, record := strings.Repeat(id, 1+turn%40), &packet{meter: m, uplink: uplink, arrivals: map[string]int{}}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.packets[content] = record
	return []byte(content), record
}

func (p *packetTraffic) notified(n lab.Notification) {
	if n.Data != nil {
		p.arrived(string(n.Data), n.ExternalID, n.Key)
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.results[n.Transfer] = n.DeliveryStatus
}

func (p *packetTraffic) arrived(content, externalID, key string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if record := p.packets[content]; record == nil || record.meter.ExternalID != externalID {
		p.Errorf("%.40q arrived for %s, and was not sent so", content, externalID)
	} else {
		record.arrivals[key]++
	}
}

// audit waits for every accepted packet to arrive, or to be reported as failed.
func (p *packetTraffic) audit() {
	testenv.Eventually(p, "every accepted packet has an outcome", func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		for _, r := range p.packets {
			if r.accepted && (r.buffered != "" && p.results[r.buffered] == "" || r.buffered == "" && len(r.arrivals) == 0) {
				return false
			}
		}
		return true
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	for content, r := range p.packets {
		switch result := p.results[r.buffered]; {
		case len(r.arrivals) > 1 || !r.uplink && r.arrivals[""] > 1:
			p.Errorf("%.40q arrived more than once: %v", content, r.arrivals)
		case r.buffered != "" && strings.HasPrefix(result, "SUCCESS") && len(r.arrivals) == 0:
			p.Errorf("%.40q is reported as delivered, and did not arrive", content)
		case r.audited:
			delete(p.packets, content)
			delete(p.results, r.buffered)
		case len(r.arrivals) == 0:
			p.count("NIDD packet reported as not delivered")
		case r.uplink:
			p.count("NIDD uplink delivered")
		case r.buffered == "":
			p.count("NIDD downlink delivered")
		default:
			p.count("NIDD downlink buffered, then delivered")
		}
		r.audited = true
	}
}
