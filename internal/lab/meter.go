package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

const meterSessionID = 5

// Meter is a simulated device that sends readings, takes commands and sleeps.
type Meter struct {
	Name, SUPI, ExternalID string

	nidd      *NIDD
	onCommand func(*Meter, []byte)
	commands  journal[[]byte]

	mu    sync.Mutex
	ref   string
	wakes time.Time
	// sent is whether the meter has sent since it last fell asleep.
	sent     bool
	readings int
}

// AddMeter adds meter number i, awake and with no session. onCommand may be nil.
func (n *NIDD) AddMeter(i int, onCommand func(*Meter, []byte)) *Meter {
	name := fmt.Sprintf("meter-%d", i)
	m := &Meter{Name: name, SUPI: fmt.Sprintf("imsi-0010177%08d", i), ExternalID: name + "@lab.example", nidd: n, onCommand: onCommand}
	n.meters.Store(m.SUPI, m)
	return m
}

type sessionRequest struct {
	SUPI         string `json:"supi"`
	PDUSessionID int    `json:"pduSessionId"`
	GPSI         string `json:"gpsi"`
}

// Attach opens the meter's PDU session, which needs an application's configuration.
func (m *Meter) Attach(ctx context.Context) error {
	var session struct{ Ref string }
	err := m.nidd.exchange(ctx, m.nidd.smf, http.MethodPost, "/api/smf/sessions", sessionRequest{m.SUPI, meterSessionID, "extid-" + m.ExternalID}, &session)
	if err == nil {
		m.setRef(session.Ref)
	}
	return err
}

// Detach closes the session.
func (m *Meter) Detach(ctx context.Context) error {
	defer m.setRef("")
	return m.nidd.exchange(ctx, m.nidd.smf, http.MethodDelete, m.sessionPath(), nil, nil)
}

func (m *Meter) setRef(ref string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.ref = ref
}

func (m *Meter) sessionPath() string {
	return "/api/smf/sessions/" + url.PathEscape(cmp.Or(m.Status().Session, "none"))
}

// Send wakes the meter and sends one packet, once. An *sbi.Problem says that the
// packet was not taken, unless its cause is OUTCOME_UNKNOWN.
func (m *Meter) Send(ctx context.Context, data []byte) error {
	m.Sleep(0)
	return m.nidd.exchange(ctx, m.nidd.smf, http.MethodPost, m.sessionPath()+"/uplink", data, nil)
}

// Report sends the next reading, and returns it. A meter with no session opens one first.
func (m *Meter) Report(ctx context.Context) (reading string, err error) {
	m.mu.Lock()
	m.readings++
	reading = fmt.Sprintf("kWh=%.1f", 1000+0.3*float64(m.readings))
	m.mu.Unlock()
	if m.Status().Session != "" {
		err = m.Send(ctx, []byte(reading))
		if problem, ok := errors.AsType[*sbi.Problem](err); !ok || problem.Status != http.StatusNotFound {
			return reading, err
		}
		m.setRef("") // the network has released the session
	}
	m.Sleep(0)
	if err = m.Attach(ctx); err == nil {
		err = m.Send(ctx, []byte(reading))
	}
	return reading, err
}

// Sleep makes the meter unreachable for a time, or until it sends.
func (m *Meter) Sleep(d time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.wakes, m.sent = m.nidd.lab.clock.Now().Add(d), d == 0
}

// Cycle has the meter sleep, report if it has a session, and listen, until the Lab
// closes. A Sleep or a Send in between moves the cycle.
func (m *Meter) Cycle(asleep, listening time.Duration) {
	l := m.nidd.lab
	m.Sleep(asleep)
	l.spawn(func() {
		for clock.Sleep(l.clock, time.Second, l.ctx.Done()) {
			m.mu.Lock()
			awake, reports := l.clock.Now().Sub(m.wakes), m.ref != "" && !m.sent
			m.mu.Unlock()
			if awake >= listening {
				m.Sleep(asleep)
			} else if awake >= 0 && reports {
				_, _ = m.Report(l.ctx) // as a real meter does, it tries again at its next waking
			}
		}
	})
}

func (m *Meter) receive(data []byte) (asleepFor time.Duration) {
	m.mu.Lock()
	asleepFor = m.wakes.Sub(m.nidd.lab.clock.Now())
	m.mu.Unlock()
	if asleepFor <= 0 {
		if m.commands.add(data, m.nidd.lab.options.InboxSize); m.onCommand != nil {
			m.onCommand(m, data)
		}
	}
	return asleepFor
}

// MeterStatus is what a meter knows.
type MeterStatus struct {
	Name       string `json:"name"`
	ExternalID string `json:"externalId"`
	SUPI       string `json:"supi"`
	// Session is the SMF's reference, if there is a session.
	Session string `json:"session,omitempty"`
	Asleep  bool   `json:"asleep"`
}

// Status returns the meter's state.
func (m *Meter) Status() MeterStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	return MeterStatus{m.Name, m.ExternalID, m.SUPI, m.ref, m.wakes.After(m.nidd.lab.clock.Now())}
}

// Commands returns the last packets that the meter received, with any duplicates.
func (m *Meter) Commands() [][]byte { return m.commands.all() }
