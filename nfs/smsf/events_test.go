package smsf_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

const (
	gpsi        = "msisdn-15550100"
	withGPSI    = `,"gpsi":"` + gpsi + `"`
	amfEvents   = "POST /namf-evts/"
	isReachable = `"reportList":[{"type":"REACHABILITY_REPORT","state":{"active":false},"timeStamp":"2026-01-01T12:00:00Z","reachability":"REACHABLE"}]`
)

// listener stands in for a service centre.
type listener struct {
	mu     sync.Mutex
	events []smsf.Event
	err    error
}

func (l *listener) notify(_ context.Context, e smsf.Event) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		l.events = append(l.events, e)
	}
	return l.err
}

func (l *listener) fail(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.err = err
}

// heard checks the subscriber's events since the last look.
func (l *listener) heard(r *rig, kinds ...smsf.EventKind) {
	r.Helper()
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	var want []smsf.Event
	for _, kind := range kinds {
		want = append(want, smsf.Event{Kind: kind, SUPI: supi, GPSI: gpsi})
	}
	if !slices.Equal(l.events, want) {
		r.Fatalf("the centre heard %v, want %v", l.events, want)
	}
	l.events = nil
}

func TestCentreHearsOfActivationsAndFreeMemory(t *testing.T) {
	var l listener
	run(t, smsf.Options{Notify: l.notify}, func(r *rig) {
		r.put(withGPSI)
		r.do(patch("", `{"op":"add","path":"/ueTimeZone","value":"+01:00"}`))
		l.heard(r, smsf.Activated, smsf.Activated)
		r.says(CPData(0x09, "06 01"))
		l.heard(r, smsf.MemoryAvailable)
		r.hears("8904", CPData(0x89, "03 01"))

		l.fail(errors.New("the centre's store is down"))
		Expect(r, r.put(withGPSI), 500, "SYSTEM_FAILURE")
		r.says(CPData(0x19, "06 02"))
		r.hears("9904", CPData(0x99, "05 02 0129"))
		l.fail(nil)
		r.do(Request("DELETE", path, ""))
		l.heard(r, smsf.Deactivated)
	})
}

// missed fails a delivery to a phone that is out of reach.
func (r *rig) missed() {
	r.Helper()
	r.Answer(paging, Refusal(504, "UE_NOT_REACHABLE"))
	Expect(r, r.do(mtRequest(deliver(1))), 504, "UE_NOT_REACHABLE")
}

func TestCentreHearsOnceThatAPhoneIsBack(t *testing.T) {
	var l listener
	run(t, smsf.Options{Notify: l.notify}, func(r *rig) {
		r.Answer(amfEvents, JSON(201, "{}"))
		r.put(withGPSI)
		r.says(CPData(0x09, submit(1)))
		l.heard(r, smsf.Activated)

		r.missed()
		r.missed()
		subscription := membersOf(r.called(amfEvents, 1)[0].Body)["subscription"]
		report := Request("POST", r.callbackPath(string(subscription), "eventNotifyUri"), "{"+isReachable+"}")
		forged := report.Clone()
		forged.Path += "A"
		Expect(r, r.do(forged), 404, "CONTEXT_NOT_FOUND")
		l.heard(r)
		resp := r.do(report)
		Expect(r, resp, 204, "")
		if openapitest.Available(r) {
			openapitest.Callback(r, "namf-evts", "onEventReport", report, resp)
		}
		l.heard(r, smsf.Reachable)

		// An AMF without the service leaves the phone's own messages.
		r.Answer(amfEvents, Refusal(400, ""))
		r.missed()
		r.called(amfEvents, 2)
		r.says(CPData(0x19, submit(2)))
		r.says(CPData(0x29, submit(3)))
		l.heard(r, smsf.Reachable)
	})
}

func TestAMFThatAlwaysReportsReachableIsNotAskedForEver(t *testing.T) {
	var l listener
	run(t, smsf.Options{Notify: l.notify}, func(r *rig) {
		r.Answer(amfEvents, JSON(201, "{"+isReachable+"}"))
		r.put(withGPSI)
		for range 5 {
			r.missed()
		}
		l.heard(r, smsf.Activated, smsf.Reachable, smsf.Reachable, smsf.Reachable)

		r.Answer(paging, JSON(200, `{"reachability":"REACHABLE"}`))
		r.delivers()
		r.missed()
		l.heard(r, smsf.Reachable)
	})
}

func TestWithoutACentreNothingIsSubscribedAtTheAMF(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.missed()
		r.called(amfEvents, 0)
	})
}

const traceData = `"traceData":{"traceRef":"00101-00000a","traceDepth":"MINIMUM","neTypeList":"1","eventList":"1"}`

func TestTraceDataStartsAndEndsATrace(t *testing.T) {
	var calls []bool
	trace := func(gotSUPI, gotGPSI string, active bool) {
		if gotSUPI == supi && gotGPSI == gpsi {
			calls = append(calls, active)
		}
	}
	run(t, smsf.Options{Trace: trace}, func(r *rig) {
		r.put(withGPSI)
		r.put(withGPSI + "," + traceData)
		r.do(patch("", `{"op":"replace","path":"/traceData","value":null}`))
		r.put(withGPSI)
		if !slices.Equal(calls, []bool{true, false}) {
			r.Fatalf("the trace was switched %v", calls)
		}
	})
}

func TestCentreIsDiscoveredByTheSubscriber(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		r.put(withGPSI)
		r.says(CPData(0x09, submit(1)))
		ExpectHeader(r, r.lastCall(centre), sbi.HeaderDiscoveryPrefix+"supi", supi)
		ExpectHeader(r, r.lastCall(centre), sbi.HeaderDiscoveryPrefix+"gpsi", gpsi)
	})
}
