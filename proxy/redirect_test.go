package proxy

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

func Test307IsFollowedWithTheSameRequestAndNeverRemembered(t *testing.T) {
	old, target := newProducer(t, 1), newProducer(t, 2)
	old.redirectTo(307, target)
	r := newRig(t, nil, old) // the target is known by Target-Nf-Id alone
	req := sendSMS(supi(1), sbi.HeaderMessagePriority, "2", sbi.HeaderDiscoveryInstanceID, instanceID(1))
	for range 2 {
		resp := r.send(req)
		wantHeader(t, resp, sbi.HeaderProducerID, "nfinst="+instanceID(2))
		wantHeader(t, resp, sbi.HeaderTargetAPIRoot, target.APIRoot())
	}
	wantRequests(t, old, 2)
	got := target.last(t)
	if got.Method != req.Method || got.Path != req.Path || !bytes.Equal(got.Body, req.Body) {
		t.Errorf("the target got %s %s %q", got.Method, got.Path, got.Body)
	}
	wantHeader(t, got, sbi.HeaderMessagePriority, "2")
	wantHeader(t, got, sbi.HeaderVia, testVia)
	wantHeader(t, got, sbi.HeaderDiscoveryInstanceID)
}

func Test308IsRememberedPerResourceUntilItIsDeletedOrFails(t *testing.T) {
	old, target := newProducer(t, 1), standby(t, 2)
	old.redirectTo(308, target)
	r := newRig(t, nil, old, target)
	r.send(sendSMS(supi(1)))
	wantHeader(t, r.send(sendMTSMS(supi(1))), sbi.HeaderProducerID, target.spec.ID.String())
	wantRequests(t, old, 1)
	r.send(sendSMS(supi(2)))
	wantRequests(t, old, 2)

	r.send(request("DELETE", sbi.OpDeactivate.Path(supi(1))))
	wantRequests(t, old, 2)
	r.send(sendSMS(supi(1)))
	wantRequests(t, old, 3)

	old.always(response(200))
	r.kill(target)
	wantStatus(t, r.send(sendSMS(supi(2))), 200)
	wantRequests(t, old, 4)
}

func TestRemembered308sAreBounded(t *testing.T) {
	old, target := newProducer(t, 1), standby(t, 2)
	old.redirectTo(308, target)
	r := newRigWith(t, Options{Routing: routing.Options{Redirects: 2}}, nil, old, target)
	for _, n := range []int{1, 2, 1, 2, 3, 2, 1} {
		wantStatus(t, r.send(sendSMS(supi(n))), 204)
	}
	wantRequests(t, old, 4)
}

func TestRedirectIsRelayedWhereThePathChangesOrTheSetSaysSo(t *testing.T) {
	old, target := newProducer(t, 1), newProducer(t, 2)
	location := target.APIRoot() + sbi.OpUplinkSMS.Path(supi(2))
	old.always(response(308, sbi.HeaderLocation, location))
	resp := newRig(t, nil, old).send(sendSMS(supi(1)))
	wantStatus(t, resp, 308)
	wantHeader(t, resp, sbi.HeaderLocation, location)

	old.always(response(307))
	wantStatus(t, newRig(t, nil, old).send(sendSMS(supi(1))), 307)

	old.redirectTo(307, target)
	old.spec.RelayRedirects = true
	wantHeader(t, newRig(t, nil, old).send(sendSMS(supi(1))), sbi.HeaderTargetNFID, "nfinst="+instanceID(2))
	wantRequests(t, target, 0)
}

func TestRedirectLoopIsStopped(t *testing.T) {
	for _, status := range []int{307, 308} {
		a, b := newProducer(t, 1), standby(t, 2)
		a.redirectTo(status, b)
		b.redirectTo(status, a)
		r := newRig(t, nil, a, b)
		wantOwnProblem(t, r.send(sendSMS(supi(1))), 400, sbi.CauseMsgLoopDetected, "retry.redirects")
		a.always(response(200))
		wantStatus(t, r.send(sendSMS(supi(1))), 200)
	}
}

func TestRedirectLimitIsExact(t *testing.T) {
	chain := []*producer{newProducer(t, 0)}
	for n := 1; n <= 6; n++ {
		chain = append(chain, newProducer(t, n))
		chain[n].redirectTo(307, chain[n-1])
	}
	r := newRig(t, nil)
	for redirects, status := range map[int]int{4: 204, 5: 204, 6: 400} {
		wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, chain[redirects].APIRoot())), status)
	}
}

func TestOwnerIsLearnedFromThe201(t *testing.T) {
	home, other := newProducer(t, 1), newProducer(t, 2)
	other.always(response(201))
	r := newRig(t, nil, home, other)
	subscriber := r.homedAt(home)
	wantStatus(t, r.send(activate(subscriber, sbi.HeaderTargetAPIRoot, other.APIRoot())), 201)
	r.send(sendSMS(subscriber))
	r.send(request("DELETE", sbi.OpDeactivate.Path(subscriber)))
	wantRequests(t, home, 0)
	r.send(sendSMS(subscriber))
	wantRequests(t, home, 1)
}

// nefs returns producers that each know only the contexts whose IDs they assigned.
func nefs(t *testing.T, count int) []*producer {
	var set []*producer
	for n := range count {
		p := newProducer(t, n)
		p.spec.NFType = sbi.NFTypeNEF
		p.handle(func(_ context.Context, req *sbi.Message) *sbi.Message {
			route := sbi.Classify(req.Method, req.Path)
			if route.Op == sbi.OpCreateSMContext {
				return response(201, sbi.HeaderLocation, fmt.Sprintf("%s%s/%d:%d", p.spec.Root, req.Path, n, len(p.requests())))
			}
			if route.Key[0] != byte('0'+n) {
				return problem(404, sbi.CauseContextNotFound)
			}
			return response(204)
		})
		set = append(set, p)
	}
	return set
}

func TestAssignedContextIsFoundAgainAfterARestart(t *testing.T) {
	set := nefs(t, 4)
	r := newRig(t, nil, set...)
	var updates []*sbi.Message
	for range 20 {
		_, path, _ := sbi.SplitURI(r.send(request("POST", sbi.OpCreateSMContext.Path(""))).Header.Get(sbi.HeaderLocation))
		updates = append(updates, request("POST", path+"/update"))
	}
	searches := func(r *rig) int {
		before := r.count("retries_total", "search")
		for _, update := range updates {
			wantStatus(t, r.send(update), 204)
		}
		return r.count("retries_total", "search") - before
	}
	restarted := newRig(t, nil, set...)
	if learned, lost, again := searches(r), searches(restarted), searches(restarted); learned != 0 || lost == 0 || again != 0 {
		t.Errorf("searches: %d with the owners learned, %d after the restart, %d after that", learned, lost, again)
	}
}

func TestSearchIsBoundedAndLeavesANamedTargetAlone(t *testing.T) {
	set := nefs(t, 5)
	asked := func() (n int) {
		for _, p := range set {
			n += len(p.requests())
		}
		return n
	}
	r := newRig(t, func(s *Settings) { s.Retry.Search = 2 }, set...)
	resp := r.send(request("POST", sbi.OpUpdateSMContext.Path("x")))
	if resp.Status != 404 || sbi.ProblemOf(resp).Cause != sbi.CauseContextNotFound || asked() != 3 {
		t.Errorf("%d after asking %d members", resp.Status, asked())
	}
	r.send(request("POST", sbi.OpUpdateSMContext.Path("x"), sbi.HeaderTargetAPIRoot, set[0].APIRoot()))
	if asked() != 4 {
		t.Errorf("%d members were asked for a request that named one", asked()-3)
	}
}

func TestCongestionIsNotTurnedIntoAMissingContext(t *testing.T) {
	home, other := newProducer(t, 1), standby(t, 2)
	home.always(problem(503, sbi.CauseNFCongestion))
	other.always(problem(404, sbi.CauseContextNotFound))
	wantStatus(t, newRig(t, nil, home, other).send(sendSMS(supi(1))), 503)
	wantRequests(t, other, 1)
}

func TestNextHopRules(t *testing.T) {
	byHost, byPLMN, byDefault, local := newProducer(t, 1), newProducer(t, 2), newProducer(t, 3), newProducer(t, 4)
	r := newRig(t, func(s *Settings) {
		s.MaxForwardHops, byHost.spec.Root.Prefix = 5, "/scp"
		s.Routing.NextHops = []routing.NextHop{
			{SCP: byDefault.spec.Root},
			{SCP: byHost.spec.Root, Hosts: []string{"*.far.test"}, Networks: []netip.Prefix{netip.MustParsePrefix("127.0.9.0/24")}},
			{SCP: byPLMN.spec.Root, PLMNs: []routing.PLMN{{MCC: "999", MNC: "70"}}},
		}
	}, local)
	const binding = "bl=nf-set; nfset=x"
	for _, target := range []string{"http://udm.far.test/p", "http://127.0.9.1:80/p"} {
		r.send(request("GET", "/nudm-sdm/v2/x?ck=1", sbi.HeaderTargetAPIRoot, target, sbi.HeaderRoutingBinding, binding))
	}
	wantRequests(t, byHost, 2)
	got := byHost.requests()[0]
	if got.Path != "/scp/nudm-sdm/v2/x" {
		t.Errorf("the next SCP got %s", got.Path)
	}
	wantHeader(t, got, sbi.HeaderTargetAPIRoot, "http://udm.far.test/p")
	wantHeader(t, got, sbi.HeaderRoutingBinding, binding)
	wantHeader(t, got, sbi.HeaderMaxForwardHops, "5; nodetype=scp")

	r.send(sendSMS(supi(1), sbi.HeaderDiscoveryPrefix+"target-plmn-list", `[{"mcc":"999","mnc":"70"}]`))
	r.send(sendSMS(supi(1), sbi.HeaderDiscoverySetID, "set1.smsfset.5gc.mnc070.mcc999"))
	r.send(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, "https://smsf.5gc.mnc070.mcc999.3gppnetwork.org"))
	wantRequests(t, byPLMN, 3)

	r.send(request("GET", "/nudm-sdm/v2/x", sbi.HeaderMaxForwardHops, "1; nodetype=scp"))
	wantHeader(t, byDefault.last(t), sbi.HeaderMaxForwardHops, "0; nodetype=scp")
	wantOwnProblem(t, r.send(request("GET", "/nudm-sdm/v2/x", sbi.HeaderMaxForwardHops, "0; nodetype=scp")), 502, sbi.CauseMaxSCPHopsReached, "")
	r.send(sendSMS(supi(1), sbi.HeaderMaxForwardHops, "0; nodetype=scp"))
	wantHeader(t, local.last(t), sbi.HeaderMaxForwardHops, "0; nodetype=scp")
}

func TestSCPRedirectionResendsThroughTheNamedSCP(t *testing.T) {
	first, second := newProducer(t, 1), newProducer(t, 2)
	redirect := response(307, sbi.HeaderLocation, "http://ignored.test/x")
	redirect.Body = fmt.Appendf(nil, `{"cause":"SCP_REDIRECTION","targetScp":%q}`, second.spec.Root)
	first.always(redirect)
	r := newRig(t, func(s *Settings) { s.Routing.NextHops = []routing.NextHop{{SCP: first.spec.Root}} })
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, "http://smsf.far.test")), 204)
	wantHeader(t, second.last(t), sbi.HeaderTargetAPIRoot, "http://smsf.far.test")
}
