package bench

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testset"
	"github.com/sbiproxy/sbiproxy/nfs"
)

// setOperation is done once for each subscriber, after those before it in the list.
type setOperation struct {
	name string
	do   func(i int) error
}

func setOperations(b *testing.B, s *testset.Set, subscribers int) []setOperation {
	app, err := s.NIDD.AddApplication("app", s.ApplicationPort(), nil)
	if err != nil {
		b.Fatal(err)
	}
	ctx, packet := b.Context(), make([]byte, 100)
	phones, meters := make([]*lab.Phone, subscribers), make([]*lab.Meter, subscribers)
	for i := range subscribers {
		phones[i], meters[i] = s.Lab.AddPhone(lab.Numbered(i+1)), s.NIDD.AddMeter(i, nil)
	}
	command := func(i int) error {
		_, err := app.Send(ctx, meters[i], packet)
		return err
	}
	return []setOperation{
		{"activate", func(i int) error { return phones[i].Activate(ctx) }},
		{"mo-sms", func(i int) error { return phones[i].SendText(ctx, lab.SinkNumber, "hello") }},
		{"mt-sms", func(i int) error {
			return s.Lab.Centre.Deliver(ctx, "Test", lab.Draft{To: phones[i].Number, Text: "hello"})
		}},
		{"deactivate", func(i int) error { return phones[i].Deactivate(ctx) }},
		{"configure", func(i int) error { return app.Configure(ctx, meters[i]) }},
		{"attach", func(i int) error { return meters[i].Attach(ctx) }},
		{"uplink", func(i int) error { return meters[i].Send(ctx, packet) }},
		{"downlink", command},
		{"buffer", func(i int) error { meters[i].Sleep(time.Hour); return command(i) }},
		{"detach", func(i int) error { return meters[i].Detach(ctx) }},
	}
}

// awaitNoLeases waits for the end of the transfers, which outlast their requests.
func awaitNoLeases(b *testing.B, s *testset.Set) {
	testenv.Eventually(b, "every lease is released", func() bool { return s.Redis.Do("KEYS *}:l:*") == "" })
}

// firstKey finds a record or a lease, and its NF, in a line of MONITOR. The polls
// of the due index and the roster, which no request causes, do not match.
var firstKey = regexp.MustCompile(`^\+\S+ \[0 127\S+\] (?:"GET"|"EVALSHA" "\w+" "\d") "sbiproxy:\{\d+\}:[rl]:([a-z-]+)\.`)

// BenchmarkSetRoundTrips counts the commands that Redis itself sees from each NF.
// A command is at most one round trip.
func BenchmarkSetRoundTrips(b *testing.B) {
	const subscribers = 100
	s := testset.Start(b, testset.Options{Nodes: 1, Lease: nfs.DefaultLease})
	conn, err := net.Dial("tcp", s.Redis.Address)
	if err != nil {
		b.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprint(conn, "MONITOR\r\n")
	monitor := bufio.NewScanner(conn)
	monitor.Scan()
	for _, op := range setOperations(b, s, subscribers) {
		inParallel(b, 1, subscribers, op.do)
		awaitNoLeases(b, s)
		s.Redis.Do("ECHO finished")
		commands := map[string]float64{}
		for monitor.Scan() && !strings.HasSuffix(monitor.Text(), `"ECHO" "finished"`) {
			if match := firstKey.FindStringSubmatch(monitor.Text()); match != nil {
				commands[match[1]+"-commands/op"] += 1.0 / subscribers
			}
		}
		reportAs(b, op.name, commands)
	}
}

// reportAs prints figures that have been measured already as a benchmark of their own.
func reportAs(b *testing.B, name string, figures map[string]float64) {
	b.Run(name, func(b *testing.B) {
		b.ReportMetric(0, "ns/op")
		for unit, figure := range figures {
			b.ReportMetric(figure, unit)
		}
	})
}

// BenchmarkSetCost measures what each operation takes from a node and from Redis.
func BenchmarkSetCost(b *testing.B) {
	const subscribers = 10_000
	s := testset.Start(b, testset.Options{Nodes: 1, Lease: time.Minute})
	used := func() map[string]float64 {
		return map[string]float64{
			"node-µs/op":  float64(cpuTime(b, s.Nodes[0].PID()).Microseconds()),
			"redis-µs/op": (s.Redis.Info("used_cpu_user") + s.Redis.Info("used_cpu_sys")) * 1e6,
			"redis-B/op":  s.Redis.Info("used_memory") - s.Redis.Info("mem_clients_normal") - s.Redis.Info("mem_aof_buffer"),
		}
	}
	for _, op := range setOperations(b, s, subscribers) {
		before := used()
		inParallel(b, 128, subscribers, op.do)
		awaitNoLeases(b, s)
		figures := used()
		for unit := range figures {
			figures[unit] = (figures[unit] - before[unit]) / subscribers
		}
		reportAs(b, op.name, figures)
	}
}

// BenchmarkSetTakeover kills a node just after it has taken a lease of the default
// length, which is the worst time, and waits until the other does its work.
func BenchmarkSetTakeover(b *testing.B) {
	b.Run("transfer", func(b *testing.B) {
		var arrivals atomic.Int32
		s := testset.Start(b, testset.Options{Nodes: 2, Lease: nfs.DefaultLease})
		phone := s.Lab.AddPhone(lab.Numbered(1))
		testenv.Eventually(b, "the phone is activated", func() bool { return phone.Activate(b.Context()) == nil })
		deliver := func(ctx context.Context) error {
			return s.Lab.Centre.Deliver(ctx, "Test", lab.Draft{To: phone.Number, Text: fmt.Sprint(arrivals.Add(1))})
		}
		timeTakeover(b, s, func() {
			phone.Behave(lab.Behaviour{Silent: true})
			go func() { _ = deliver(b.Context()) }() // it fails with its node
		}, func() bool {
			phone.Behave(lab.Behaviour{})
			return deliver(b.Context()) == nil
		})
	})
	b.Run("notification", func(b *testing.B) {
		var stored atomic.Bool
		var attempts atomic.Int32
		s := testset.Start(b, testset.Options{Nodes: 2, Lease: nfs.DefaultLease})
		app, err := s.NIDD.AddApplication("app", s.ApplicationPort(), func(lab.Notification) {
			if !stored.Load() { // an attempt on a reused connection may be repeated at once
				panic(http.ErrAbortHandler)
			}
			if attempts.Add(1) == 1 { // its worker is killed meanwhile
				time.Sleep(time.Second)
			}
		})
		if err != nil {
			b.Fatal(err)
		}
		m := s.NIDD.AddMeter(1, nil)
		testenv.Eventually(b, "the meter is attached", func() bool { return app.Configure(b.Context(), m) == nil && m.Attach(b.Context()) == nil })
		timeTakeover(b, s, func() {
			stored.Store(false)
			attempts.Store(0)
			testenv.Eventually(b, "the packet is stored", func() bool { return m.Send(b.Context(), []byte("x")) == nil })
			stored.Store(true)
			testenv.Eventually(b, "a worker sends it", func() bool { return attempts.Load() == 1 })
		}, func() bool { return attempts.Load() > 1 })
	})
}

func timeTakeover(b *testing.B, s *testset.Set, begin func(), resumed func() bool) {
	for b.Loop() {
		b.StopTimer()
		awaitNoLeases(b, s)
		begin()
		var holder *testnode.Node
		testenv.Eventually(b, "a node holds a lease", func() bool {
			lease := s.Redis.Do("GET " + s.Redis.Do("KEYS *}:l:*"))
			for _, n := range s.Nodes {
				if strings.HasSuffix(lease, n.APIRoot()) {
					holder = n
				}
			}
			return holder != nil
		})
		b.StartTimer()
		holder.Kill()
		testenv.Eventually(b, "the other node has taken over", resumed)
		b.StopTimer()
		holder.Start()
		b.StartTimer()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(b.Elapsed().Seconds()/float64(b.N), "s/takeover")
}
