package proxy

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/routing"
)

func TestHeadersAndBodyCrossUnchanged(t *testing.T) {
	p := newProducer(t, 1)
	answer := response(200, "set-cookie", "a=1", "set-cookie", "b=2", sbi.HeaderServer, "SMSF-1", sbi.HeaderBinding, "bl=nf-set; nfset=x")
	answer.Body = []byte("\x00\xff\r\n")
	p.always(answer)
	r := newRig(t, nil, p)

	req := sendSMS(supi(1), "x-twice", "1", "x-twice", "2", sbi.HeaderMessagePriority, "7", sbi.HeaderCorrelationInfo, supi(1),
		sbi.HeaderTraceparent, "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", sbi.HeaderDiscoveryNFType, "SMSF")
	req.Path += "?q=%5B%7B%22a%22%3A1%7D%5D&b=%2f"
	sent := req.Clone()
	req.Header.Add(sbi.HeaderTargetAPIRoot, p.APIRoot())
	req.Header.Add(sbi.HeaderRoutingBinding, "bl=nf-set; nfset="+testSet)
	resp := r.send(req)

	got := p.last(t)
	sent.Header.Add(sbi.HeaderVia, testVia)
	if got.Path != sent.Path || !bytes.Equal(got.Body, sent.Body) || got.Authority != p.spec.Root.Authority || !sameFields(got.Header, sent.Header) {
		t.Errorf("the producer got\n%q\nwant\n%q", got.Header, sent.Header)
	}
	if !bytes.Equal(resp.Body, answer.Body) || !sameFields(resp.Header, answer.Header) {
		t.Errorf("the consumer got %q, want %q", resp.Header, answer.Header)
	}
}

// sameFields ignores the order of different names, which net/http does not keep.
func sameFields(a, b sbi.Header) bool {
	byName := func(x, y sbi.Field) int { return strings.Compare(x.Name, y.Name) }
	return slices.Equal(slices.SortedStableFunc(slices.Values(a), byName), slices.SortedStableFunc(slices.Values(b), byName))
}

func TestEachWayOfNamingAProducer(t *testing.T) {
	a, b, other := newProducer(t, 1), newProducer(t, 2), newProducer(t, 3)
	b.spec.Priority, other.spec.Priority, other.spec.ID.Set = 1, 2, "set2.smsfset.5gc.mnc001.mcc001"
	r := newRig(t, nil, a, b, other)
	for name, c := range map[string]struct {
		req      *sbi.Message
		want     *producer
		selected bool
	}{
		"the API alone":          {sendSMS(supi(1)), a, true},
		"Target-apiRoot":         {sendSMS(supi(1), sbi.HeaderTargetAPIRoot, b.APIRoot()+"/"), b, false},
		"our own apiRoot":        {sendSMS(supi(1), sbi.HeaderTargetAPIRoot, r.root.String()), a, true},
		"an instance binding":    {sendSMS(supi(1), sbi.HeaderRoutingBinding, "bl=nf-instance; nfinst="+strings.ToUpper(instanceID(2))), b, true},
		"a set binding":          {sendSMS(supi(1), sbi.HeaderRoutingBinding, "bl=nf-set;nfset="+other.spec.ID.Set), other, true},
		"a service set":          {sendSMS(supi(1), sbi.HeaderDiscoveryServiceSetID, "set1.snnsmsf-sms.nfi"+instanceID(2)+".5gc.mnc001.mcc001"), b, true},
		"a set":                  {sendSMS(supi(1), sbi.HeaderDiscoverySetID, strings.ToUpper(other.spec.ID.Set)), other, true},
		"an instance":            {sendSMS(supi(1), sbi.HeaderDiscoveryInstanceID, instanceID(2)), b, true},
		"a whole Producer-Id":    {sendSMS(supi(1), sbi.HeaderDiscoveryInstanceID, b.spec.ID.String()), b, true},
		"a type":                 {request("GET", "/vendor-api/v1/x", sbi.HeaderDiscoveryNFType, "SMSF"), a, true},
		"a service":              {request("GET", "/vendor-api/v1/x", sbi.HeaderDiscoveryServiceNames, "nsmsf-sms,nudm-sdm"), a, true},
		"apiRoot over Discovery": {sendSMS(supi(1), sbi.HeaderTargetAPIRoot, b.APIRoot(), sbi.HeaderDiscoveryInstanceID, instanceID(1)), b, false},
		"a bound callback":       {request("POST", "/cb/1", sbi.HeaderCallback, "Nudm_SDM_Notification", sbi.HeaderRoutingBinding, "bl=nf-set; nfset="+other.spec.ID.Set), other, true},
		"a bare callback":        {request("POST", "/nudm-sdm/cb", sbi.HeaderTargetAPIRoot, b.APIRoot()), b, false},
		"not-select":             {sendSMS(supi(1), sbi.HeaderSelectionInfo, "not-select-nfinst="+instanceID(1)), b, true},
		"reselection":            {sendSMS(supi(1), sbi.HeaderTargetAPIRoot, a.APIRoot(), sbi.HeaderSelectionInfo, "reselection=true"), b, true},
	} {
		t.Run(name, func(t *testing.T) {
			before := len(c.want.requests())
			resp := r.send(c.req)
			wantStatus(t, resp, 204)
			wantRequests(t, c.want, before+1)
			if c.selected {
				wantHeader(t, resp, sbi.HeaderProducerID, c.want.spec.ID.String())
				wantHeader(t, resp, sbi.HeaderTargetAPIRoot, c.want.APIRoot())
			} else {
				wantHeader(t, resp, sbi.HeaderProducerID)
				wantHeader(t, resp, sbi.HeaderTargetAPIRoot)
			}
		})
	}
}

func TestRequestsThatCannotBeRouted(t *testing.T) {
	r := newRig(t, nil, newProducer(t, 1))
	for name, c := range map[string]struct {
		req           *sbi.Message
		cause, detail string
	}{
		"no such type":     {request("GET", "/nudm-sdm/v2/x"), sbi.CauseNFDiscoveryFailure, "UDM"},
		"an unknown API":   {request("GET", "/"), sbi.CauseNFDiscoveryFailure, "Target-apiRoot"},
		"no such set":      {sendSMS(supi(1), sbi.HeaderDiscoverySetID, "set9"), sbi.CauseNFDiscoveryFailure, "set9"},
		"a set of SMSFs":   {request("GET", "/nudm-sdm/v2/x", sbi.HeaderDiscoverySetID, testSet), sbi.CauseNFDiscoveryFailure, testSet},
		"all excluded":     {sendSMS(supi(1), sbi.HeaderSelectionInfo, "not-select-nfset="+testSet), sbi.CauseNFDiscoveryFailure, "Selection-Info"},
		"a bad apiRoot":    {sendSMS(supi(1), sbi.HeaderTargetAPIRoot, "http://user@127.0.0.1"), sbi.CauseOptionalIEIncorrect, "target-apiroot"},
		"a bad binding":    {sendSMS(supi(1), sbi.HeaderRoutingBinding, "bl=nf-set"), sbi.CauseOptionalIEIncorrect, "nfset"},
		"our own Via":      {sendSMS(supi(1), sbi.HeaderVia, "HTTP/2.0 SCP-SCP1.test"), sbi.CauseMsgLoopDetected, "fqdn"},
		"ours among other": {sendSMS(supi(1), sbi.HeaderVia, testVia+", 2.0 SCP-b"), sbi.CauseMsgLoopDetected, "fqdn"},
	} {
		t.Run(name, func(t *testing.T) { wantOwnProblem(t, r.send(c.req), 400, c.cause, c.detail) })
	}
}

func TestPrefixesAreSwappedAndTheCacheKeyRemoved(t *testing.T) {
	p := newProducer(t, 1)
	r := newRig(t, func(s *Settings) { s.Routing.Self[0].Prefix = "/1/2" })
	wantStatus(t, r.send(request("GET", "/1/2/nudm-sdm/v2/x?a=%20&ck=k&back=1", sbi.HeaderTargetAPIRoot, p.APIRoot()+"/a/b")), 204)
	if got := p.last(t).Path; got != "/a/b/nudm-sdm/v2/x?a=%20&back=1" {
		t.Errorf("the producer got %s", got)
	}
}

func TestTransparentUseGoesByAuthority(t *testing.T) {
	a, b := newProducer(t, 1), newProducer(t, 2)
	b.spec.Priority = 1
	req := sendSMS(supi(1))
	req.Authority = b.spec.Root.Authority
	wantStatus(t, newRig(t, nil, a, b).ServeSBI(t.Context(), req), 204)
	wantRequests(t, b, 1)
}

func TestRelayedErrorKeepsServerAndGainsVia(t *testing.T) {
	p := newProducer(t, 1)
	answer := problem(403, "SERVICE_NOT_ALLOWED")
	answer.Header.Add(sbi.HeaderServer, "SMSF-1")
	p.always(answer)
	r := newRig(t, nil, p)
	resp := r.send(sendSMS(supi(1)))
	wantHeader(t, resp, sbi.HeaderServer, "SMSF-1")
	wantHeader(t, resp, sbi.HeaderVia, testVia)
	wantHeader(t, resp, sbi.HeaderProducerID)

	p.always(response(500, sbi.HeaderResponseInfo, "context-transferred=true"))
	resp = r.send(sendSMS(supi(1)))
	wantHeader(t, resp, sbi.HeaderProducerID, p.spec.ID.String())
	wantHeader(t, resp, sbi.HeaderTargetAPIRoot, p.APIRoot())

	p.always(response(200, sbi.HeaderProducerID, "nfinst=later"))
	wantHeader(t, r.send(sendSMS(supi(1))), sbi.HeaderProducerID, "nfinst=later")
}

func TestGroupOfTheChosenProducerIsTold(t *testing.T) {
	p := newProducer(t, 1)
	p.spec.GroupID = "group-7"
	wantHeader(t, newRig(t, nil, p).send(sendSMS(supi(1))), sbi.HeaderTargetNFGroupID, `nfgid="group-7"`)
}

func TestRelativeLocationIsResolvedAgainstTheProducerThatAnswered(t *testing.T) {
	dead, p := newProducer(t, 1), newProducer(t, 2)
	dead.Close()
	p.always(response(201, sbi.HeaderLocation, supi(1)))
	resp := newRig(t, nil, dead, p).send(activate(supi(1), sbi.HeaderTargetAPIRoot, dead.APIRoot()))
	wantHeader(t, resp, sbi.HeaderLocation, p.APIRoot()+sbi.OpActivate.Path(supi(1)))
	wantHeader(t, resp, sbi.HeaderProducerID, p.spec.ID.String())
	wantHeader(t, resp, sbi.HeaderTargetAPIRoot)
}

func TestTwoProxiesThatNameEachOther(t *testing.T) {
	one, two := newRig(t, nil), newRig(t, func(s *Settings) { s.FQDN = "scp2.test" })
	one.settings.Routing.Instances = []routing.Spec{specOf(2, two.root)}
	two.settings.Routing.Instances = []routing.Spec{specOf(1, one.root)}
	one.Configure(one.settings)
	two.Configure(two.settings)
	resp := one.send(sendSMS(supi(1)))
	if resp.Status != 400 || sbi.ProblemOf(resp).Cause != sbi.CauseMsgLoopDetected {
		t.Errorf("got %d %s", resp.Status, resp.Body)
	}
}

func TestNoOpenRelay(t *testing.T) {
	known, stranger := newProducer(t, 1), newProducer(t, 2)
	r := newRig(t, func(s *Settings) { s.AllowTargets = []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")} }, known)
	_, port, _ := strings.Cut(stranger.spec.Root.Authority, ":")
	for _, host := range []string{"127.0.0.1", "localhost", "[::ffff:127.0.0.1]"} {
		wantOwnProblem(t, r.send(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, "http://"+host+":"+port)), 403, "", "allowTargets")
	}
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, known.APIRoot())), 204)

	known.redirectTo(307, stranger)
	wantOwnProblem(t, r.send(sendSMS(supi(1))), 403, "", "allowTargets")
	known.always(&sbi.Message{Status: 307, Body: fmt.Appendf(nil, `{"cause":"SCP_REDIRECTION","targetScp":%q}`, stranger.spec.Root)})
	wantOwnProblem(t, r.send(sendSMS(supi(1))), 403, "", "allowTargets")
	wantRequests(t, stranger, 0)
}

func TestNarrowingAllowTargetsClosesAnOpenTarget(t *testing.T) {
	stranger, r := newProducer(t, 1), newRig(t, nil)
	req := sendSMS(supi(1), sbi.HeaderTargetAPIRoot, stranger.APIRoot())
	wantStatus(t, r.send(req), 204)
	r.settings.AllowTargets = []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")}
	r.Configure(r.settings)
	wantOwnProblem(t, r.send(req), 403, "", "allowTargets")
}

func TestForbiddenAddressStaysShutWithinAllowTargets(t *testing.T) {
	admin := newProducer(t, 1)
	r := newRigWith(t, Options{Forbidden: []netip.AddrPort{netip.MustParseAddrPort(admin.spec.Root.Authority)}}, nil)
	wantStatus(t, r.send(request("POST", "/api/drain", sbi.HeaderTargetAPIRoot, admin.APIRoot())), 403)
	if conn, err := r.DialAllowed(t.Context(), admin.spec.Root.Authority); err == nil {
		conn.Close()
		t.Error("DialAllowed reached it")
	}
}

func TestInspectionModes(t *testing.T) {
	missing := multipartRequest(sbi.OpUplinkSMS, supi(1), `{"smsRecordId":"1","smsPayload":{"contentId":"other"}}`, cpSubmit)
	faults := map[string]*sbi.Message{
		sbi.CauseSMSPayloadMissing:  missing,
		sbi.CauseSMSPayloadError:    uplink(supi(1), cpSubmit[:9]),
		sbi.CauseMandatoryIEMissing: multipartRequest(sbi.OpUplinkSMS, supi(1), `{"smsPayload":{"contentId":"sms"}}`, cpSubmit),
		sbi.CauseInvalidMsgFormat:   multipartRequest(sbi.OpUplinkSMS, supi(1), `{"smsRecordId":`, cpSubmit),
	}
	for mode, counted := range map[Inspect]int{InspectEnforce: 1, InspectObserve: 1, InspectOff: 0} {
		p := newProducer(t, 1)
		r := newRig(t, func(s *Settings) { s.Inspect = mode }, p)
		wantStatus(t, r.send(sendSMS(supi(1))), 204)
		for cause, req := range faults {
			if resp := r.send(req); mode == InspectEnforce {
				wantOwnProblem(t, resp, 400, cause, "")
				wantRequests(t, p, 1)
			} else if resp.Status != 204 || !bytes.Equal(p.last(t).Body, req.Body) {
				t.Errorf("mode %d did not relay %s as it was", mode, cause)
			}
			if got := r.count("payload_faults_total", cause); got != counted {
				t.Errorf("mode %d counted %s %d times", mode, cause, got)
			}
		}
	}
}

func TestEmbeddedNFIsOneMoreInstance(t *testing.T) {
	remote := newProducer(t, 2)
	r := newRig(t, func(s *Settings) {
		own := specOf(1, s.Routing.Self[0])
		own.Embedded, own.Priority = true, 1
		s.Routing.Instances = append(s.Routing.Instances, own)
	}, remote)
	nf := &producer{}
	nf.always(response(200))
	r.Connect(Peers{Embedded: map[string]sbi.Handler{sbi.NFTypeSMSF: nf}})

	wantStatus(t, r.send(sendSMS(supi(1))), 204)
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, r.root.String())), 200)
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderVia, "2.0 SCP-front")), 200)
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderVia, testVia+", 2.0 SCP-peer")), 200)
	wantStatus(t, r.send(request("POST", "/smsf-callback/v1/x", sbi.HeaderTargetAPIRoot, r.root.String())), 200)
	wantStatus(t, r.send(request("POST", "/nsmsf-other/v1/x", sbi.HeaderTargetAPIRoot, r.root.String())), 204)

	nf.redirectTo(307, remote)
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, r.root.String())), 204)
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderVia, testVia+", 2.0 SCP-peer")), 307)

	nf.handle(func(context.Context, *sbi.Message) *sbi.Message { panic("a bug") })
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, r.root.String())), 500)
}

func TestRemovedInstanceLeavesNoSeriesBehind(t *testing.T) {
	p := newProducer(t, 1)
	r := newRig(t, nil, p)
	wantStatus(t, r.send(sendSMS(supi(1))), 204)
	release := p.hold()
	answer := r.start(sendSMS(supi(1)))
	r.settings.Routing.Instances = nil
	r.Configure(r.settings)
	close(release)
	wantStatus(t, <-answer, 204)
	if n := r.count("requests_total", instanceID(1)); n != 0 {
		t.Errorf("%d requests are still counted for it", n)
	}
}

func TestEveryAnswerMatchesItsRequestThroughReloads(t *testing.T) {
	echo := sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		return &sbi.Message{Status: http.StatusOK, Header: header("x-id", req.Header.Get("x-id")), Body: req.Body}
	})
	producers := []*producer{newProducer(t, 1), newProducer(t, 2), newProducer(t, 3)}
	for _, p := range producers {
		p.handle(echo)
		p.spec.MaxInFlight = 3
	}
	r := newRig(t, nil, producers[0])
	var senders sync.WaitGroup
	for sender := range 16 {
		client := sbihttp.Dial(t, r.root.String())
		senders.Go(func() {
			for i := range 100 {
				id := fmt.Sprint(sender, "/", i)
				req := uplink(supi(i), strings.Repeat(id, i*i%3000), "x-id", id, sbi.HeaderMessagePriority, fmt.Sprint(i%32))
				if resp := client.ServeSBI(t.Context(), req); resp.Header.Get("x-id") != id || !bytes.Equal(resp.Body, req.Body) {
					t.Errorf("request %s got %d %q", id, resp.Status, resp.Header)
					return
				}
				if sender == 0 && i%4 == 0 {
					r.settings.Routing.Instances = []routing.Spec{producers[i%3].spec, producers[(i+1)%3].spec}
					r.settings.Limits.Body += i % 8
					r.Configure(r.settings)
				}
			}
		})
	}
	senders.Wait()
	if total := len(producers[0].requests()) + len(producers[1].requests()) + len(producers[2].requests()); total != 1600 {
		t.Errorf("the producers got %d requests, want 1600", total)
	}
}
