package proxy

import (
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/admission"
	"github.com/sbiproxy/sbiproxy/routing"
)

func oci(second, percent int, scope string) string {
	return fmt.Sprintf(`Timestamp: "Thu, 01 Jan 2026 12:00:%02d GMT"; Period-of-Validity: 5s; Overload-Reduction-Metric: %d%%; %s`, second, percent, scope)
}

// served sends n requests and counts those that were not refused.
func (r *rig) served(n int, req func(i int) *sbi.Message) (served int) {
	for i := range n {
		if r.send(req(i)).Succeeded() {
			served++
		}
	}
	return served
}

func withPriority(priority string) func(int) *sbi.Message {
	return func(int) *sbi.Message { return named("", priority) }
}

func wantAbout(t *testing.T, what string, got, low, high int) {
	t.Helper()
	if got < low || got > high {
		t.Errorf("%s: %d, want %d to %d", what, got, low, high)
	}
}

func TestNFReportsAreForwardedAndSCPReportsConsumed(t *testing.T) {
	p, r := newProducer(t, 1), newRig(t, nil)
	ofNF, lci := oci(0, 10, "NF-Instance: "+instanceID(1)), `Timestamp: "Thu, 01 Jan 2026 12:00:00 GMT"; Load-Metric: 9%; SEPP-FQDN: s`
	p.always(response(204, sbi.HeaderOCI, oci(0, 50, "SCP-FQDN: scp2")+", "+ofNF, sbi.HeaderLCI, lci, sbi.HeaderOCI, "nonsense"))
	for range 2 {
		resp := r.send(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, p.APIRoot()))
		wantHeader(t, resp, sbi.HeaderOCI, ofNF, "nonsense")
		wantHeader(t, resp, sbi.HeaderLCI)
	}
}

func TestOCIIsTheConsumersToEnforceUnlessWeAreTold(t *testing.T) {
	p := newProducer(t, 1)
	p.always(response(204, sbi.HeaderOCI, oci(0, 50, "NF-Set: "+testSet)))
	wantAbout(t, "served by default", newRig(t, nil, p).served(100, withPriority("24")), 100, 100)

	own := newRig(t, nil, p)
	own.client = own.Proxy
	wantAbout(t, "the node's own calls", own.served(100, withPriority("24")), 49, 53)

	r := newRig(t, func(s *Settings) { s.Overload.EnforceOCI = true }, p)
	wantAbout(t, "served under 50%", r.served(100, withPriority("24")), 49, 53)
	mps := 0
	for range 50 {
		mps += r.served(1, withPriority("0"))
		r.served(2, withPriority("24"))
	}
	wantAbout(t, "MPS served while there is other traffic to cut", mps, 50, 50)

	r.clock.Advance(5 * time.Second)
	wantAbout(t, "served after its validity, though it is repeated", r.served(20, withPriority("24")), 20, 20)

	p.always(response(204, sbi.HeaderOCI, oci(9, 50, "NF-Instance: "+instanceID(1))))
	wantAbout(t, "MPS served with nothing else to cut", r.served(200, withPriority("0")), 110, 140)
	p.always(response(204, sbi.HeaderOCI, oci(10, 0, "NF-Instance: "+instanceID(1))))
	r.served(3, withPriority("0"))
	wantAbout(t, "served after 0%", r.served(20, withPriority("24")), 20, 20)
}

func TestOCIIsBelievedOnlyForItsScope(t *testing.T) {
	callback := func(path string) func(int) *sbi.Message {
		return func(int) *sbi.Message { return request("POST", path, sbi.HeaderDiscoverySetID, testSet) }
	}
	onDNN := func(int) *sbi.Message { return sendSMS(supi(1), sbi.HeaderDiscoveryPrefix+"dnn", "IoT") }
	p := newProducer(t, 1)
	for scope, c := range map[string]struct{ cut, spared func(int) *sbi.Message }{
		"NF-Instance: " + instanceID(9):                                     {nil, withPriority("24")},
		"NF-Set: set9":                                                      {nil, withPriority("24")},
		"NF-Service-Instance: s1; NF-Inst: " + instanceID(1):                {withPriority("24"), callback("/cb")},
		"NF-Instance: " + instanceID(1) + "; S-NSSAI: %7B%7D; DNN: a & iot": {onDNN, withPriority("24")},
		"NFC-Instance: " + instanceID(1):                                    {callback("/cb"), withPriority("24")},
		`Callback-Uri: "` + p.APIRoot() + `/cb/1"`:                          {callback("/cb/1/x"), callback("/cb/2")},
	} {
		p.always(response(204, sbi.HeaderOCI, oci(0, 100, scope)))
		r := newRig(t, func(s *Settings) { s.Overload.EnforceOCI = true }, p)
		if c.cut != nil {
			wantAbout(t, scope+", within", r.served(5, c.cut), 1, 1)
		}
		wantAbout(t, scope+", outside", r.served(5, c.spared), 5, 5)
	}
}

func TestFinestScopeOfAnOCIWins(t *testing.T) {
	p, scope := newProducer(t, 1), "NF-Instance: "+instanceID(1)
	p.always(response(204, sbi.HeaderOCI, oci(0, 0, scope+"; S-NSSAI: %7B%7D; DNN: iot")+", "+oci(0, 100, scope)))
	r := newRig(t, func(s *Settings) { s.Overload.EnforceOCI = true }, p)
	wantAbout(t, "served on the DNN", r.served(5, func(int) *sbi.Message { return sendSMS(supi(1), sbi.HeaderDiscoveryPrefix+"dnn", "iot") }), 5, 5)
	wantAbout(t, "served elsewhere", r.served(5, withPriority("24")), 0, 0)
}

func TestReportsSteerNewSelectionsAndLeaveContextsWhereTheyAre(t *testing.T) {
	for name, value := range map[string]string{
		sbi.HeaderOCI: oci(0, 90, "NF-Instance: "+instanceID(1)),
		sbi.HeaderLCI: `Timestamp: "Thu, 01 Jan 2026 12:00:00 GMT"; Load-Metric: 95%; NF-Instance: ` + instanceID(1),
	} {
		busy, idle := newProducer(t, 1), newProducer(t, 2)
		busy.always(response(204, name, value))
		r := newRig(t, nil, busy, idle)
		subscriber := r.homedAt(busy)
		r.served(10, func(int) *sbi.Message { return sendSMS(subscriber) })
		wantRequests(t, busy, 10)
		r.served(200, func(i int) *sbi.Message { return activate(supi(1000 + i)) })
		wantAbout(t, name+": new contexts on the busy instance", len(busy.requests())-10, 1, 25)
	}
}

func TestOCIOfTheNextSCPIsEnforced(t *testing.T) {
	scp := newProducer(t, 1)
	scp.always(response(204, sbi.HeaderOCI, oci(0, 50, "SCP-FQDN: scp2")))
	r := newRig(t, func(s *Settings) { s.Routing.NextHops = []routing.NextHop{{SCP: scp.spec.Root}} })
	wantAbout(t, "served", r.served(100, withPriority("24")), 49, 53)
}

func TestRetryAfterIsHonoured(t *testing.T) {
	for _, status := range []int{503, 429} {
		p, other := newProducer(t, 1), standby(t, 2)
		r := newRig(t, nil, p, other)
		tied := func(priority string) *sbi.Message {
			return r.send(named("", priority, sbi.HeaderTargetAPIRoot, p.APIRoot()))
		}
		p.always(response(status, sbi.HeaderRetryAfter, "5"))
		wantStatus(t, tied("24"), status)
		p.always(response(200))
		r.clock.Advance(2 * time.Second)
		resp := tied("24")
		wantOwnProblem(t, resp, 503, sbi.CauseNFCongestion, "Retry-After")
		wantHeader(t, resp, sbi.HeaderRetryAfter, "3")
		wantStatus(t, r.send(activate(supi(2))), 204)
		wantRequests(t, p, 1)
		wantStatus(t, tied("0"), 200)
		r.clock.Advance(3 * time.Second)
		wantStatus(t, tied("24"), 200)
	}
}

func TestRetryAfterOfANextHopHoldsOneAPIAlone(t *testing.T) {
	scp := newProducer(t, 1)
	r := newRig(t, func(s *Settings) { s.Routing.NextHops = []routing.NextHop{{SCP: scp.spec.Root}} })
	scp.always(response(503, sbi.HeaderRetryAfter, "5"))
	r.send(sendSMS(supi(1)))
	scp.always(response(204))
	wantOwnProblem(t, r.send(sendSMS(supi(2))), 503, sbi.CauseNFCongestion, "Retry-After")
	wantStatus(t, r.send(request("GET", "/nudm-sdm/v2/x")), 204)
}

func TestRateLimitAnswers429AndSparesMPS(t *testing.T) {
	r := newRig(t, func(s *Settings) {
		s.Overload.RateLimits = []RateLimit{{Consumers: &Consumers{Agents: []string{"AMF"}}, Rate: 0.5, Burst: 3}}
	}, newProducer(t, 1))
	fromAMF := func(int) *sbi.Message { return sendSMS(supi(1), sbi.HeaderUserAgent, "AMF-1") }
	wantAbout(t, "the burst", r.served(5, fromAMF), 3, 3)
	resp := r.send(fromAMF(0))
	wantOwnProblem(t, resp, 429, sbi.CauseNFCongestionRisk, "rateLimits")
	wantHeader(t, resp, sbi.HeaderRetryAfter, "2")
	wantStatus(t, r.send(named("", "0", sbi.HeaderUserAgent, "AMF-1")), 204)
	wantStatus(t, r.send(uplink(supi(1), cpAck, sbi.HeaderUserAgent, "AMF-1")), 204)
	wantStatus(t, r.send(sendSMS(supi(1))), 204)
	r.clock.Advance(4 * time.Second)
	wantAbout(t, "after four seconds", r.served(5, fromAMF), 2, 2)
}

func TestLackOfCPUShedsByPriorityAndIsAnnounced(t *testing.T) {
	r := newRig(t, nil, newProducer(t, 1))
	r.measureCPU(admission.CPUReading{Share: 0.1, Lag: time.Second})
	r.clock.Advance(time.Second)
	wantAbout(t, "served where the lag is the machine's", r.served(20, withPriority("31")), 20, 20)

	r.measureCPU(admission.CPUReading{Share: 1, Lag: time.Second})
	r.clock.Advance(5 * admission.Tick) // 30%
	var low, ordinary, mps int
	for range 50 {
		low, ordinary, mps = low+r.served(1, withPriority("31")), ordinary+r.served(1, withPriority("24")), mps+r.served(1, withPriority("0"))
	}
	wantAbout(t, "low, which pays for the ordinary too", low, 19, 22)
	wantAbout(t, "ordinary and MPS", ordinary+mps, 100, 100)

	r.clock.Advance(15 * admission.Tick)
	wantAbout(t, "ordinary at the height", r.served(40, withPriority("24")), 0, 5)
	wantAbout(t, "MPS at the height", r.served(40, withPriority("0")), 40, 40)
	announced := func() sbi.Report {
		reports, err := sbi.ParseOCI(r.send(named("", "0")).Header.Get(sbi.HeaderOCI))
		if err != nil || reports[0].Scope.SCP != "scp1.test" {
			t.Fatalf("the OCI is %v: %v", reports, err)
		}
		return reports[0]
	}
	r.measureCPU(admission.CPUReading{})
	r.clock.Advance(time.Second)
	during := announced()
	r.clock.Advance(2 * time.Second)
	if after := announced(); during.Percent < 40 || after.Percent != 0 || !after.Timestamp.After(during.Timestamp) {
		t.Errorf("announced %q, then %q", during.Text, after.Text)
	}
	r.clock.Advance(5 * time.Second)
	wantHeader(t, r.send(sendSMS(supi(1))), sbi.HeaderOCI)
}

func TestMPSConnectionsAreApartAndCarryTheDSCP(t *testing.T) {
	p := newProducer(t, 1)
	r := newRig(t, func(s *Settings) { s.Priority.DSCP = 44 }, p)
	_, port, _ := net.SplitHostPort(p.spec.Root.Authority)
	r.send(named("", "24"))
	if marks := marksOfSocketsTo(port); marks[0] == 0 || len(marks) != 1 {
		t.Fatalf("sockets by DSCP, before any MPS: %v", marks)
	}
	r.send(named("", "0"))
	if marks := marksOfSocketsTo(port); marks[0] == 0 || marks[44] == 0 || len(marks) != 2 {
		t.Errorf("sockets by DSCP: %v", marks)
	}
}

// marksOfSocketsTo asks the kernel for the DSCP of this process's sockets to a port.
func marksOfSocketsTo(port string) map[int]int {
	marks := map[int]int{}
	for fd := range 4096 {
		peer, _ := syscall.Getpeername(fd)
		if v4, ok := peer.(*syscall.SockaddrInet4); ok && fmt.Sprint(v4.Port) == port {
			tos, _ := syscall.GetsockoptInt(fd, syscall.IPPROTO_IP, syscall.IP_TOS)
			marks[tos>>2]++
		}
	}
	return marks
}

func TestRecentFailuresCountLikeErrorsTogether(t *testing.T) {
	p := newProducer(t, 1)
	p.always(sbi.Problemf(403, "SERVICE_NOT_ALLOWED", "%s", strings.Repeat("é", 400)).Response())
	r := newRig(t, nil, p)
	r.served(3, withPriority("24"))
	r.clock.Advance(time.Second)
	r.send(request("GET", "/nudm-sdm/v2/x"))
	got := r.RecentFailures()
	if len(got) != 2 || !got[0].Own || got[0].API != "udm" || got[1].Count != 3 || got[1].Instance != instanceID(1) || len(got[1].Detail) != longestDetail {
		t.Errorf("got %+v", got)
	}
}
