package routing

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// The numbers here are written out, so that they hold the code to docs/limits.md.

func chosen(p *Plan) Choice {
	c, _ := p.Next()
	return c
}

func targeting(apiRoot string) sbi.Field {
	return sbi.Field{Name: sbi.HeaderTargetAPIRoot, Value: apiRoot}
}

// lesson is something that a Router learns about one key, and the Reason that shows it.
type lesson struct {
	teach  func(r *Router, key string)
	reason Reason
}

var (
	ownership = lesson{func(r *Router, key string) {
		p := planOf(r, sbi.OpActivate, key)
		p.Succeeded(chosen(p), "PUT", &sbi.Message{Status: 201})
	}, ByOwner}
	removal = lesson{func(r *Router, key string) {
		p := planOf(r, sbi.OpUplinkSMS, key)
		p.Redirect(chosen(p), &sbi.Message{Status: 308}, smsf(2, 1).Root)
	}, ByMemory}
)

func (l lesson) known(r *Router, key string) bool {
	return chosen(planOf(r, sbi.OpUplinkSMS, key)).Reason == l.reason
}

func TestLeastRecentlyUsedOwnerAnd308AreForgotten(t *testing.T) {
	if o := routerOf(Options{}).options; o.Owners != 262_144 || o.Redirects != 65_536 {
		t.Errorf("the defaults are %d owners and %d redirects", o.Owners, o.Redirects)
	}
	for name, c := range map[string]struct {
		lesson
		options Options
		limit   int
	}{
		"owners": {ownership, Options{Owners: 3}, 3},
		"308s":   {removal, Options{Redirects: 3}, 3},
	} {
		t.Run(name, func(t *testing.T) {
			r := routerOf(c.options, smsf(1, 1))
			for n := range c.limit {
				c.teach(r, strconv.Itoa(n))
			}
			if !c.known(r, "0") {
				t.Fatal("the first is forgotten at the limit")
			}
			if c.teach(r, "one more"); c.known(r, "1") || !c.known(r, "0") || !c.known(r, "2") || !c.known(r, "one more") {
				t.Error("it was not the least recently used alone that went")
			}
		})
	}
}

func TestKeyLimitIsExact(t *testing.T) {
	for _, l := range []lesson{ownership, removal} {
		for length, want := range map[int]bool{255: true, 256: true, 257: false} {
			r, key := routerOf(Options{}, smsf(1, 1)), strings.Repeat("k", length)
			if l.teach(r, key); l.known(r, key) != want {
				t.Errorf("%s, by a key of %d bytes: want %t", l.reason, length, want)
			}
		}
	}
}

func TestLimitOfARememberedDestinationIsExact(t *testing.T) {
	for length, want := range map[int]bool{255: true, 256: true, 257: false} {
		prefixed := smsf(1, 1)
		prefixed.Root.Prefix = "/" + strings.Repeat("p", length-1)
		r := routerOf(Options{}, prefixed)
		if removal.teach(r, "key"); removal.known(r, "key") != want {
			t.Errorf("behind a prefix of %d bytes: want %t", length, want)
		}
		r = routerOf(Options{}, smsf(1, 1))
		p, id := planOf(r, sbi.OpUplinkSMS, "key"), "nfinst="+strings.Repeat("i", length-len("nfinst="))
		p.Redirect(chosen(p), &sbi.Message{Status: 308, Header: sbi.Header{{Name: sbi.HeaderTargetNFID, Value: id}}}, smsf(2, 1).Root)
		if c := chosen(planOf(r, sbi.OpUplinkSMS, "key")); (c.ProducerID() == id) != want {
			t.Errorf("with an ID of %d bytes: want %t", length, want)
		}
	}
}

func TestChainOfRemembered308sIsBounded(t *testing.T) {
	for moves, end := range map[int]int{3: 3, 4: 4, 5: 4} {
		r := routerOf(Options{}, smsf(0, 1))
		p := planFor(r, 1)
		for c, n := chosen(p), 1; n <= moves; n++ {
			c, _ = p.Redirect(c, &sbi.Message{Status: 308}, smsf(n, 1).Root)
		}
		if got := chosen(planFor(r, 1)).Root; got != smsf(end, 1).Root {
			t.Errorf("after %d moves it goes to %s", moves, got)
		}
	}
}

func TestLeastRecentlyUsedAddressIsRetired(t *testing.T) {
	r := routerOf(Options{})
	link := func(n int) *testLink {
		return chosen(planFor(r, 1, targeting(smsf(n, 1).Root.String()))).Member.Link().(*testLink)
	}
	first, second := link(0), link(1)
	for n := 2; n < 4096; n++ {
		link(n)
	}
	if link(0) != first || first.retired || second.retired {
		t.Fatal("an address is retired at the limit")
	}
	if link(4096); first.retired || !second.retired {
		t.Error("it was not the least recently used that went")
	}
}

func discover(r *Router, specs ...Spec) *Plan {
	p := planFor(r, 1)
	p.NextQuery(nil)
	p.Offer(NewGroup(specs))
	return p
}

func TestLimitOfProducersAtOneAddressIsExact(t *testing.T) {
	for producers, forgotten := range map[int]bool{63: false, 64: false, 65: true} {
		r := routerOf(Options{})
		oldest := chosen(discover(r, smsf(0, 1))).Member.Link().(*testLink)
		for n := 1; n < producers; n++ {
			spec := smsf(n, 1)
			spec.Root = smsf(0, 1).Root
			discover(r, spec)
		}
		if known := len(r.Status()); oldest.retired != forgotten || known != min(producers, 64) {
			t.Errorf("of %d, %d are known, and the oldest is retired: %t", producers, known, oldest.retired)
		}
	}
}

func TestDiscoveredProducerIsForgottenAfterTwentyProbes(t *testing.T) {
	fake := clock.NewFake()
	r := routerOf(Options{Clock: fake})
	m := chosen(discover(r, smsf(1, 1))).Member
	link := m.Link().(*testLink)
	link.probeErr = errors.New("refused")
	r.Failed(m, true, link.probeErr)
	for link.probes < 19 {
		fake.Advance(time.Second)
	}
	if fake.Advance(16*time.Second - time.Millisecond); link.probes != 19 || link.retired {
		t.Fatalf("after %d probes, retired is %t", link.probes, link.retired)
	}
	if fake.Advance(time.Hour); link.probes != 20 || !link.retired || len(r.Status()) != 0 {
		t.Errorf("after %d probes, retired is %t", link.probes, link.retired)
	}
}

func reductionFor(scope sbi.Scope, now time.Time) *sbi.Report {
	return &sbi.Report{Timestamp: now, Validity: time.Minute, Percent: 50, Scope: scope}
}

func TestLimitOfOCIScopesIsExact(t *testing.T) {
	for scopes, forgotten := range map[int]bool{31: false, 32: false, 33: true} {
		r, now := routerOf(Options{}, smsf(1, 1)), time.Now()
		onDNN := func(n int) *Plan {
			return planFor(r, 1, sbi.Field{Name: sbi.HeaderDiscoveryPrefix + "dnn", Value: strconv.Itoa(n)})
		}
		c := chosen(onDNN(0))
		for n := range scopes {
			onDNN(n).NoteOverload(c, reductionFor(sbi.Scope{DNNs: []string{strconv.Itoa(n)}}, now), now)
		}
		if onDNN(0).Overloaded(c.Member, now) == forgotten || !onDNN(1).Overloaded(c.Member, now) || !onDNN(scopes-1).Overloaded(c.Member, now) {
			t.Errorf("the wrong ones of %d scopes are known", scopes)
		}
	}
}

func TestLimitOfSetsWithReportsIsExact(t *testing.T) {
	for sets, forgotten := range map[int]bool{1023: false, 1024: false, 1025: true} {
		r, now := routerOf(Options{}), time.Now()
		var members []*Member
		for n := range sets {
			spec := smsf(n, 1)
			spec.ID.Set = strconv.Itoa(n)
			p := discover(r, spec)
			c := chosen(p)
			p.NoteOverload(c, reductionFor(sbi.Scope{ProducerID: sbi.ProducerID{Set: spec.ID.Set}}, now), now)
			members = append(members, c.Member)
		}
		if p := planFor(r, 1); p.Overloaded(members[0], now) == forgotten || !p.Overloaded(members[1], now) {
			t.Errorf("the wrong ones of %d sets are known", sets)
		}
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestWhatIsRememberedKeepsNoLongHeaderAlive(t *testing.T) {
	long := func() string { return strings.Repeat("x", 60<<10) }
	for name, teach := range map[string]func(r *Router, n int){
		"a target with a long prefix": func(r *Router, n int) {
			planFor(r, n, targeting(fmt.Sprintf("http://host%d.test/%s", n, long())))
		},
		"a 308 from behind a long prefix": func(r *Router, n int) {
			p := planFor(r, n, targeting("http://smsf1.test/"+long()))
			p.Redirect(chosen(p), &sbi.Message{Status: 308}, smsf(2, 1).Root)
		},
		"a 308 with a long Location": func(r *Router, n int) {
			p := planFor(r, n)
			origin, _, _ := sbi.SplitURI("http://smsf2.test/?" + long())
			p.Redirect(chosen(p), &sbi.Message{Status: 308}, origin)
		},
		"a 308 with a long Target-Nf-Id": func(r *Router, n int) {
			p := planFor(r, n)
			resp := &sbi.Message{Status: 308, Header: sbi.Header{{Name: sbi.HeaderTargetNFID, Value: "nfinst=a; x=" + long()}}}
			p.Redirect(chosen(p), resp, smsf(2, 1).Root)
		},
		"an owner behind a long prefix": func(r *Router, n int) {
			p := planOf(r, sbi.OpActivate, strconv.Itoa(n), targeting("http://smsf1.test/"+long()))
			c, _ := p.Redirect(chosen(p), &sbi.Message{Status: 307}, smsf(2, 1).Root)
			p.Succeeded(c, "PUT", &sbi.Message{Status: 201})
		},
	} {
		const entries = 100
		r, before := routerOf(Options{}, smsf(1, 1)), liveHeap()
		for n := range entries {
			teach(r, n)
		}
		if each := (liveHeap() - before) / entries; each > 10<<10 {
			t.Errorf("%s keeps %d bytes", name, each)
		}
		runtime.KeepAlive(r)
	}
}
