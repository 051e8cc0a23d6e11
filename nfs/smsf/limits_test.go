package smsf_test

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

// around tries a limit just under, at and just over its value, each time with a new SMSF.
func around(t *testing.T, limit int, test func(r *rig, n int, within bool)) {
	for n := limit - 1; n <= limit+1; n++ {
		t.Run(strconv.Itoa(n), func(t *testing.T) {
			active(t, smsf.Options{}, func(r *rig) { test(r, n, n <= limit) })
		})
	}
}

// aroundTime is around for a time, which has run out at its value.
func aroundTime(t *testing.T, limit time.Duration, test func(r *rig, d time.Duration, within bool)) {
	around(t, int(limit.Milliseconds()), func(r *rig, ms int, _ bool) {
		d := time.Duration(ms) * time.Millisecond
		test(r, d, d < limit)
	})
}

// either checks for a success within a limit, and for a refusal beyond it.
func (r *rig) either(resp *sbi.Message, within bool, success, refusal int, cause string) {
	r.Helper()
	if within {
		Expect(r, resp, success, "")
	} else {
		Expect(r, resp, refusal, cause)
	}
}

func TestTransfersAreBoundedWithAQuarterMoreForMPS(t *testing.T) {
	active(t, smsf.Options{MaxTransfers: 8, MPS: 3}, func(r *rig) {
		r.Stall(centre)
		for range 4 {
			r.start(mtRequest(deliver(1))) // one under way and three queued
		}
		reference := byte(0)
		next := func(priority string) *sbi.Message {
			reference++
			return r.do(atPriority(priority, uplink(CPData(0x09, submit(reference)))))
		}
		for n := 5; n <= 9; n++ {
			r.either(next("4"), n <= 8, 200, 503, "NF_CONGESTION")
		}
		Expect(r, r.do(mtRequest(deliver(1))), 503, "NF_CONGESTION")
		for n := 9; n <= 11; n++ {
			r.either(next("3"), n <= 10, 200, 503, "NF_CONGESTION")
		}
		r.counted("transfers_in_progress", "", 10)
		r.pass(3 * time.Minute)
		r.idle()
		Expect(r, next("4"), 200, "")
	})
}

func TestSixteenMessagesWaitForOnePhone(t *testing.T) {
	around(t, 16, func(r *rig, n int, within bool) {
		r.start(mtRequest(deliver(1)))
		lowest := r.start(atPriority("25", mtRequest(deliver(1))))
		for range n - 1 {
			if !r.start(mtRequest(deliver(1))).open() {
				r.Fatal("a message was refused ahead of the one of the lowest priority")
			}
		}
		if !within {
			r.fails(lowest, 429, "NF_CONGESTION_RISK", false)
			return
		}
		for range n + 1 {
			r.says(r.receives().rpAck())
		}
		Expect(r, lowest.response(), 200, "")
	})
}

func TestOnePhoneHasSixteenMessagesUnderWay(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.Stall(centre)
		for n := byte(1); n <= 17; n++ {
			r.either(r.do(uplink(CPData(0x09, submit(n)))), n <= 16, 200, 429, "NF_CONGESTION_RISK")
		}
		r.called(centre, 16)
		r.pass(2 * time.Minute)
		r.idle()
	})
}

func TestContextHasAtMost64KiB(t *testing.T) {
	padded := func(size int) string { return `,"x":"` + strings.Repeat("a", size-len(document(`,"x":""`))) + `"` }
	around(t, 64<<10, func(r *rig, size int, within bool) {
		r.either(r.put(padded(size)), within, 204, 413, "")
		Expect(r, r.put(padded(size-len(`,"ratType":"NR"`))), 204, "")
		r.either(r.do(patch("", addRAT)), within, 204, 422, "")
	})
}

func TestPatchHasAtMost64Operations(t *testing.T) {
	around(t, 64, func(r *rig, n int, within bool) {
		r.either(r.do(patch("", slices.Repeat([]string{addRAT}, n)...)), within, 204, 400, "INVALID_MSG_FORMAT")
	})
}

func TestSUPIAndGPSIHaveAtMost512Bytes(t *testing.T) {
	const incorrect = "MANDATORY_IE_INCORRECT"
	around(t, 512, func(r *rig, n int, within bool) {
		id := "nai-" + strings.Repeat("a", n-4)
		about := func(req *sbi.Message) *sbi.Message {
			req.Path, req.Body = strings.Replace(req.Path, supi, id, 1), bytes.Replace(req.Body, []byte(supi), []byte(id), 1)
			return r.do(req)
		}
		r.either(r.put(`,"gpsi":"`+id+`"`), within, 204, 400, "OPTIONAL_IE_INCORRECT")
		r.either(about(Request("PUT", path, document(""))), within, 201, 400, incorrect)
		r.either(about(patch("", addRAT)), within, 204, 400, incorrect)
		r.either(about(uplink(message)), within, 200, 400, incorrect)
		if within {
			r.hears("8904", accepted) // the record of the submission has a longer ID still
		}
		r.either(about(Request("DELETE", path, "")), within, 204, 400, incorrect)
	})
}

func TestRPDataHasAtMost248Octets(t *testing.T) {
	around(t, 248, func(r *rig, n int, within bool) {
		padded := func(rpdu string) string { return rpdu + strings.Repeat("00", n-len(Hex(rpdu))/2) }
		r.either(r.do(uplink(CPData(0x09, padded(submit(1))))), within, 200, 400, "SMS_PAYLOAD_ERROR")
		r.downlinks()
		for _, pdu := range []string{padded(deliver(1)), CPData(0x09, padded(deliver(1)))} {
			p := r.start(mtRequest(pdu))
			if within {
				sent := r.downlinks()
				x, _ := parseDelivery(sent[len(sent)-1])
				if x.cpData != CPData(x.first, padded(deliver(x.reference))) {
					r.Fatalf("the phone was sent %v", sent)
				}
				r.says(x.rpAck())
			}
			r.either(p.response(), within, 200, 400, "SMS_PAYLOAD_ERROR")
		}
	})
}

func TestAMFHasFiveSecondsForAMessageAndThenItsBackup(t *testing.T) {
	aroundTime(t, 5*time.Second, func(r *rig, d time.Duration, within bool) {
		r.put(`,"backupAmfInfo":[{"backupAmf":"amf2.example.net"}]`)
		r.Stall(n1n2)
		r.start(mtRequest(deliver(1)))
		if r.pass(d); within {
			r.called(n1n2, 1)
			return
		}
		ExpectHeader(r, r.called(n1n2, 2)[1], sbi.HeaderDiscoveryPrefix+"target-nf-fqdn", "amf2.example.net")
		r.pass(5*time.Second + tc1 - time.Second)
		r.called(n1n2, 2)
		r.pass(time.Second)
		r.called(n1n2, 3)
	})
}

func TestUDMHasThreeSecondsToSubscribeAndToDeregister(t *testing.T) {
	aroundTime(t, 3*time.Second, func(r *rig, d time.Duration, within bool) {
		r.pass(2 * time.Second) // the first activation's check has run
		r.withUDM(bothWays)
		for _, step := range []struct {
			req             *sbi.Message
			call, operation string
			answer          *sbi.Message
		}{
			{Request("PUT", path, document("")), subscribe, "subscribe", subscribedAs("7")},
			{Request("DELETE", path, ""), "DELETE /nudm-uecm", "deregister", JSON(204, "")},
		} {
			answers, failures := r.Stall(step.call), 1
			p := r.start(step.req)
			if r.pass(d); p.open() != within {
				r.Fatalf("%s: open is %v", step.operation, p.open())
			}
			if within {
				answers <- step.answer
				failures = 0
			}
			Expect(r, p.response(), 204, "")
			r.counted("udm_failures_total", step.operation, float64(failures))
			if logged := r.logs.FilterField(zap.String("operation", step.operation)).Len(); logged != failures {
				r.Fatalf("%s: %d failures were logged", step.operation, logged)
			}
		}
	})
}

func TestUDMsSubscriptionIDHasAtMost512Bytes(t *testing.T) {
	around(t, 512, func(r *rig, n int, within bool) {
		id, unsubscribes := strings.Repeat("7", n), 0
		r.withUDM(bothWays)
		r.Answer(subscribe, subscribedAs(id))
		Expect(r, r.put(""), 204, "")
		Expect(r, r.do(Request("DELETE", path, "")), 204, "")
		if within {
			unsubscribes = 1
		}
		r.called("/sdm-subscriptions/"+id, unsubscribes)
		r.counted("udm_failures_total", "subscribe", float64(1-unsubscribes))
	})
}

func TestAMFsBindingIsKeptUpTo1024Bytes(t *testing.T) {
	const binding = "bl=nf-set; nfset=set1.amfset.5gc.mnc001.mcc001"
	around(t, 1024, func(r *rig, n int, within bool) {
		given := binding + `; scope=other-service; recoverytime="Tue, 04 Feb 2020 08:49:37 GMT"; groupid=`
		r.do(With(Request("PUT", path, document("")), sbi.HeaderBinding, given+strings.Repeat("g", n-len(given))))
		r.delivers()
		if used := r.lastCall(n1n2).Header.Get(sbi.HeaderRoutingBinding) == binding; used != within {
			r.Fatalf("the AMF was called with %v", r.lastCall(n1n2).Header)
		}
	})
}

func TestSubmittedMessageIsRememberedForTenMinutes(t *testing.T) {
	aroundTime(t, 10*time.Minute, func(r *rig, d time.Duration, within bool) {
		r.says(message)
		r.pass(3 * tc1) // the phone never closes the transaction
		r.idle()
		r.clock.Skip(d - 3*tc1)
		if r.says(message); within {
			r.called(centre, 1)
		} else {
			r.called(centre, 2)
		}
	})
}
