package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testset"
)

// posted is all that the phones and the application have seen of one message, whose text is its name.
type posted struct {
	from, to string
	promise  promise
	err      error
	// id is that of an application's message.
	id string
	// timestamps has the TP-SCTS of each arrival, and results each status that the sender was given.
	timestamps []time.Time
	results    []string
}

// centreLedger is the ledger of a set that embeds the service centre.
type centreLedger struct {
	mu       sync.Mutex
	messages map[string]*posted
	// byReference names the latest message of each phone and TP-MR.
	byReference map[string]string
	// order has the names as they first arrived, for each sender and recipient.
	order        map[string][]string
	acknowledged int
}

func (l *centreLedger) write(name string, change func(*posted)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.messages[name] == nil {
		l.messages[name] = new(posted)
	}
	change(l.messages[name])
}

func (l *centreLedger) answered(name, id string, p promise, err error) {
	l.write(name, func(m *posted) {
		if m.id, m.promise, m.err = id, p, err; p == acknowledged {
			l.acknowledged++
		}
	})
}

func (l *centreLedger) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.acknowledged
}

var resultOf = map[sms.Status]string{sms.StatusReceived: "delivered", sms.StatusExpired: "expired"}

func (l *centreLedger) arrived(at *lab.Phone, m lab.Message) {
	if m.Report != nil {
		l.mu.Lock()
		name := l.byReference[fmt.Sprint(at.Number, " ", m.Report.Reference)]
		l.mu.Unlock()
		result, known := resultOf[m.Report.Status]
		if !known {
			result = "failed"
		}
		l.write(name, func(p *posted) { p.results = append(p.results, result) })
		return
	}
	l.write(m.Text, func(p *posted) {
		if p.timestamps = append(p.timestamps, m.Timestamp); len(p.timestamps) == 1 {
			l.order[p.from+" to "+at.Number] = append(l.order[p.from+" to "+at.Number], m.Text)
		}
	})
}

// audit holds a message against what docs/service-centre.md promises.
func (m *posted) audit() error {
	results := slices.Compact(slices.Clone(m.results))
	switch {
	case m.from == "":
		return errors.New("nobody sent it")
	case m.promise == refused && len(m.timestamps)+len(results) > 0:
		return errors.New("it was taken all the same")
	case len(results) > 1:
		return fmt.Errorf("its sender was told %v", results)
	case slices.Contains(results, "delivered") && len(m.timestamps) == 0:
		return errors.New("it was reported as delivered, and never arrived")
	case m.promise == acknowledged && len(results) == 0:
		return fmt.Errorf("its report %w; it arrived %d times", errWaiting, len(m.timestamps))
	case m.promise == acknowledged && m.to != absentNumber && results[0] != "delivered":
		return fmt.Errorf("it %s, though its phone was there", results[0])
	}
	return nil
}

func (l *centreLedger) audit() (faults []error, tally map[string]int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	tally = map[string]int{}
	for name, m := range l.messages {
		if err := m.audit(); err != nil {
			faults = append(faults, fmt.Errorf("%s, %s (%s): %w", name, m.promise, fmt.Sprint(m.err), err))
		}
		if tally[string(m.promise)]++; len(m.results) > 0 {
			tally["reported as "+m.results[0]]++
		}
		tally[duplicateTexts] += max(len(m.timestamps)-1, 0)
		tally[duplicateReports] += max(len(m.results)-1, 0)
		tally[storedTwice] += max(len(slices.CompactFunc(slices.Clone(m.timestamps), time.Time.Equal))-1, 0)
	}
	for pair, names := range l.order {
		names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return l.messages[name].promise != acknowledged })
		if !slices.IsSorted(names) {
			faults = append(faults, fmt.Errorf("out of order from %s: %s", pair, strings.Join(names, ", ")))
		}
	}
	return faults, tally
}

const (
	duplicateTexts   = "duplicate texts"
	duplicateReports = "duplicate status reports"
	storedTwice      = "of those texts were stored twice"
)

// absentNumber is that of a phone that is never switched on.
var absentNumber = lab.Numbered(phones + 1).Number

// centreLoad is phones and an application that text each other through three nodes.
type centreLoad struct {
	*load
	ledger *centreLedger
	client *http.Client
}

func startCentreLoad(t *testing.T, o testset.Options) *centreLoad {
	l := &centreLoad{
		load:   &load{t: t, random: rand.New(rand.NewPCG(*seed, 2))},
		ledger: &centreLedger{messages: map[string]*posted{}, byReference: map[string]string{}, order: map[string][]string{}},
		client: &http.Client{Timeout: 2 * o.Lease, Transport: &http.Transport{DisableKeepAlives: true}},
	}
	o.Nodes, o.Lab.NoCentre = 3, true
	o.Lab.OnMessage = func(at *lab.Phone, m lab.Message) {
		l.ledger.arrived(at, m)
		time.Sleep(time.Duration(l.draw(int(pause / 4))))
	}
	o.Config += "\nsmsc: {retry: 200ms, maxRetry: 1s, maxPerRecipient: 1000}"
	l.Set = testset.Start(t, o)
	ctx, stop := context.WithCancel(t.Context())
	l.stop, l.recovered = stop, l.awaitMessages
	t.Cleanup(l.senders.Wait)
	l.Lab.AddPhone(lab.Numbered(phones + 1))
	for i := range phones {
		p := l.Lab.AddPhone(lab.Numbered(i + 1))
		testenv.Eventually(t, "a phone is activated", func() bool { return p.Activate(ctx) == nil })
	}
	for i := range phones / 2 {
		p, reference := l.Lab.Phone(lab.Numbered(i+1).SUPI), uint8(0)
		l.repeat(ctx, fmt.Sprint("phone ", i), func(name string) {
			reference++
			d := l.draft(name, p.Number)
			l.ledger.write(name, func(*posted) { l.ledger.byReference[fmt.Sprint(p.Number, " ", reference)] = name })
			err := p.Send(t.Context(), d)
			l.ledger.answered(name, "", promiseOf(err), err)
			time.Sleep(2 * pause) // so that a TP-MR is not used again before its report has come
		})
	}
	l.repeat(ctx, "application", l.post)
	l.awaitMessages()
	return l
}

// draft sends one message in ten to the absent phone, where it soon expires.
func (l *centreLoad) draft(name, from string) lab.Draft {
	d := lab.Draft{To: lab.Numbered(l.draw(phones) + 1).Number, Text: name, StatusReport: true, Repeats: 3}
	if l.draw(10) == 0 {
		d.To, d.Validity = absentNumber, time.Second
	}
	l.ledger.write(name, func(m *posted) { m.from, m.to = from, d.To })
	return d
}

type apiMessage struct{ ID, Status string }

func (l *centreLoad) call(method, path, key, body string) (m apiMessage, err error) {
	req, _ := http.NewRequestWithContext(l.t.Context(), method, l.CentreURL()+path, strings.NewReader(body))
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Idempotency-Key", key)
	resp, err := l.client.Do(req)
	if err != nil {
		return m, err
	}
	defer resp.Body.Close()
	if resp.StatusCode/100 != 2 {
		return m, errors.New(resp.Status)
	}
	return m, json.NewDecoder(resp.Body).Decode(&m)
}

// post repeats a request under its Idempotency-Key, as an application should.
func (l *centreLoad) post(name string) {
	to := lab.Numbered(l.draw(phones) + 1).Number
	l.ledger.write(name, func(m *posted) { m.from, m.to = "application", to })
	var m apiMessage
	var err error
	for range 3 {
		if m, err = l.call("POST", "/v1/messages", strings.ReplaceAll(name, " ", "-"), fmt.Sprintf(`{"from": "7000", "to": %q, "text": %q}`, to, name)); err == nil {
			break
		}
	}
	l.ledger.answered(name, m.ID, promiseOf(err), err)
}

// lookUp asks for the status of each of the application's messages that has none yet.
func (l *centreLoad) lookUp() {
	open := map[string]string{}
	l.ledger.mu.Lock()
	for name, m := range l.ledger.messages {
		if m.id != "" && m.results == nil {
			open[name] = m.id
		}
	}
	l.ledger.mu.Unlock()
	for name, id := range open {
		if m, err := l.call("GET", "/v1/messages/"+id, "", ""); err == nil && m.Status != "queued" {
			l.ledger.write(name, func(p *posted) { p.results = []string{m.Status} })
		}
	}
}

func (l *centreLoad) awaitMessages() {
	l.t.Helper()
	before := l.ledger.count()
	testenv.Eventually(l.t, "the set takes messages", func() bool { return l.ledger.count() >= before+4*phones })
}

func (l *centreLoad) settle() (tally map[string]int) {
	l.stop()
	l.senders.Wait()
	faults := []error{errWaiting}
	for limit := time.Now().Add(time.Minute); errors.Is(errors.Join(faults...), errWaiting) && time.Now().Before(limit); {
		time.Sleep(100 * time.Millisecond)
		l.lookUp()
		faults, tally = l.ledger.audit()
	}
	for _, fault := range faults[:min(len(faults), 20)] {
		l.t.Error(fault)
	}
	for _, what := range slices.Sorted(maps.Keys(tally)) {
		l.t.Logf("%7d %s", tally[what], what)
	}
	return tally
}

func TestCentreAccountsForEveryMessageThroughFaults(t *testing.T) {
	t.Parallel()
	l := startCentreLoad(t, testset.Options{
		Lease:  shortLease,
		Config: "sms: {tc1: 500ms, tr1n: 2s, tr2n: 1500ms}\nhealth: {probeInterval: 100ms}\ntimeouts: {request: 2s}",
		Lab:    lab.Options{TC1: 500 * time.Millisecond, TR1M: 2 * time.Second},
	})
	schedule := rand.New(rand.NewPCG(*seed, 0))
	for range *rounds {
		for _, i := range schedule.Perm(len(faults)) {
			victim := schedule.IntN(len(l.Nodes))
			t.Logf("seed %d: %s (node %d)", *seed, faults[i].name, victim)
			faults[i].inject(l.load, l.Nodes[victim])
			l.awaitMessages()
		}
	}
	if tally := l.settle(); tally["reported as expired"] == 0 {
		t.Error("no message expired")
	}
}

// Its timers are long, so that a busy machine is no fault. Nor is a rolling restart.
func TestCentreSendsNoDuplicateWithoutAFault(t *testing.T) {
	t.Parallel()
	l := startCentreLoad(t, testset.Options{Lease: 6 * time.Second, Volatile: true})
	for range *rounds {
		for _, n := range l.Nodes {
			n.Stop()
			n.Start()
			l.awaitMessages()
		}
	}
	if tally := l.settle(); tally[duplicateTexts]+tally[duplicateReports]+tally[string(refused)]+tally[string(leftOpen)] > 0 {
		t.Error("a message was refused, left open or duplicated")
	}
}

func TestCentreAuditFindsEachKindOfFault(t *testing.T) {
	once := []time.Time{{}}
	for name, m := range map[string]posted{
		"lost":             {from: "a", promise: acknowledged},
		"never reported":   {from: "a", promise: acknowledged, timestamps: once},
		"falsely reported": {from: "a", promise: leftOpen, results: []string{"delivered"}},
		"falsely refused":  {from: "a", promise: refused, timestamps: once},
		"two results":      {from: "a", promise: acknowledged, timestamps: once, results: []string{"delivered", "expired"}},
		"given up":         {from: "a", promise: acknowledged, results: []string{"failed"}},
		"from nowhere":     {timestamps: once},
	} {
		if m.audit() == nil {
			t.Errorf("%s: found nothing", name)
		}
	}
}
