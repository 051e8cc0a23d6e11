package routing

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
)

var errDown = errors.New("down")

// nf is instance n of a type, at http://nfN.test. Instance 1 is preferred.
func nf(nfType string, n int, set string) Spec {
	id := strconv.Itoa(n)
	return Spec{ID: sbi.ProducerID{Instance: "i" + id, Set: set}, NFType: nfType, Priority: n, Root: sbi.APIRoot{Scheme: "http", Authority: "nf" + id + ".test"}}
}

// request takes "METHOD path", then header names and values in turn. "+" stands
// for the prefix of a Discovery header.
func request(line string, pairs ...string) *sbi.Message {
	req := new(sbi.Message)
	req.Method, req.Path, _ = strings.Cut(line, " ")
	for pair := range slices.Chunk(pairs, 2) {
		req.Header.Add(strings.Replace(pair[0], "+", sbi.HeaderDiscoveryPrefix, 1), pair[1])
	}
	return req
}

func planRequest(t *testing.T, r *Router, req *sbi.Message) *Plan {
	t.Helper()
	p := new(Plan)
	if problem := r.Plan(p, req, sbi.Classify(req.Method, req.Path), false); problem != nil {
		t.Fatal(problem)
	}
	return p
}

const (
	target, first = sbi.HeaderTargetAPIRoot, "http://nf1.test"
	binding       = sbi.HeaderRoutingBinding
	create        = "POST /nsmf-pdusession/v1/sm-contexts"
	release       = create + "/1/release"
	releaseByUUID = create + "/urn:uuid:5a7c1f0e-0000-4000-8000-000000000001/release"
	amData        = "GET /nudm-sdm/v2/imsi-001010000000001/am-data"
)

func TestWhenARequestLeavesItsInstance(t *testing.T) {
	for name, c := range map[string]struct {
		req    *sbi.Message
		shared bool
		// want lists the states of instance 1 in which the request goes to instance 2.
		want string
	}{
		"selected":                      {request(create), false, "drained failing overloaded unreachable"},
		"named":                         {request(releaseByUUID, target, first), false, "unreachable"},
		"named, by a serial number":     {request(release, target, first), false, ""},
		"named, with shared state":      {request(release, target, first), true, "drained failing overloaded unreachable"},
		"named, and bound to the set":   {request(release, target, first, binding, "bl=nf-set; nfset=s"), false, "drained failing overloaded unreachable"},
		"bound to the instance":         {request(release, binding, "bl=nf-instance; nfinst=i1; nfset=s"), false, "unreachable"},
		"bound to the instance alone":   {request(releaseByUUID, binding, "bl=nf-instance; nfinst=i1"), false, ""},
		"by its ID":                     {request(releaseByUUID, "+target-nf-instance-id", "nfinst=i1; nfset=s"), false, "unreachable"},
		"by its ID and a serial number": {request(release, "+target-nf-instance-id", "nfinst=i1; nfset=s"), false, ""},
		"named, with the set's ID":      {request(releaseByUUID, target, first, "+target-nf-set-id", "s"), false, "unreachable"},
		"the set's ID and a number":     {request(release, target, first, "+target-nf-set-id", "s"), false, ""},
		"the set's ID, to create":       {request(create, target, first, "+target-nf-set-id", "s"), false, "drained failing overloaded unreachable"},
		"a number, avoiding another":    {request(release, target, first, sbi.HeaderSelectionInfo, "not-select-nfinst=i3"), false, ""},
		"a number with a label":         {request(create+"/ctx-1/release", target, first), false, ""},
		"a number in hex":               {request(create+"/1f/release", target, first), false, ""},
		"an escaped number":             {request(create+"/%31/release", target, first), false, ""},
		"a number under a subscriber":   {request(create+"/imsi-00101/5", target, first), false, "unreachable"},
	} {
		specs := []Spec{nf("SMF", 1, "s"), nf("SMF", 2, "s")}
		specs[0].SharedState, specs[1].SharedState = c.shared, c.shared
		var got []string
		for state, enter := range map[string]func(*Router, *Member){
			"healthy":     func(*Router, *Member) {},
			"drained":     func(r *Router, _ *Member) { r.Drain("i1", true) },
			"failing":     func(r *Router, m *Member) { r.Failed(m, false, errDown) },
			"unreachable": func(r *Router, m *Member) { r.Failed(m, true, errDown) },
		} {
			r := routerOf(Options{EjectAfter: 1, Clock: clock.NewFake()}, specs...)
			p := planRequest(t, r, c.req)
			usual := chosen(p)
			if state == "healthy" && p.Movable(usual) {
				got = append(got, "overloaded")
			}
			if enter(r, usual.Member); chosen(planRequest(t, r, c.req)).Member.ID.Instance != "i1" {
				got = append(got, state)
			}
		}
		if slices.Sort(got); strings.Join(got, " ") != c.want {
			t.Errorf("%s: it moves when %q, want %q", name, got, c.want)
		}
	}
}

func TestAnOwnerKeepsItsContextsUntilItCannotBeReached(t *testing.T) {
	fake := clock.NewFake()
	r := routerOf(Options{EjectAfter: 1, Clock: fake}, smsf(1, 1), smsf(2, 1))
	ownership.teach(r, "key")
	owner := chosen(planOf(r, sbi.OpUplinkSMS, "key")).Member
	expect := func(when string, stays bool) {
		t.Helper()
		if got := chosen(planOf(r, sbi.OpUplinkSMS, "key")).Member; (got == owner) != stays {
			t.Errorf("%s it goes to %s", when, got.ID.Instance)
		}
	}
	r.Failed(owner, false, errDown)
	expect("while it is failing", true)
	owner.Link().(*testLink).probeErr = errDown
	fake.Advance(time.Second)
	expect("after a failed probe", false)
	r.SetReachable(owner.Link(), nil)
	expect("once its link is up", true)
	r.SetReachable(owner.Link(), errDown)
	r.Failed(owner, false, errDown)
	expect("once its link is down", false)
}

// attempts routes a request as the proxy does, with an NRF that answers by a
// function, where no host but "nf2.test" can be reached. It returns the hosts tried.
func attempts(t *testing.T, r *Router, req *sbi.Message, nrf func(Query) []Spec) string {
	var tried []string
	for p := planRequest(t, r, req); ; {
		if c, ok := p.Next(); ok {
			if tried = append(tried, strings.TrimSuffix(c.Root.Host(), ".test")); c.Root.Host() == "nf2.test" {
				break
			}
			r.Failed(c.Member, true, errDown)
			p.GiveUp(c)
		} else if q, ok := p.NextQuery(req.Header); ok {
			p.Offer(NewGroup(nrf(q)))
		} else {
			break
		}
	}
	return strings.Join(tried, " ")
}

// twoOfEachType is an NRF whose NFs have no set.
func twoOfEachType(q Query) []Spec {
	if q.Scope.Instance != "" || q.Header.Get(sbi.HeaderDiscoveryInstanceID) != "" {
		return []Spec{nf(q.NFType, 1, "")}
	}
	return []Spec{nf(q.NFType, 1, ""), nf(q.NFType, 2, "")}
}

func TestWithNoSetOnlyAStatelessRequestMoves(t *testing.T) {
	for line, stateless := range map[string]bool{
		create: true, amData: true,
		"POST /nudm-ueau/v1/suci-0-001-01-0-0-0-1/security-information/generate-auth-data": true,
		"GET /nudr-dr/v1/policy-data/ues/imsi-00101/am-data":                               true,
		"GET /nnssf-nsselection/v2/network-slice-information?nf-type=AMF":                  true,
		"PUT " + sbi.OpActivate.Path("imsi-00101"):                                         true,
		release: false, releaseByUUID: false,
		"POST /namf-comm/v1/ue-contexts/imsi-00101/n1-n2-messages": false,
		"DELETE /nudm-sdm/v2/shared-data-subscriptions/1":          false,
		"GET /nudr-dr/v1/subscription-data/subs-to-notify/1":       false,
		"POST /namf-callback/v1/notify":                            false,
		"POST " + sbi.OpUplinkSMS.Path("imsi-00101"):               false,
	} {
		want := map[bool]string{true: "nf1 nf2", false: "nf1"}[stateless]
		byTarget, byID := request(line, target, first, "+requester-nf-type", "AMF"), request(line, "+target-nf-instance-id", "i1")
		for name, c := range map[string]struct {
			req        *sbi.Message
			departures compat.Departures
			want       string
		}{
			"with Discovery headers": {byTarget, 0, want},
			"with none":              {request(line, target, first), compat.InstanceIDIsHint, "nf1"},
			"by instance ID":         {byID, 0, "nf1"},
			"by an ID as a hint":     {byID, compat.InstanceIDIsHint, want},
		} {
			r := routerOf(Options{Departures: c.departures, Clock: clock.NewFake()})
			if got := attempts(t, r, c.req, twoOfEachType); got != c.want {
				t.Errorf("%s, %s: tried %q, want %q", line, name, got, c.want)
			}
		}
	}
}

func TestAnInstanceThatIsKnownToBeDownIsNotDialledFirst(t *testing.T) {
	for _, req := range []*sbi.Message{request(amData, target, first, "+target-nf-type", "UDM"), request(amData, "+target-nf-instance-id", "i1")} {
		r := routerOf(Options{Departures: compat.InstanceIDIsHint, Clock: clock.NewFake()})
		attempts(t, r, request(amData), twoOfEachType)
		if got := attempts(t, r, req, twoOfEachType); got != "nf2" {
			t.Errorf("%v: tried %q", req.Header, got)
		}
	}
}

func TestAStatelessRequestKeepsToItsGroup(t *testing.T) {
	grouped := func(q Query) []Spec {
		specs := twoOfEachType(q)
		specs[0].GroupID, specs[1].GroupID = "east", "west"
		return specs
	}
	r := routerOf(Options{Clock: clock.NewFake()})
	attempts(t, r, request(amData), grouped)
	if got := attempts(t, r, request(amData, target, first, "+target-nf-type", "UDM"), grouped); got != "nf1" {
		t.Errorf("tried %q", got)
	}
}

func TestAResultWhoseProducersAreAllGoneIsRefreshedOnce(t *testing.T) {
	for replacement, want := range map[int]string{2: "nf1 nf2", 3: "nf1 nf3", 1: "nf1"} {
		queries := 0
		got := attempts(t, routerOf(Options{Clock: clock.NewFake()}), request(amData), func(q Query) []Spec {
			if queries++; q.Refresh {
				return []Spec{nf("UDM", replacement, "")}
			}
			return []Spec{nf("UDM", 1, "")}
		})
		if got != want || queries != 2 {
			t.Errorf("tried %q after %d queries, want %q", got, queries, want)
		}
	}
}

func TestANumberedContextIsNotSoughtBeyondItsOwner(t *testing.T) {
	r := routerOf(Options{}, nf("NEF", 1, "s"), nf("NEF", 2, "s"))
	p := planOf(r, sbi.OpCreateSMContext, "")
	p.Succeeded(chosen(p), "POST", &sbi.Message{Status: 201, Header: sbi.Header{{Name: sbi.HeaderLocation, Value: first + sbi.OpCreateSMContext.Path("") + "/1"}}})
	for range 2 {
		p = planOf(r, sbi.OpDeliverUplink, "1")
		c := chosen(p)
		if sought := p.Search(c, sbi.Problemf(404, sbi.CauseContextNotFound, "").Response()); sought || c.Reason != ByOwner {
			t.Errorf("%s; sought elsewhere: %t", c.Reason, sought)
		}
	}
}
