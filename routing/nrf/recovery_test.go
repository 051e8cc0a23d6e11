package nrf

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/routing"
)

func TestTheOrderOfHeadersCostsNoQuery(t *testing.T) {
	r, random := newRig(t, lab.NRFOptions{}), rand.New(rand.NewPCG(1, 1))
	r.add(1, udm(1, ""))
	for range 100 {
		q := forUDM("+target-nf-type", "UDM", "+dnn", "iot", "+snssais", `[{"sst":1}]`, "+supi", "imsi-00101", sbi.HeaderNRFURI, `nnrf-disc: "http://nrf.example.net"`)
		random.Shuffle(len(q.Header), func(i, j int) { q.Header[i], q.Header[j] = q.Header[j], q.Header[i] })
		r.expectFound(q, "http://10.0.0.1")
	}
	r.expectCalls(searchCall, 1)
}

func refreshOf(q routing.Query) routing.Query {
	q.Refresh = true
	return q
}

func TestARefreshIsMadeOnceASecond(t *testing.T) {
	r := newRig(t, lab.NRFOptions{Validity: time.Hour})
	r.add(1, udm(1, ""))
	r.expectFound(forUDM(), "http://10.0.0.1")
	r.answer(searchCall, 200, searchResult(udm(2, "")))
	r.clock.Advance(time.Second - time.Millisecond)
	r.expectFound(refreshOf(forUDM()), "http://10.0.0.1")
	r.clock.Advance(time.Millisecond)
	for range 10 {
		r.expectFound(refreshOf(forUDM()), "http://10.0.0.2")
	}
	r.expectCalls(searchCall, 2)

	// One that fails leaves the result valid.
	r.goDown()
	r.clock.Advance(time.Second)
	r.expectFound(refreshOf(forUDM()), "http://10.0.0.2")
	r.clock.Advance(30 * time.Second)
	r.expectFound(forUDM(), "http://10.0.0.2")
	r.expectCalls(searchCall, 3)
}

func TestRateOfAllRefreshesIsExact(t *testing.T) {
	fake, queries := clock.NewFake(), new(atomic.Int32)
	r := stubRig(t, Options{Clock: fake}, func(context.Context, *sbi.Message) *sbi.Message {
		queries.Add(1)
		return ok(either)
	})
	for n := range 200 {
		r.find(forDNN(n))
	}
	for range 2 {
		queries.Store(0)
		fake.Advance(time.Second)
		for n := range 200 {
			r.expectFound(refreshOf(forDNN(n)), "http://10.0.0.1")
		}
		if queries.Load() != 50 {
			t.Errorf("%d queries in a second", queries.Load())
		}
	}
}

type idleLink struct{}

func (idleLink) Probe(context.Context) error { return nil }
func (idleLink) Retire()                     {}

// routed gives a router the result of forUDM, and returns its choice.
func (r *rig) routed() (*routing.Router, routing.Choice) {
	router := routing.New(routing.Options{NewLink: func(routing.Spec) routing.Link { return idleLink{} }, EjectAfter: 1, Clock: clock.NewFake()})
	var p routing.Plan
	req := &sbi.Message{Method: "GET", Path: "/nudm-sdm/v2/x"}
	_ = router.Plan(&p, req, sbi.Classify(req.Method, req.Path), false)
	p.NextQuery(nil)
	p.Offer(r.Cached(forUDM()))
	c, _ := p.Next()
	return router, c
}

func TestAResultWhoseProducersHangIsRefreshedInTheBackground(t *testing.T) {
	r := newRig(t, lab.NRFOptions{Validity: time.Hour})
	r.add(1, udm(1, ""))
	r.find(forUDM())
	router, c := r.routed()
	r.clock.Advance(time.Second)
	r.find(forUDM())
	r.expectCalls(searchCall, 1)
	router.Failed(c.Member, false, context.DeadlineExceeded)
	if r.Cached(forUDM()) == nil {
		t.Error("a request has to wait")
	}
	r.expectCalls(searchCall, 2)
}

func TestAProfileWithAnotherLoadExpiresNothing(t *testing.T) {
	r, path := subscribed(t, lab.NRFOptions{})
	router, _ := r.routed()
	notify := func(more string) {
		r.clock.Advance(time.Second)
		r.notify(path, "NF_PROFILE_CHANGED", 2, `,"nfProfile":`+strings.Replace(udm(2, more), `"scheme"`, `"load":1,"scheme"`, 1))
	}
	notify(`,"load":70,"loadTimeStamp":"2026-01-01T12:00:01Z"`)
	if !slices.ContainsFunc(router.Status(), func(s routing.Status) bool { return s.ID.Instance == id(2) && s.Load == 70 }) || r.Cached(forUDM()) == nil {
		t.Errorf("the result has expired, or the load is unknown: %+v", router.Status())
	}
	// The NRF matches queries on attributes that routing does not read.
	if notify(`,"load":70,"sNssais":[{"sst":2}]`); r.Cached(forUDM()) != nil {
		t.Error("another slice expired nothing")
	}
	r.find(forUDM())
	if notify(`,"sNssais":[{"sst":2}],"load":5`); r.Cached(forUDM()) == nil {
		t.Error("a load after that expired the result")
	}
}

func TestNoChangeFallsBetweenAQueryAndItsSubscription(t *testing.T) {
	for delay, queries := range map[time.Duration]int32{499 * time.Millisecond: 1, 501 * time.Millisecond: 2} {
		synctest.Test(t, func(t *testing.T) {
			var asked atomic.Int32
			var granted atomic.Bool
			r := &rig{t: t, Client: New(Options{Outgoing: sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
				switch req.Method {
				case "POST":
					time.Sleep(delay)
					granted.Store(true) // and a second UDM has just registered, unnoticed
				case "GET":
					if asked.Add(1); granted.Load() {
						return ok(searchResult(udm(1, ""), udm(2, "")))
					}
				}
				return ok(searchResult(udm(1, "")))
			})})}
			defer r.Close()
			r.find(forUDM())
			time.Sleep(2 * time.Second)
			if r.expectFound(forUDM(), "http://10.0.0.1 http://10.0.0.2"); asked.Load() != queries {
				t.Errorf("%d queries with a subscription that takes %v", asked.Load(), delay)
			}
		})
	}
}

func TestATypeThatTheNRFRefusesIsNotSubscribedTo(t *testing.T) {
	r := newRig(t, lab.NRFOptions{})
	r.answer(searchCall, 400, `{"cause":"Loss mandatory parameter"}`)
	r.expectFound(routing.Query{NFType: "SMS_ROUTER"}, "400 NF_DISCOVERY_FAILURE")
	r.Close()
	r.expectCalls(subscribeCall, 0)
}

func TestAProfileThatIsStoredIncompleteIsReportedOnce(t *testing.T) {
	const noServices = `{"nfInstanceId":"x","nfType":"SMSF"}`
	for name, c := range map[string]struct{ call, body, want string }{
		"whole":              {"none", "", ""},
		"only the changes":   {registerCall, `{"nfInstanceId":"x","nfProfileChangesInd":true}`, ""},
		"in the answer":      {registerCall, noServices, "without its services"},
		"behind an echo":     {"GET " + instancesPath, noServices, "without its services"},
		"under another type": {registerCall, `{"nfInstanceId":"x","nfType":"NF TYPE UNKNOWN","nfServices":[{"serviceName":"nsmsf-sms"}]}`, "another NF type"},
	} {
		r := newRig(t, lab.NRFOptions{}, embedded(1, "SMSF"))
		r.answer(c.call, 200, c.body)
		r.Register()
		r.advance(2, 0)
		r.Close()
		warnings := r.logs.FilterMessageSnippet("stored a profile").All()
		if c.want == "" && len(warnings) != 0 || c.want != "" && (len(warnings) != 1 || !strings.Contains(warnings[0].Message, c.want)) {
			t.Errorf("%s: logged %v", name, warnings)
		}
	}
}
