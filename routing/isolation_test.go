package routing

import (
	"strconv"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// These tests hold that what is learned from one request is not applied to an unlike one.

func TestARepeatedSingleValuedHeaderIsRefused(t *testing.T) {
	status := func(pairs ...string) int {
		req := request(amData, pairs...)
		if problem := routerOf(Options{}).Plan(new(Plan), req, sbi.Classify(req.Method, req.Path), false); problem != nil {
			return problem.Status
		}
		return 200
	}
	for name, value := range map[string]string{
		target: first, binding: "bl=nf-set; nfset=s", "authorization": "Bearer t", "user-agent": "AMF", "content-type": sbi.MediaJSON,
		sbi.HeaderNRFURI: "x", sbi.HeaderAccessScope: "x", sbi.HeaderClientCredentials: "x", sbi.HeaderMaxForwardHops: "x", sbi.HeaderMaxRspTime: "1",
		"+target-nf-type": "UDM", "+target-nf-instance-id": "i1", "+requester-nf-type": "AMF", "+supi": "imsi-1", "+snssais": "[]",
	} {
		if once, twice := status(name, value), status(name, value, "+dnn", "iot", name, value); once != 200 || twice != 400 {
			t.Errorf("%s: %d once, %d twice", name, once, twice)
		}
	}
	for _, name := range []string{"+service-names", "+nsi-list", sbi.HeaderSelectionInfo, sbi.HeaderBinding, "via", "x-any"} {
		if got := status(name, "a", name, "b"); got != 200 {
			t.Errorf("the list %s gets %d", name, got)
		}
	}
	var many []string
	for n := range 257 {
		many = append(many, "+"+strconv.Itoa(n), "x")
	}
	if at, above := status(many[2:]...), status(many...); at != 200 || above != 400 {
		t.Errorf("256 Discovery headers get %d, and 257 get %d", at, above)
	}
}

func TestA308IsRememberedForItsWholeURI(t *testing.T) {
	r := routerOf(Options{})
	p := planRequest(t, r, request("POST /notify?id=1", target, first+"/moved"))
	p.Redirect(chosen(p), &sbi.Message{Status: 308}, nf("", 2, "").Root)
	for _, c := range []struct{ apiRoot, path, want string }{
		{first + "/moved", "/notify?id=1", "http://nf2.test/moved"},
		{first + "/tenant2", "/notify?id=1", first + "/tenant2"},
		{first, "/notify?id=1", first},
		{first + "/moved", "/notify?id=2", first + "/moved"},
	} {
		if got := chosen(planRequest(t, r, request("POST "+c.path, target, c.apiRoot))).Root.String(); got != c.want {
			t.Errorf("%s%s goes to %s", c.apiRoot, c.path, got)
		}
	}
}

func TestARemembered308KeepsThePathOfItsRequest(t *testing.T) {
	r, subscriber := routerOf(Options{}), smsf(2, 1)
	subscriber.CallbackPath = "/default-subscription"
	discover(r, subscriber)
	req := request("POST /notify", target, first)
	p := planRequest(t, r, req)
	p.Redirect(chosen(p), &sbi.Message{Status: 308}, subscriber.Root)
	if c := chosen(planRequest(t, r, req)); c.Reason != ByMemory || c.Path(req.Path) != "/notify" {
		t.Errorf("%s: %s", c.Reason, c.Path(req.Path))
	}
}

func TestAnOwnerIsNotLearnedUnderAnotherPrefix(t *testing.T) {
	r := routerOf(Options{}, smsf(1, 1))
	p := planOf(r, sbi.OpActivate, "key", targeting("http://smsf1.test/tenant2"))
	if p.Succeeded(chosen(p), "PUT", &sbi.Message{Status: 201}); ownership.known(r, "key") {
		t.Error("it is")
	}
}

func TestAConsumersOwnServerCannotChangeAContextsOwner(t *testing.T) {
	const own = "http://own.test"
	created, other := &sbi.Message{Status: 201}, sbi.APIRoot{Scheme: "http", Authority: "own2.test"}
	for name, try := range map[string]func(*Router){
		"by a redirect": func(r *Router) {
			for range 2 { // the second follows the remembered 308
				p := planOf(r, sbi.OpActivate, "key", targeting(own))
				c := chosen(p)
				if c.Reason == ByTarget {
					c, _ = p.Redirect(c, &sbi.Message{Status: 308}, other)
				}
				p.Succeeded(c, "PUT", created)
			}
		},
		"by a Location": func(r *Router) {
			p := planOf(r, sbi.OpActivate, "key", targeting(own))
			p.Succeeded(chosen(p), "PUT", &sbi.Message{Status: 201, Header: sbi.Header{{Name: sbi.HeaderLocation, Value: "http://smsf2.test/x"}}})
		},
		"by a deletion": func(r *Router) {
			p := planOf(r, sbi.OpDeactivate, "key", targeting(own))
			p.Succeeded(chosen(p), "DELETE", &sbi.Message{Status: 204})
		},
		"by its own NRF": func(r *Router) {
			claimed := smsf(9, 1)
			claimed.Guarded = true
			for _, op := range []*sbi.Operation{sbi.OpActivate, sbi.OpUplinkSMS} {
				p := planOf(r, op, "key", sbi.Field{Name: sbi.HeaderDiscoveryInstanceID, Value: "i9"}, sbi.Field{Name: sbi.HeaderNRFURI, Value: "x"})
				p.NextQuery(nil)
				p.Offer(NewGroup([]Spec{claimed}))
				c := chosen(p)
				if p.Succeeded(c, op.Method, created); op == sbi.OpUplinkSMS && c.Reason != ByOwner {
					t.Error("that NRF's producer does not own its own context")
				}
			}
		},
	} {
		r := routerOf(Options{}, smsf(1, 1), smsf(2, 1))
		p := planOf(r, sbi.OpActivate, "key", targeting("http://smsf1.test"))
		p.Succeeded(chosen(p), "PUT", created)
		try(r)
		if c := chosen(planOf(r, sbi.OpUplinkSMS, "key")); c.Reason != ByOwner || c.Root.Host() != "smsf1.test" {
			t.Errorf("%s: another consumer's request goes to %s, %s", name, c.Root, c.Reason)
		}
	}
}

func TestAConsumerCannotHideOrEvictADiscoveredProducer(t *testing.T) {
	r, trusted := routerOf(Options{Targets: 4}), smsf(1, 1)
	member := chosen(discover(r, trusted)).Member
	now := time.Now()
	for n := range 100 {
		claimed := smsf(n, 1)
		claimed.Root, claimed.Guarded = trusted.Root, true
		p := discover(r, claimed)
		p.NoteOverload(chosen(p), reductionFor(sbi.Scope{ProducerID: sbi.ProducerID{Set: trusted.ID.Set}}, now), now)
		planFor(r, 1, targeting(smsf(100+n, 1).Root.String()))
	}
	p := planFor(r, 1, targeting(trusted.Root.String()))
	if c := chosen(p); c.Member.Guarded || c.Member.Link() != member.Link() || p.Overloaded(c.Member, now) {
		t.Errorf("it is now %+v, overloaded: %t", c.Member.Spec, p.Overloaded(c.Member, now))
	}
}

func TestARetryAfterHoldsOneAPIAndA429OneConsumer(t *testing.T) {
	now := time.Now()
	for status, want := range map[int][4]bool{503: {true, true, true, false}, 429: {true, false, false, false}} {
		r := routerOf(Options{}, nf("UDM", 1, "s"))
		from := func(consumer, agent, line string) *Plan {
			p := planRequest(t, r, request(line, "user-agent", agent))
			p.SetConsumer(consumer)
			return p
		}
		plans := [4]*Plan{from("a", "AMF", amData), from("b", "AMF", amData), from("a", "SMF", amData), from("a", "AMF", "GET /nudm-uecm/v1/x")}
		c, hold := chosen(plans[0]), plans[0].Hold
		if status == 429 {
			hold = plans[0].HoldConsumer
		}
		hold(c, sbi.DefaultPriority, time.Minute, now)
		for i, p := range plans {
			if got := p.Held(c.Member, sbi.DefaultPriority, now) > 0; got != want[i] {
				t.Errorf("after %d, request %d is held: %t", status, i, got)
			}
		}
	}
}

func TestLimitOfRetryAftersIsExact(t *testing.T) {
	for consumers, forgotten := range map[int]bool{256: false, 257: true} {
		p, now := planFor(routerOf(Options{}, smsf(1, 1)), 1), time.Now()
		c := chosen(p)
		for n := range consumers {
			p.SetConsumer(strconv.Itoa(n))
			p.HoldConsumer(c, sbi.DefaultPriority, time.Minute, now)
		}
		if p.SetConsumer("0"); (p.Held(c.Member, sbi.DefaultPriority, now) == 0) != forgotten {
			t.Errorf("of %d, the oldest is forgotten: %t", consumers, !forgotten)
		}
	}
}
