package routing

import (
	"context"
	"flag"
	"fmt"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// The same cases on every run, unless -rapid.seed says otherwise.
func init() { _ = flag.Set("rapid.seed", "1") }

type testLink struct {
	retired  bool
	probes   int
	probeErr error
}

func (l *testLink) Probe(context.Context) error {
	l.probes++
	return l.probeErr
}

func (l *testLink) Retire() { l.retired = true }

func smsf(n, capacity int) Spec {
	return Spec{
		ID: sbi.ProducerID{Instance: fmt.Sprint("i", n), Set: "set"}, NFType: sbi.NFTypeSMSF, Capacity: capacity,
		Root: sbi.APIRoot{Scheme: "http", Authority: fmt.Sprint("smsf", n, ".test")},
	}
}

func routerOf(options Options, specs ...Spec) *Router {
	options.NewLink = func(Spec) Link { return &testLink{} }
	r := New(options)
	r.Configure(Config{Instances: specs})
	return r
}

func planOf(r *Router, op *sbi.Operation, key string, header ...sbi.Field) *Plan {
	req := &sbi.Message{Method: op.Method, Path: op.Path(key), Header: header}
	var p Plan
	if problem := r.Plan(&p, req, sbi.Classify(req.Method, req.Path), false); problem != nil {
		panic(problem)
	}
	return &p
}

func planFor(r *Router, subscriber int, header ...sbi.Field) *Plan {
	return planOf(r, sbi.OpUplinkSMS, fmt.Sprintf("imsi-00101%010d", subscriber), header...)
}

func homeOf(r *Router, subscriber int) string {
	c, _ := planFor(r, subscriber).Next()
	return c.Member.ID.Instance
}

// order lists the producers as a request that fails everywhere would try them.
func order(p *Plan) []string {
	var ids []string
	for c, ok := p.Next(); ok; c, ok = p.Next() {
		ids = append(ids, c.Member.ID.Instance+c.Member.ID.ServiceInstance)
		p.GiveUp(c)
	}
	return ids
}

func TestCapacityIsAWeightAmongTheBestPriority(t *testing.T) {
	standby := smsf(4, 1000)
	standby.Priority = 1
	r, got := routerOf(Options{}, smsf(0, 0), smsf(1, 100), smsf(2, 200), smsf(3, 700), standby), map[string]float64{}
	const subscribers = 20000
	for n := range subscribers {
		got[homeOf(r, n)] += 1.0 / subscribers
	}
	for id, want := range map[string]float64{"i0": 0, "i1": 0.1, "i2": 0.2, "i3": 0.7, "i4": 0} {
		if math.Abs(got[id]-want) > want/20 {
			t.Errorf("%s got %.3f, want %.1f", id, got[id], want)
		}
	}
}

func TestProxiesAgreeAndAChangeMovesOnlyItsShare(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var specs []Spec
		for n, capacity := range rapid.SliceOfN(rapid.IntRange(1, 3), 2, 8).Draw(t, "capacities") {
			specs = append(specs, smsf(n, capacity))
		}
		shuffled := rapid.Permutation(specs).Draw(t, "order")
		one, other, smaller := routerOf(Options{}, specs...), routerOf(Options{}, shuffled...), routerOf(Options{}, shuffled[1:]...)
		for n := range 50 {
			// Where a subscriber goes without a member is where it fails over to with it.
			want := slices.DeleteFunc(order(planFor(one, n)), func(id string) bool { return id == shuffled[0].ID.Instance })
			if homeOf(one, n) != homeOf(other, n) || homeOf(smaller, n) != want[0] {
				t.Fatalf("subscriber %d: %s, %s, %s, %v", n, homeOf(one, n), homeOf(other, n), homeOf(smaller, n), want)
			}
		}
	})
}

// Proxies of different releases have to agree, so the draw may never change.
func TestPlacementIsFixedForGood(t *testing.T) {
	r, got := routerOf(Options{}, smsf(1, 1), smsf(2, 1), smsf(3, 2)), ""
	for n := range 24 {
		got += homeOf(r, n)[1:]
	}
	if want := "121313323312332312233333"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestReselectionFollowsTheBindingOrder(t *testing.T) {
	var specs []Spec
	add := func(instance, service, set, serviceSet string) {
		spec := smsf(len(specs), 1)
		spec.ID = sbi.ProducerID{Instance: instance, ServiceInstance: service, Set: set}
		if serviceSet != "" {
			spec.ID.ServiceSet = serviceSet + ".snx.nfi" + instance + ".5gc"
		}
		spec.Priority = 100 - len(specs) // the binding outranks priority
		specs = append(specs, spec)
	}
	add("a", "1", "set", "set1")
	add("backup", "", "", "")
	add("a", "2", "set", "set1")
	add("a", "3", "set", "set2")
	add("amf", "1", "", "set1")
	add("amf", "2", "", "set2")
	add("b", "1", "set", "set1")
	add("b", "2", "set", "set2")
	add("outside", "1", "other", "set1")
	binding := "bl=nfservice-instance; nfservinst=1; nfinst=a; nfset=set; nfserviceset=set1.snx.nfia.5gc; backupnf=backup; backupamfinst=amf"
	got := order(planFor(routerOf(Options{}, specs...), 1, sbi.Field{Name: sbi.HeaderRoutingBinding, Value: binding}))
	if want := []string{"a1", "backup", "a2", "a3", "amf1", "amf2", "b1", "b2"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTargetFQDNPrefersTheMemberOfThatName(t *testing.T) {
	r := routerOf(Options{}, smsf(1, 1), smsf(2, 1), smsf(3, 1))
	for n := range 10 {
		if got := order(planFor(r, n, sbi.Field{Name: sbi.HeaderDiscoveryPrefix + "target-nf-fqdn", Value: "SMSF2.test."})); got[0] != "i2" {
			t.Fatalf("subscriber %d: %v", n, got)
		}
	}
}

func TestDrainedInstanceKeepsOnlyWhatIsTiedToIt(t *testing.T) {
	r := routerOf(Options{}, smsf(1, 1), smsf(2, 1))
	if !r.Drain("i1", true) || r.Drain("i9", true) {
		t.Fatal("Drain does not know its instances")
	}
	r.Configure(Config{Instances: []Spec{smsf(2, 1), smsf(1, 5)}})
	for n := range 20 {
		if homeOf(r, n) != "i2" {
			t.Fatalf("subscriber %d went to the drained instance", n)
		}
	}
	if got := order(planFor(r, 1, sbi.Field{Name: sbi.HeaderTargetAPIRoot, Value: "http://smsf1.test"})); got[0] != "i1" {
		t.Errorf("a request that names it goes to %v", got)
	}
}

func TestRemovedAndEvictedInstancesAreRetired(t *testing.T) {
	r := routerOf(Options{Targets: 2}, smsf(1, 1), smsf(2, 1))
	var links []*testLink
	for _, host := range []string{"smsf1.test", "smsf2.test", "a.test", "b.test", "c.test"} {
		c, _ := planFor(r, 1, sbi.Field{Name: sbi.HeaderTargetAPIRoot, Value: "http://" + host}).Next()
		links = append(links, c.Member.Link().(*testLink))
	}
	r.Configure(Config{Instances: []Spec{smsf(2, 1)}})
	for i, want := range []bool{true, false, true, false, false} {
		if links[i].retired != want {
			t.Errorf("link %d: retired is %t", i, links[i].retired)
		}
	}
}

func TestDiscoveredProducerBecomesAKnownTarget(t *testing.T) {
	r, target := routerOf(Options{}), sbi.Field{Name: sbi.HeaderTargetAPIRoot, Value: "http://smsf1.test"}
	if c, _ := planFor(r, 1, target).Next(); !c.Member.Guarded {
		t.Fatal("a stranger is not guarded")
	}
	p := planFor(r, 1)
	if query, ok := p.NextQuery(nil); !ok || query.NFType != sbi.NFTypeSMSF || query.Service != "nsmsf-sms" || query.Version != "v2" {
		t.Fatalf("the query is %+v", query)
	}
	p.Offer(NewGroup([]Spec{smsf(1, 1)}))
	discovered, _ := p.Next()
	if named, _ := planFor(r, 1, target).Next(); named.Member.Guarded || named.Member.Link() != discovered.Member.Link() {
		t.Errorf("named, it is %+v", named.Member.Spec)
	}
	r.Forget("i1")
	if c, _ := planFor(r, 1, target).Next(); !c.Member.Guarded || len(r.Status()) != 0 {
		t.Error("it is still trusted after it has left the NRF")
	}
}
