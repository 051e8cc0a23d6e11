package proxy

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// blocked returns a rig whose one producer has a window of one, filled.
func blocked(t *testing.T, adjust func(*Settings)) (*rig, *producer, chan<- struct{}) {
	p := newProducer(t, 1)
	p.spec.MaxInFlight = 1
	release := p.hold()
	r := newRig(t, adjust, p)
	r.start(sendSMS(supi(0), "x-id", "filler"))
	p.waitFor(t, 1)
	return r, p, release
}

func named(id, priority string, pairs ...string) *sbi.Message {
	return sendSMS(supi(1), append([]string{"x-id", id, sbi.HeaderMessagePriority, priority}, pairs...)...)
}

func wantOrder(t *testing.T, p *producer, want string) {
	t.Helper()
	p.waitFor(t, len(strings.Fields(want))+1)
	var ids []string
	for _, req := range p.requests()[1:] {
		ids = append(ids, req.Header.Get("x-id"))
	}
	if got := strings.Join(ids, " "); got != want {
		t.Errorf("served %s, want %s", got, want)
	}
}

func noHeadroom(s *Settings) { s.Priority.Headroom = 0 }

func TestQueueIsStrictByPriorityAndFirstComeWithin(t *testing.T) {
	r, p, release := blocked(t, noHeadroom)
	for _, req := range []*sbi.Message{
		named("low", "31"), named("d1", "24"), named("high", "10"), named("malformed", "07"), named("mps3", "3"), named("d2", "24"), named("mps0", "0"),
	} {
		r.start(req)
	}
	close(release)
	wantOrder(t, p, "mps0 mps3 high d1 malformed d2 low")
	wantHeader(t, p.requests()[5], sbi.HeaderMessagePriority, "07")
	if got := r.count("malformed_headers_total", sbi.HeaderMessagePriority); got != 1 {
		t.Errorf("%d malformed priorities were counted", got)
	}
}

func TestConsumersOfOnePriorityTakeTurns(t *testing.T) {
	r, p, release := blocked(t, nil)
	for _, id := range []string{"a1", "a2", "a3", "a4", "b1", "b2", "c1"} {
		r.start(named(id, "24", sbi.HeaderUserAgent, "AMF-"+id[:1]))
	}
	close(release)
	wantOrder(t, p, "a1 b1 c1 a2 b2 a3 a4")
}

func TestFullQueueEvictsItsLowestPriority(t *testing.T) {
	r, p, release := blocked(t, func(s *Settings) { s.Priority.Queue = 3 })
	low := r.start(named("low", "30"))
	r.start(named("a1", "24", sbi.HeaderUserAgent, "a"))
	a2 := r.start(named("a2", "24", sbi.HeaderUserAgent, "a"))
	wantOwnProblem(t, r.send(named("lower", "31")), 503, sbi.CauseNFCongestion, "priority.queue")

	a3 := r.start(named("a3", "24", sbi.HeaderUserAgent, "a"))
	resp := <-low
	wantOwnProblem(t, resp, 503, sbi.CauseNFCongestion, "higher priority")
	wantHeader(t, resp, sbi.HeaderRetryAfter, "1")
	wantStatus(t, r.send(named("a4", "24", sbi.HeaderUserAgent, "a")), 503)

	r.start(named("b1", "24", sbi.HeaderUserAgent, "b"))
	wantStatus(t, <-a3, 503)
	r.start(named("high", "5"))
	wantStatus(t, <-a2, 503)
	close(release)
	wantOrder(t, p, "high a1 b1")
}

func TestFullQueueEvictsAcrossInstances(t *testing.T) {
	a, b := newProducer(t, 1), newProducer(t, 2)
	a.spec.MaxInFlight, b.spec.MaxInFlight = 1, 1
	a.hold()
	release := b.hold()
	r := newRig(t, func(s *Settings) { s.Priority.Queue = 1 }, a, b)
	to := func(p *producer, priority string) <-chan *sbi.Message {
		return r.start(named("", priority, sbi.HeaderTargetAPIRoot, p.APIRoot()))
	}
	to(a, "24")
	to(b, "24")
	low, high := to(a, "24"), to(b, "10")
	wantStatus(t, <-low, 503)
	close(release)
	wantStatus(t, <-high, 204)
}

func TestOrdinaryWaitIsBoundedAndShorterInAStandingQueue(t *testing.T) {
	r, p, release := blocked(t, noHeadroom)
	burst, mps := r.start(named("burst", "24")), r.start(named("mps", "0"))
	if r.clock.Advance(999 * time.Millisecond); r.count("queue_depth") != 2 {
		t.Fatal("a burst was not kept for maxWait")
	}
	r.clock.Advance(time.Millisecond)
	wantOwnProblem(t, <-burst, 503, sbi.CauseNFCongestion, "maxInFlight")

	late := r.start(named("late", "24"))
	if r.clock.Advance(99 * time.Millisecond); r.count("queue_depth") != 2 {
		t.Fatal("a standing queue was not kept for standingWait")
	}
	r.clock.Advance(time.Millisecond)
	wantStatus(t, <-late, 503)
	r.clock.Advance(5 * time.Second)
	close(release)
	wantStatus(t, <-mps, 204)
	wantOrder(t, p, "mps")
}

func TestQueuedRequestIsDroppedUnsentAtItsDeadlineOrOnCancel(t *testing.T) {
	r, p, release := blocked(t, noHeadroom)
	expiring := r.start(named("expired", "0", sbi.HeaderMaxRspTime, "50"))
	ctx, cancel := context.WithCancel(t.Context())
	r.startWith(ctx, named("cancelled", "0"))
	r.start(named("kept", "24"))
	r.clock.Advance(50 * time.Millisecond)
	resp := <-expiring
	wantOwnProblem(t, resp, 504, sbi.CauseTimedOutRequest, "not processed")
	wantHeader(t, resp, sbi.HeaderResponseInfo)
	cancel()
	testenv.Eventually(t, "one is left", func() bool { return r.count("queue_depth") == 1 })
	close(release)
	wantOrder(t, p, "kept")
}

func TestMPSHasHeadroomBeyondTheWindow(t *testing.T) {
	r, p, _ := blocked(t, func(s *Settings) { s.Priority.Headroom, s.Priority.Queue = 200, 1 })
	r.start(named("ordinary", "4"))
	r.start(named("m1", "3"))
	p.waitFor(t, 2)
	r.start(named("m2", "0"))
	wantOrder(t, p, "m1 m2")
	if r.count("shed_total") != 0 {
		t.Error("MPS that had headroom evicted a request")
	}
	r.start(named("m3", "0"))
	wantRequests(t, p, 3)
}

func TestOrdinaryStreamsCannotFillAConsumersConnection(t *testing.T) {
	p := newProducer(t, 1)
	p.hold()
	r := newRig(t, func(s *Settings) { s.Limits.Streams = 32 }, p)
	for range 32 {
		r.start(sendSMS(supi(1)))
	}
	wantOwnProblem(t, r.send(sendSMS(supi(1))), 503, sbi.CauseNFCongestion, "limits.streams")
	p.waitFor(t, 32)
	p.always(response(200))
	wantStatus(t, r.send(named("mps", "0")), 200)
	wantStatus(t, r.send(uplink(supi(1), cpAck)), 200)
	if got := r.count("connections"); got != 1 {
		t.Errorf("the consumer used %d connections", got)
	}
}

func TestAcknowledgementsGoAheadOfNewWorkAtTheirPriority(t *testing.T) {
	for _, c := range []struct {
		adjust func(*Settings)
		want   string
	}{
		{nil, "high cp-ack cp-error rp-ack rp-error new"},
		{func(s *Settings) { s.Inspect = InspectOff }, "high cp-ack cp-error rp-ack rp-error new"},
		{func(s *Settings) { s.Priority.FinishFirst = false }, "high new cp-ack cp-error rp-ack rp-error"},
	} {
		r, p, release := blocked(t, c.adjust)
		r.start(named("new", "24"))
		for pair := range slices.Chunk([]string{"cp-ack", cpAck, "cp-error", cpError, "rp-ack", cpRPAck, "rp-error", cpRPError}, 2) {
			r.start(uplink(supi(1), pair[1], "x-id", pair[0]))
		}
		r.start(named("high", "23"))
		close(release)
		wantOrder(t, p, c.want)
	}
}

func TestFullWindowOfMTSMSDoesNotLockOutItsAcknowledgements(t *testing.T) {
	for _, adjust := range []func(*Settings){nil, func(s *Settings) { s.Inspect, s.Priority.FinishFirst = InspectOff, false }} {
		p := newProducer(t, 1)
		p.spec.MaxInFlight = 2
		p.hold()
		r := newRig(t, adjust, p)
		r.start(sendMTSMS(supi(1), sbi.HeaderMessagePriority, "10"))
		r.start(sendMTSMS(supi(2)))
		p.waitFor(t, 2)
		r.start(sendMTSMS(supi(3)))
		r.start(named("new work", "5"))
		p.always(response(200))

		wantStatus(t, r.send(uplink(supi(1), cpAck)), 200)
		wantHeader(t, p.last(t), sbi.HeaderMessagePriority, "10")
		wantStatus(t, r.send(uplink(supi(2), cpRPAck)), 200)
		wantHeader(t, p.last(t), sbi.HeaderMessagePriority)
		wantRequests(t, p, 4)
	}
}

func TestAcknowledgementOfAnMPSTransferIsMPS(t *testing.T) {
	p := newProducer(t, 1)
	release := p.hold()
	r := newRig(t, func(s *Settings) { s.Priority.Trusted = &Consumers{Agents: []string{"SMS_GMSC"}} }, p)
	transfer := r.start(sendMTSMS(supi(1), sbi.HeaderMessagePriority, "1", sbi.HeaderUserAgent, "SMS_GMSC-1"))
	p.waitFor(t, 1)
	p.always(response(200))
	r.send(uplink(supi(1), cpRPAck, sbi.HeaderUserAgent, "AMF"))
	r.send(sendSMS(supi(1)))
	close(release)
	<-transfer
	r.send(uplink(supi(1), cpRPAck))
	if mps, ordinary := r.count("requests_total", "sendsms", "mps"), r.count("requests_total", "sendsms", "default"); mps != 1 || ordinary != 2 {
		t.Errorf("%d went as MPS and %d as default, want 1 and 2", mps, ordinary)
	}
}

func TestUntiedRequestIsDivertedAndATiedOneIsNot(t *testing.T) {
	full, free := newProducer(t, 1), newProducer(t, 2)
	full.spec.MaxInFlight = 1
	r := newRig(t, func(s *Settings) { s.Priority.Queue = 0 }, full, free)
	owned := r.homedAt(full)
	r.send(activate(owned))
	full.hold()
	r.start(sendSMS(owned))

	for _, tied := range []*sbi.Message{
		sendSMS(owned), activate(owned), sendSMS(supi(-1), sbi.HeaderTargetAPIRoot, full.APIRoot()),
	} {
		wantOwnProblem(t, r.send(tied), 503, sbi.CauseNFCongestion, "")
	}
	wantRequests(t, free, 0)
	wantStatus(t, r.send(sendSMS(owned, sbi.HeaderTargetAPIRoot, full.APIRoot(), sbi.HeaderRoutingBinding, "bl=nf-set; nfset="+testSet)), 204)
	for n := range 10 {
		wantStatus(t, r.send(activate(supi(2000+n))), 204)
	}
	free.always(problem(404, sbi.CauseContextNotFound))
	wantStatus(t, r.send(sendSMS(owned, sbi.HeaderTargetAPIRoot, full.APIRoot(), sbi.HeaderRoutingBinding, "bl=nf-set; nfset="+testSet)), 503)
}

func TestRulesAndTrustSettleThePriority(t *testing.T) {
	p := newProducer(t, 1)
	r := newRig(t, func(s *Settings) {
		s.Priority.Trusted = &Consumers{Networks: []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")}, Agents: []string{"UDM"}}
		s.Priority.Rules = []PriorityRule{
			{Subscribers: []sbi.KeyRange{{From: supi(10), To: supi(19)}, {From: "imsi-999"}}, Priority: 1},
			{Operations: []*sbi.Operation{sbi.OpActivate}, Consumers: &Consumers{Agents: []string{"amf"}}, Priority: 12},
		}
	}, p)
	for name, c := range map[string]struct {
		req  *sbi.Message
		want []string
	}{
		"in the range":        {sendSMS(supi(19)), []string{"1"}},
		"past the range":      {sendSMS(supi(20)), nil},
		"a longer ID":         {sendSMS(supi(15) + "0"), nil},
		"by prefix":           {sendSMS("imsi-99970123"), []string{"1"}},
		"operation and agent": {activate(supi(1), sbi.HeaderUserAgent, "AMF-1"), []string{"12"}},
		"another agent":       {activate(supi(1), sbi.HeaderUserAgent, "AMFX"), nil},
		"stated over a rule":  {sendSMS(supi(15), sbi.HeaderMessagePriority, "30"), []string{"30"}},
		"an untrusted claim":  {named("", "3"), []string{"24"}},
		"a disguised claim":   {named("", "03"), []string{"24"}},
		"a second claim":      {named("", "0", sbi.HeaderMessagePriority, "24"), []string{"24"}},
		"untrusted, not MPS":  {named("", "4"), []string{"4"}},
		"a trusted claim":     {named("", "3", sbi.HeaderUserAgent, "UDM-1"), []string{"3"}},
	} {
		t.Run(name, func(t *testing.T) {
			wantHeader(t, r.send(c.req), sbi.HeaderMessagePriority)
			wantHeader(t, p.last(t), sbi.HeaderMessagePriority, c.want...)
		})
	}
}
