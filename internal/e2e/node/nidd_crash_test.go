package node_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// meterLedger is what one meter and its application were promised.
type meterLedger struct {
	*lab.Meter
	readings []string
	commands []lab.Delivery
}

// The application is down and the meters sleep, so all that is acknowledged
// exists only in the store at the first kill. The second comes while it is sent.
func TestAcknowledgedNonIPDataSurvivesKill9(t *testing.T) {
	t.Parallel()
	var up atomic.Bool
	var readings, results sync.Map
	var arrived atomic.Int32
	c := startNIDDCore(t, false, "", func(n lab.Notification) {
		if !up.Load() {
			panic(http.ErrAbortHandler)
		}
		if arrived.Add(1); n.Data != nil {
			readings.Store(string(n.Data), true)
		} else {
			results.Store(n.Transfer, n.DeliveryStatus)
		}
	})
	killAfter := func(what string, count *atomic.Int32, enough int32) {
		testenv.Eventually(t, what, func() bool { return count.Load() >= enough })
		c.nef.Kill()
	}

	const workers = 8
	var ledgers [workers][]*meterLedger
	var promises atomic.Int32
	loaded := make(chan struct{})
	go func() {
		defer close(loaded)
		untilFailure(workers, func(worker, round int) bool {
			m := &meterLedger{Meter: c.AddMeter(round*workers+worker, nil)}
			if c.app.Configure(t.Context(), m.Meter) != nil || m.Attach(t.Context()) != nil {
				return false
			}
			ledgers[worker] = append(ledgers[worker], m)
			return m.fill(t, c.app, &promises)
		})
	}()
	killAfter("enough has been acknowledged", &promises, 200)
	<-loaded
	all := slices.Concat(ledgers[:]...)

	up.Store(true)
	c.nef.Start()
	go func() {
		for _, m := range all {
			_ = m.Send(t.Context(), []byte("awake")) // some meet the kill
		}
	}()
	killAfter("some of it has arrived", &arrived, 60)
	c.nef.Start()

	for _, m := range all {
		if err := m.Send(t.Context(), []byte("awake")); err != nil {
			t.Fatalf("%s has lost its session: %v", m.Name, err)
		}
	}
	for _, m := range all {
		testenv.Eventually(t, "the application has all that "+m.Name+" was promised", func() bool {
			return !slices.ContainsFunc(m.readings, func(r string) bool { _, ok := readings.Load(r); return !ok }) &&
				!slices.ContainsFunc(m.commands, func(d lab.Delivery) bool { _, ok := results.Load(d.Self); return !ok })
		})
		m.checkCommands(t, &results)
	}
}

// fill sends three readings and three commands, and reports whether all were acknowledged.
func (m *meterLedger) fill(t *testing.T, app *lab.Application, promises *atomic.Int32) bool {
	for i := range 3 {
		reading := fmt.Sprint(m.Name, "/", i)
		if m.Send(t.Context(), []byte(reading)) != nil {
			return false
		}
		m.readings = append(m.readings, reading)
	}
	m.Sleep(time.Hour)
	for i := range 3 {
		delivery, err := app.Send(t.Context(), m.Meter, []byte(strconv.Itoa(i)))
		if err != nil {
			return false
		}
		m.commands = append(m.commands, delivery)
		promises.Add(2)
	}
	return true
}

func (m *meterLedger) checkCommands(t *testing.T, results *sync.Map) {
	var got []string
	for _, command := range m.Commands() {
		got = append(got, string(command))
	}
	if !slices.IsSorted(got) || len(slices.Compact(slices.Clone(got))) != len(got) {
		t.Errorf("%s has its commands out of order or twice: %v", m.Name, got)
	}
	var statuses []string
	for _, d := range m.commands {
		status, _ := results.Load(d.Self)
		if statuses = append(statuses, status.(string)); status == nextHopHasIt && !slices.Contains(got, string(d.Data)) {
			t.Errorf("%s lacks command %s, which was reported as delivered", m.Name, d.Data)
		}
	}
	// Only the one that was in flight at the second kill may have an unknown outcome.
	if rest := strings.ReplaceAll(strings.Join(statuses, ""), nextHopHasIt, ""); rest != "" && rest != "FAILURE" {
		t.Errorf("the results for %s are %v", m.Name, statuses)
	}
}
