package smsf_test

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	deregister = "DELETE /nudm-uecm/"
	barredData = `{"moSmsSubscribed":true,"mtSmsSubscribed":true,"moSmsBarringAll":true}`
	// settled is long enough for the queue to do all that it can, after short failures.
	settled = 25 * time.Second
)

var noneListed = ProxyError(400, "NF_DISCOVERY_FAILURE")

// registrations is a UDM that remembers which SMSF registrations it has.
type registrations struct {
	mu  sync.Mutex
	has map[string]bool
	// after, if set, runs once a change has been made, and may replace its answer.
	after func(ctx context.Context, req *sbi.Message) *sbi.Message
}

func (r *rig) withRegistrations() *registrations {
	u := &registrations{has: map[string]bool{}}
	r.withUDM(bothWays)
	r.On("/nudm-uecm/", u.serve)
	return u
}

func (u *registrations) serve(ctx context.Context, req *sbi.Message) *sbi.Message {
	if req.Method != "PUT" && req.Method != "DELETE" {
		return Refusal(405, "")
	}
	target, _ := sbi.SplitPath(req.Path)
	u.mu.Lock()
	u.has[target] = req.Method == "PUT"
	after := u.after
	u.mu.Unlock()
	if after != nil {
		if resp := after(ctx, req); resp != nil {
			return resp
		}
	}
	return JSON(204, "")
}

func (u *registrations) then(after func(context.Context, *sbi.Message) *sbi.Message) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.after = after
}

// of lists a subscriber's registrations.
func (u *registrations) of(id string) (list string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, access := range []string{"3gpp", "non-3gpp"} {
		if u.has["/nudm-uecm/v1/"+id+"/registrations/smsf-"+access+"-access"] {
			list += " " + access
		}
	}
	return strings.TrimSpace(list)
}

// agrees checks that the UDM ends up with the access types of the stored context.
func (u *registrations) agrees(r *rig) {
	r.Helper()
	r.pass(settled)
	want := ""
	if _, err := r.nf.Lookup(r.Context(), "contexts", supi); err == nil {
		if want = "3gpp"; strings.Contains(string(r.stored()), "NON_3GPP") {
			want += " non-3gpp"
		}
	}
	if got := u.of(supi); got != want {
		r.Fatalf("the UDM has %q, and the store %q", got, want)
	}
	r.udmSaw(func() { r.pass(settled) })
}

// restart closes the SMSF, as it stands, and starts it again.
func (r *rig) restart() *rig {
	r.nf.Close()
	return r.member(1)
}

func (r *rig) activate(id string) *sbi.Message {
	r.Helper()
	return r.do(Request("PUT", sbi.OpActivate.Path(id), strings.Replace(document(""), supi, id, 1)))
}

func TestKnownUDMIsNotReplacedByThePolicy(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		r.withUDM(bothWays)
		Expect(r, r.activate("imsi-001010000000002"), 201, "")
		r.Answer("/nudm-", noneListed)
		Expect(r, r.put(""), 504, "TARGET_NF_NOT_REACHABLE")
		r.do(Request("DELETE", sbi.OpDeactivate.Path("imsi-001010000000002"), ""))
		r = r.restart()
		Expect(r, r.put(""), 504, "TARGET_NF_NOT_REACHABLE")
		Expect(r, r.member(2).put(""), 504, "TARGET_NF_NOT_REACHABLE")
	})
}

func TestModeSaysWhoDecides(t *testing.T) {
	for _, c := range []struct {
		mode   smsf.UDMMode
		udm    *sbi.Message
		status int
		cause  string
	}{
		{smsf.UDMAuto, noneListed, 201, ""},
		{smsf.UDMAuto, Refusal(501, ""), 201, ""}, // free5GC
		{smsf.UDMAuto, Refusal(404, "USER_NOT_FOUND"), 404, "USER_NOT_FOUND"},
		{smsf.UDMRequired, noneListed, 504, "TARGET_NF_NOT_REACHABLE"},
		{smsf.UDMRequired, Refusal(501, ""), 502, "INBOUND_SERVER_ERROR"},
		{smsf.UDMNone, Refusal(404, "USER_NOT_FOUND"), 201, ""},
	} {
		run(t, smsf.Options{UDM: c.mode}, func(r *rig) {
			r.Answer("/nudm-", c.udm)
			if Expect(r, r.put(""), c.status, c.cause); c.status == 201 {
				r.pass(settled)
				r.delivers()
				Expect(r, r.do(Request("DELETE", path, "")), 204, "")
			}
			r.pass(settled)
			if r.called(deregister, 0); c.mode == smsf.UDMNone {
				r.called("/nudm-", 0)
			}
		})
	}
}

func TestChangeOfModeAppliesToStoredContexts(t *testing.T) {
	active(t, smsf.Options{UDM: smsf.UDMNone}, func(r *rig) {
		r.options.UDM = smsf.UDMRequired
		r = r.restart()
		Expect(r, r.do(uplink(CPData(0x09, submit(1)))), 504, "TARGET_NF_NOT_REACHABLE")
		r.withUDM(`{"moSmsSubscribed":true}`)
		r.pass(settled)
		r.udmSaw(func() { Expect(r, r.do(mtRequest(deliver(1))), 403, "SERVICE_NOT_ALLOWED") })

		r.options.UDM = smsf.UDMNone
		r = r.restart()
		r.udmSaw(r.delivers)
	})
}

func TestContextsAreRegisteredAndCheckedWhenAUDMAppears(t *testing.T) {
	const others, unknown = 300, "imsi-001010000000002"
	for _, configured := range []bool{true, false} {
		var noUDM atomic.Bool
		noUDM.Store(!configured)
		active(t, smsf.Options{NoUDM: noUDM.Load}, func(r *rig) {
			for i := range others {
				Expect(r, r.activate(fmt.Sprintf("imsi-00101%010d", i+2)), 201, "")
			}
			r.pass(5 * time.Second)
			r = r.restart()
			r.pass(20 * time.Second)
			before := len(r.Calls("/nudm-"))
			if r.pass(time.Minute); len(r.Calls("/nudm-")) > before+15 {
				r.Fatalf("%d calls a minute look for a UDM", len(r.Calls("/nudm-"))-before)
			}

			u := r.withRegistrations()
			r.Answer(supi+readData, JSON(200, barredData))
			r.Answer(unknown, Refusal(404, "USER_NOT_FOUND"))
			noUDM.Store(false)
			r.pass(20 * time.Second)
			for i := range others - 1 {
				if id := fmt.Sprintf("imsi-00101%010d", i+3); u.of(id) != "3gpp" {
					r.Fatalf("%s is not registered", id)
				}
			}
			u.agrees(r)
			r.udmSaw(func() { Expect(r, r.do(uplink(CPData(0x09, submit(1)))), 403, "SERVICE_NOT_ALLOWED") })
			Expect(r, r.do(Post(sbi.OpSendMTSMS.Path(unknown), SmsData, deliver(1))), 403, "SERVICE_NOT_ALLOWED")
		})
	}
}

func TestMessageDoesNotWaitForTheSweepToBeBarred(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.withUDM(bothWays)
		r.Answer(supi+readData, ProxyError(504, "TARGET_NF_NOT_REACHABLE"))
		r.activate("imsi-001010000000002")
		r.Answer(supi+readData, JSON(200, barredData))
		Expect(r, r.do(uplink(CPData(0x09, submit(1)))), 403, "SERVICE_NOT_ALLOWED")
		r.called(centre, 0)
	})
}

// Each request is cut off after each of its calls to the UDM, by a stop of the
// SMSF or by the loss of the answer.
func TestUDMEndsUpAgreeingWithTheStore(t *testing.T) {
	one, two, none := Request("PUT", path, document("")), Request("PUT", path, document(secondAccess)), Request("DELETE", path, "")
	for name, steps := range map[string][2]*sbi.Message{
		"activate": {none, two}, "add an access": {one, two}, "drop an access": {two, one}, "deactivate": {two, none},
	} {
		for variant := range 8 {
			cut, stops, again := int64(variant&1+1), variant&2 != 0, variant&4 != 0
			t.Run(fmt.Sprintf("%s/call=%d,stop=%v,again=%v", name, cut, stops, again), func(t *testing.T) {
				run(t, smsf.Options{}, func(r *rig) {
					u := r.withRegistrations()
					r.do(steps[0].Clone())
					var calls atomic.Int64
					dead := make(chan struct{})
					defer close(dead)
					u.then(func(context.Context, *sbi.Message) *sbi.Message {
						if calls.Add(1) != cut {
							return nil
						}
						if stops {
							<-dead
						}
						return Unanswered()
					})
					req := steps[1].Clone()
					go r.nf.ServeSBI(r.Context(), req)
					synctest.Wait()
					u.then(nil)
					next := r
					if stops {
						next = r.afterCrash()
					}
					if again {
						next.do(steps[0].Clone())
					}
					u.agrees(next)
				})
			})
		}
	}
}

// afterCrash starts an SMSF on a copy of the store, which has none of the leases.
func (r rig) afterCrash() *rig {
	var backup strings.Builder
	copied := store.NewMemory()
	_, err := store.Export(r.Context(), r.options.Store, &backup)
	if err == nil {
		_, _, err = store.Import(r.Context(), copied, strings.NewReader(backup.String()), false)
	}
	if err != nil {
		r.Fatal(err)
	}
	r.nf.Close()
	r.options.Store = copied
	return r.member(1)
}

func TestFailedDeregistrationIsRepeated(t *testing.T) {
	other := JSON(200, `{"smsfInstanceId":"`+otherAMF+`","plmnId":{"mcc":"001","mnc":"01"}}`)
	sibling := JSON(200, `{"smsfInstanceId":"`+otherAMF+`","smsfSetId":"`+setID+`","plmnId":{"mcc":"001","mnc":"01"}}`)
	for registered, want := range map[*sbi.Message][]string{
		sibling:          {"GET smsf-3gpp-access", "DELETE 7", "DELETE smsf-3gpp-access"},
		Refusal(403, ""): {"GET smsf-3gpp-access", "DELETE 7", "DELETE smsf-3gpp-access"},
		other:            {"GET smsf-3gpp-access", "DELETE 7"},
	} {
		run(t, smsf.Options{}, func(r *rig) {
			r.withUDM(bothWays)
			r.put(`,"udmGroupId":"g1","routingIndicator":"12345"`)
			r.Answer("/nudm-", noneListed)
			Expect(r, r.do(Request("DELETE", path, "")), 204, "")
			r.pass(settled)
			r = r.restart()
			r.withUDM(bothWays)
			r.Answer("GET /nudm-uecm", registered)
			r.udmSaw(func() { r.pass(3 * settled) }, want...)
			ExpectHeader(r, r.lastCall("/nudm-"), sbi.HeaderDiscoveryPrefix+"group-id-list", "g1")
			ExpectHeader(r, r.lastCall("/nudm-"), sbi.HeaderDiscoveryPrefix+"routing-indicator", "")
		})
	}
}

func TestOrderlyRequestsLeaveNoWorkBehind(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		r.withUDM(bothWays)
		for _, req := range []*sbi.Message{Request("PUT", path, document(secondAccess)), Request("PUT", path, document("")), Request("DELETE", path, "")} {
			r.do(req)
			r.udmSaw(func() { r.pass(settled) })
		}
	})
}

const targetPLMN = sbi.HeaderDiscoveryPrefix + "target-plmn-list"

func TestRoamerIsServedByTheHomeNetwork(t *testing.T) {
	const visitor, home, own = "imsi-310410000000001", `[{"mcc":"310","mnc":"410"}]`, `{"mcc":"001","mnc":"01"}`
	run(t, smsf.Options{}, func(r *rig) {
		r.withUDM(bothWays)
		Expect(r, r.activate(visitor), 201, "")
		r.do(Post(sbi.OpUplinkSMS.Path(visitor), `{"smsRecordId":"1","smsPayload":{"contentId":"pdu"}}`, CPData(0x09, submit(1))))
		r.do(Request("DELETE", sbi.OpDeactivate.Path(visitor), ""))
		for _, call := range append(r.called("/nudm-", 5), r.called(centre, 1)...) {
			ExpectHeader(r, call, targetPLMN, home)
			ExpectHeader(r, call, sbi.HeaderDiscoveryPrefix+"requester-plmn-list", "["+own+"]")
		}
		r.called(readData+"?plmn-id="+url.QueryEscape(own), 1)
		ExpectJSON(r, membersOf(r.lastCall(subscribe).Body)["plmnId"], own)

		r.put("")
		ExpectHeader(r, r.lastCall(register), targetPLMN, "")
		if r.called(readData+"?", 1); membersOf(r.lastCall(subscribe).Body)["plmnId"] != nil {
			r.Fatal("a subscriber at home was given a serving PLMN")
		}
	})
}

func TestForeignSIMOfOurOwnUDMIsServed(t *testing.T) {
	const sim = "imsi-901700000000001"
	run(t, smsf.Options{UDM: smsf.UDMRequired}, func(r *rig) {
		r.withUDM(bothWays)
		r.On(register, func(_ context.Context, req *sbi.Message) *sbi.Message {
			if req.Header.Get(targetPLMN) != "" {
				return ProxyError(502, "NF_DISCOVERY_ERROR")
			}
			return JSON(204, "")
		})
		Expect(r, r.activate(sim), 201, "")
		r.do(Request("DELETE", sbi.OpDeactivate.Path(sim), ""))
		for _, call := range r.called("/nudm-", 6)[1:] {
			ExpectHeader(r, call, targetPLMN, "")
		}
	})
}

func TestCountryWithSeveralMCCsIsNotAbroad(t *testing.T) {
	var o smsf.Options
	o.MCC, o.MNC = "310", "410"
	run(t, o, func(r *rig) {
		r.withUDM(`{"moSmsSubscribed":true,"moSmsBarringRoaming":true}`)
		Expect(r, r.activate("imsi-311480000000001"), 201, "")
		Expect(r, r.activate("imsi-302720000000001"), 403, "SERVICE_NOT_ALLOWED")
	})
}

// The first release wrote the file: three contexts that a UDM allowed, and one of the local policy.
func TestContextsOfTheFirstReleaseOpenWhole(t *testing.T) {
	const byPolicy, etag = "imsi-001010000000077", `"015f6ffd5517ee139e925271"`
	const more = withGPSI + `,"vendor":{"kept":[1]}`
	backup, err := os.ReadFile("testdata/format1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	var l listener
	run(t, smsf.Options{Notify: l.notify}, func(r *rig) {
		if _, _, err := store.Import(r.Context(), r.options.Store, strings.NewReader(string(backup)), false); err != nil {
			r.Fatal(err)
		}
		r = r.restart()
		ExpectJSON(r, r.stored(), document(more))
		r.udmSaw(func() { Expect(r, r.do(mtRequest("0904")), 200, "") })
		Expect(r, r.activate("imsi-001010000000009"), 504, "TARGET_NF_NOT_REACHABLE")

		u := r.withRegistrations()
		r.pass(settled)
		r = r.restart()
		r.pass(settled)
		if len(l.events) != 4 || l.events[3] != (smsf.Event{Kind: smsf.Activated, SUPI: byPolicy, GPSI: "msisdn-15550177"}) {
			r.Fatalf("the centre heard %v", l.events)
		}
		if u.of(byPolicy) != "3gpp" || u.of(supi) != "" {
			r.Fatalf("the UDM was given %v", u.has)
		}
		r.udmSaw(r.delivers)

		// That release could leave a context whose registration it had removed.
		resp := r.do(With(Request("PUT", path, document(more)), "if-match", etag))
		Expect(r, resp, 204, "")
		ExpectHeader(r, resp, "etag", etag)
		u.agrees(r)
		r.udmSaw(func() { r.put(more); r.pass(settled) })
	})
}

func TestNotificationDuringARegistrationIsNotLost(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		r.withUDM(bothWays)
		r.put("")
		data := r.Stall(readData)
		p := r.start(Request("PUT", path, document(secondAccess)))
		Expect(r, r.do(r.notification(`{"op":"ADD","path":"/moSmsBarringAll","newValue":true}`)), 204, "")
		data <- JSON(200, bothWays)
		Expect(r, p.response(), 204, "")
		r.Answer(readData, noneListed)
		Expect(r, r.do(uplink(CPData(0x09, submit(1)))), 403, "SERVICE_NOT_ALLOWED")
	})
}

// fullStore takes nothing but deletions while full is set.
type fullStore struct {
	store.Store
	full atomic.Bool
}

func (s *fullStore) Put(ctx context.Context, key store.Key, record store.Record, cond store.Condition) error {
	if s.full.Load() {
		return store.ErrFull
	}
	return s.Store.Put(ctx, key, record, cond)
}

func TestFullStoreRegistersNobodyAndStillDeactivates(t *testing.T) {
	var o smsf.Options
	s := &fullStore{Store: store.NewMemory()}
	o.Store = s
	run(t, o, func(r *rig) {
		u := r.withRegistrations()
		r.put("")
		s.full.Store(true)
		r.udmSaw(func() { Expect(r, r.activate("imsi-001010000000002"), 500, "INSUFFICIENT_RESOURCES") })
		Expect(r, r.do(Request("DELETE", path, "")), 204, "")
		u.agrees(r)
	})
}

// slowStore takes long enough for a commit that all the writers of a burst overlap.
type slowStore struct{ store.Batcher }

func (s slowStore) Apply(ctx context.Context, b *store.Batch) error {
	time.Sleep(100 * time.Millisecond)
	return s.Batcher.Apply(ctx, b)
}

func TestBurstOfFirstActivationsWithNoUDMSucceeds(t *testing.T) {
	slow := slowStore{store.NewMemory().(store.Batcher)}
	run(t, smsf.Options{Options: nfs.Options{Store: slow}, UDM: smsf.UDMNone}, func(r *rig) {
		var burst sync.WaitGroup
		for i := range 256 {
			id := fmt.Sprintf("imsi-00101%010d", i)
			burst.Go(func() {
				req := Request("PUT", sbi.OpActivate.Path(id), strings.Replace(document(""), supi, id, 1))
				if resp := r.nf.ServeSBI(r.Context(), req); resp.Status != 201 {
					r.Error(sbi.ProblemOf(resp))
				}
			})
		}
		burst.Wait()
	})
}
