package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testset"
)

const (
	phones = 16
	meters = 8
	// pause is the longest that a sender rests, and that a receiver takes.
	pause = 40 * time.Millisecond
)

// load is a set under mixed traffic, with a ledger of every message.
type load struct {
	*testset.Set
	t      *testing.T
	ledger *ledger

	// recovered returns once the set takes the load again.
	recovered func()
	stop      context.CancelFunc
	senders   sync.WaitGroup

	mu     sync.Mutex
	random *rand.Rand
}

func (l *load) draw(n int) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.random.IntN(n)
}

// dawdle keeps messages under way for long enough that a fault finds some.
func (l *load) dawdle() { time.Sleep(time.Duration(l.draw(int(pause)))) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startLoad(t *testing.T, seed uint64, o testset.Options) *load {
	l := &load{t: t, ledger: newLedger(), random: rand.New(rand.NewPCG(seed, 1))}
	o.Nodes, o.Lab.Centre = 3, lab.CentreOptions{Retry: 20 * time.Millisecond, LedgerSize: 1 << 24}
	o.Lab.OnMessage = func(_ *lab.Phone, m lab.Message) { l.ledger.textArrived(m); l.dawdle() }
	l.Set = testset.Start(t, o)
	ctx, stop := context.WithCancel(t.Context())
	l.stop, l.recovered = stop, l.awaitService
	t.Cleanup(l.senders.Wait)
	l.startPhones(ctx)
	l.startMeters(ctx)
	l.awaitService()
	return l
}

// repeat calls send with one new name after another. A send under way is finished.
func (l *load) repeat(ctx context.Context, sender string, send func(name string)) {
	l.senders.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			send(fmt.Sprintf("%s %06d", sender, i))
			l.dawdle()
			time.Sleep(pause)
		}
	})
}

// promiseOf reads an error as its sender would: a Problem is a refusal, unless
// its cause says that the outcome is unknown.
func promiseOf(err error, unknownCauses ...string) promise {
	switch problem, answered := errors.AsType[*sbi.Problem](err); {
	case err == nil:
		return acknowledged
	case answered && !slices.Contains(unknownCauses, problem.Cause):
		return refused
	}
	return leftOpen
}

// redial stands for a balancer that tries the next node when one refuses the connection.
func redial(send func() error) error {
	for range 5 {
		if err := send(); !errors.Is(err, syscall.ECONNREFUSED) {
			return err
		}
	}
	return send()
}

func (l *load) startPhones(ctx context.Context) {
	for i := range phones {
		p := l.Lab.AddPhone(lab.Numbered(i + 1))
		p.Behave(lab.Behaviour{RepeatCPData: i%4 == 0})
		testenv.Eventually(l.t, "a phone is activated", func() bool { return p.Activate(ctx) == nil })
	}
	for i := range phones {
		p := l.Lab.Phone(lab.Numbered(i + 1).SUPI)
		l.repeat(ctx, fmt.Sprint("phone ", i), func(name string) {
			err := p.SendText(l.t.Context(), lab.Numbered(l.draw(phones)+1).Number, name)
			l.ledger.sent(name, text, promiseOf(err), "", err)
		})
	}
}

func (l *load) startMeters(ctx context.Context) {
	app, err := l.NIDD.AddApplication("app", l.ApplicationPort(), func(n lab.Notification) {
		if l.draw(100) == 0 {
			panic(http.ErrAbortHandler) // so the NEF has to store it
		}
		l.ledger.notified(n)
		l.dawdle()
	})
	must(l.t, err)
	for i := range meters {
		m := l.NIDD.AddMeter(i, func(m *lab.Meter, command []byte) { l.ledger.commandArrived(m.Name, string(command)); l.dawdle() })
		testenv.Eventually(l.t, "a meter has its session", func() bool { return app.Configure(ctx, m) == nil && m.Attach(ctx) == nil })
		l.repeat(ctx, m.Name+" up", func(name string) {
			err := redial(func() error { return m.Send(l.t.Context(), []byte(name)) })
			l.ledger.sent(name, uplink, promiseOf(err, "OUTCOME_UNKNOWN"), "", err)
			if l.draw(4) == 0 {
				m.Sleep(time.Second)
				time.Sleep(5 * pause)
			}
		})
		l.repeat(ctx, m.Name+" down", func(name string) { l.command(app, m, name) })
	}
}

func (l *load) command(app *lab.Application, m *lab.Meter, name string) {
	var delivery lab.Delivery
	err := redial(func() (err error) {
		delivery, err = app.Send(l.t.Context(), m, []byte(name))
		return err
	})
	p := promiseOf(err, "TIMEOUT", sbi.CauseSystemFailure)
	if err == nil && delivery.DeliveryStatus != statusDelivered {
		p = buffered
		time.Sleep(5 * pause) // so that the buffer stays within its quota
	}
	l.ledger.sent(name, downlink, p, delivery.Self, err)
}

// awaitService returns once every kind of message has been taken again, many times.
func (l *load) awaitService() {
	l.t.Helper()
	before := l.ledger.promises()
	testenv.Eventually(l.t, "the set serves every kind of message", func() bool {
		now := l.ledger.promises()
		return now[text] >= before[text]+2*phones && now[uplink] >= before[uplink]+2*meters && now[downlink] >= before[downlink]+2*meters
	})
}

// settle ends the load, waits for what is owed, and fails the test for each broken promise.
func (l *load) settle() map[string]int {
	l.stop()
	l.senders.Wait()
	faults, tally := l.ledger.audit(l.Lab.Centre.Ledger())
	for limit := time.Now().Add(time.Minute); errors.Is(errors.Join(faults...), errWaiting) && time.Now().Before(limit); {
		time.Sleep(100 * time.Millisecond)
		faults, tally = l.ledger.audit(l.Lab.Centre.Ledger())
	}
	for _, fault := range faults[:min(len(faults), 20)] {
		l.t.Error(fault)
	}
	for _, what := range slices.Sorted(maps.Keys(tally)) {
		l.t.Logf("%7d %s", tally[what], what)
	}
	return tally
}
