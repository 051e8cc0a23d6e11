package soak

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

const phonePairs = 4

// textTraffic goes from phone to phone through the embedded NFs, whose
// peers now and then reset a stream.
type textTraffic struct {
	*soak
	lab      *lab.Lab
	settings string

	mu sync.Mutex
	// texts are kept for two audits, since one that its sender gave up on may still be on its way.
	texts map[string]*text
}

type text struct {
	from, to     *lab.Phone
	acknowledged bool
	arrivals     int
	audited      bool
}

func newTextTraffic(s *soak) *textTraffic {
	e := &textTraffic{soak: s, texts: map[string]*text{}, settings: "sms: {tc1: 200ms, retransmissions: 3, duplicateWindow: 15s}\nsets:\n"}
	e.lab = lab.New(lab.Options{
		Gateway: sbi.APIRouter, OnMessage: e.arrived, TC1: time.Second, InboxSize: 1,
		Centre: lab.CentreOptions{Retry: 20 * time.Millisecond, LedgerSize: 1 << 17},
	})
	s.Cleanup(e.lab.Close)
	for i, nfType := range []string{sbi.NFTypeSMSF, sbi.NFTypeSMSRouter, sbi.NFTypeNEF, sbi.NFTypeSMF} {
		e.settings += lab.SetEntry(nfType, fmt.Sprintf("50a40000-0000-4000-8000-%012d", i), "embedded: true")
	}
	peers := "apiRoot: " + s.unreliable(e.lab)
	e.settings += lab.SetEntry(sbi.NFTypeAMF, lab.AMFID, peers) + lab.SetEntry(sbi.NFTypeUDM, lab.UDMID, peers) +
		lab.SetEntry(sbi.NFTypeSMSIWMSC, lab.CentreID, peers)
	e.lab.Connect(sbihttp.Dial(s, s.node.APIRoot()))
	return e
}

func (e *textTraffic) activities() (all []activity) {
	habits := [phonePairs]lab.Behaviour{{}, {RepeatCPData: true}, {OmitFirstAck: true}, {OmitFinalAck: true}}
	for pair, habit := range habits {
		from, to, turn := e.lab.AddPhone(lab.Numbered(2*pair)), e.lab.AddPhone(lab.Numbered(2*pair+1)), 0
		from.Behave(habit)
		to.Behave(habit)
		e.activate(from)
		e.activate(to)
		all = append(all, activity{100 * time.Millisecond, func() {
			if turn++; turn%20 == 0 {
				_ = to.Deactivate(e.Context()) // with a message under way, as often as not
				e.activate(to)
			}
			e.send(from, to, fmt.Sprintf("%d/%d %s", pair, turn, strings.Repeat([]string{"ab", "я"}[turn%2], turn%50)))
		}})
	}
	return all
}

func (e *textTraffic) expected() []string {
	return []string{"SMS delivered", callReset}
}

func (e *textTraffic) activate(p *lab.Phone) {
	e.retry("activating a phone", func() error { return p.Activate(e.Context()) })
}

func (e *textTraffic) send(from, to *lab.Phone, content string) {
	t := &text{from: from, to: to}
	e.mu.Lock()
	e.texts[content] = t
	e.mu.Unlock()
	err := from.SendText(e.Context(), to.Number, content)
	t.acknowledged = err == nil
	if _, rejected := errors.AsType[*lab.Rejection](err); rejected {
		e.count("SMS answered with RP-ERROR")
	} else if err != nil {
		e.count("SMS not answered")
	}
}

func (e *textTraffic) arrived(to *lab.Phone, m lab.Message) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if t := e.texts[m.Text]; t == nil || t.to != to || t.from.Number != m.From {
		e.Errorf("%s got %q from %s, which was not sent to it", to.Number, m.Text, m.From)
	} else {
		t.arrivals++
	}
}

// audit compares what phones sent, what the service centre took and what phones
// received. A phone may get a message again only if the centre sent it again.
func (e *textTraffic) audit() {
	testenv.Eventually(e, "the service centre is empty", func() bool { return e.lab.Centre.Totals().Held == 0 })
	records := map[string][]lab.Record{}
	for _, r := range e.lab.Centre.Ledger() {
		records[r.Text] = append(records[r.Text], r)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for content, t := range e.texts {
		switch r := records[content]; {
		case len(r) > 1:
			e.Errorf("%q was submitted %d times", content, len(r))
		case len(r) == 0 && (t.acknowledged || t.arrivals > 0):
			e.Errorf("%q was acknowledged, and never submitted", content)
		case len(r) == 0, r[0].State == lab.Held && !t.acknowledged && !t.audited:
		case r[0].State != lab.Delivered || t.arrivals == 0 || t.arrivals > r[0].Attempts:
			e.Errorf("%q arrived %d times, and the ledger has %+v", content, t.arrivals, r[0])
		case !t.audited:
			e.count("SMS delivered")
		}
		if t.audited {
			delete(e.texts, content)
		}
		t.audited = true
	}
}
