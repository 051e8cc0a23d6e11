package smsc

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
)

func TestDeliveryIsInOrderWithMPSFirst(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		answers := r.peers.Stall(toBob)
		for _, text := range []string{"1", "2", "3"} {
			r.acked(r.send(alice, r.text("+"+bobNumber, text)))
		}
		r.acked(r.sendMPS(carol, r.text("+"+bobNumber, "urgent")))
		r.expectTexts(toBob, "1")
		for range 4 {
			answers <- phoneAck.Clone()
		}
		synctest.Wait()
		r.expectTexts(toBob, "1", "urgent", "2", "3")
		var got []string
		for i, d := range sent[*sms.Deliver](r, toBob) {
			got = append(got, fmt.Sprint(d.MoreMessages, d.Timestamp.Second(), r.peers.Calls(toBob)[i].Header.Priority()))
		}
		if want := "[false 0 24 true 3 1 true 1 24 false 2 24]"; fmt.Sprint(got) != want {
			r.t.Errorf("TP-MMS, the seconds of TP-SCTS and the priorities are %v, want %s", got, want)
		}
	})
}

func TestMPSDoesNotWaitForAWorker(t *testing.T) {
	withCentre(t, Options{MaxDeliveries: 1}, func(r *rig) {
		r.peers.Stall(toBob)
		r.acked(r.send(alice, r.text("+"+bobNumber, "slow")))
		r.acked(r.send(bob, r.text("+"+carolNumber, "waits")))
		r.acked(r.sendMPS(bob, r.text("+"+aliceNumber, "urgent")))
		r.expectTexts("/send-mt-sms", "slow", "urgent")
	})
}

// gaps returns the waits between the attempts at Bob that get an answer, for a while.
func (r *rig) gaps(answer *sbi.Message, during time.Duration) (gaps []time.Duration) {
	times := make(chan time.Time, 100)
	r.peers.On(toBob, func(context.Context, *sbi.Message) *sbi.Message {
		times <- time.Now()
		return answer.Clone()
	})
	r.acked(r.send(alice, r.tracked("hi")))
	r.sleep(during)
	for last := <-times; len(times) > 0; {
		next := <-times
		gaps, last = append(gaps, next.Sub(last)), next
	}
	return gaps
}

func TestEachFailureHasItsRetriesAndItsEnd(t *testing.T) {
	const s = time.Second
	backoff, sleeping := []time.Duration{10 * s, 20 * s, 40 * s, 40 * s}, nftest.JSON(504, `{"cause":"UE_NOT_REACHABLE","maxWaitingTime":35}`)
	for name, c := range map[string]struct {
		answer *sbi.Message
		gaps   []time.Duration
		status sms.Status
	}{
		"unreachable":      {phoneAway, backoff, sms.StatusExpired},
		"no context":       {nftest.Refusal(404, sbi.CauseContextNotFound), backoff, sms.StatusExpired},
		"asleep":           {sleeping, []time.Duration{35 * s, 35 * s}, sms.StatusExpired},
		"memory full":      {nftest.Report("04 00 01 16"), backoff, sms.StatusExpired},
		"SIM full":         {nftest.Report("04 00 01 6f 41 03 00d000"), backoff, sms.StatusExpired},
		"full, in HTTP":    {nftest.Refusal(403, "MEMORY_CAPACITY_EXCEEDED"), backoff, sms.StatusExpired},
		"no report":        {nftest.Unanswered(), backoff, sms.StatusExpired},
		"unreadable":       {nftest.JSON(200, "{}"), backoff, sms.StatusExpired},
		"SMSF congested":   {nftest.Refusal(503, sbi.CauseNFCongestion), []time.Duration{s, 2 * s, 4 * s, 8 * s, 10 * s, 10 * s}, sms.StatusExpired},
		"SMSF down":        {nftest.ProxyError(504, sbi.CauseTargetNFNotReachable), []time.Duration{s, 2 * s}, sms.StatusExpired},
		"error in phone":   {nftest.Report("04 00 01 6f"), backoff[:2], sms.StatusRecipientError},
		"download refused": {nftest.Report("04 00 01 6f 41 03 00d500"), nil, sms.StatusRemoteError},
		"barred":           {nftest.Refusal(403, causeNotAllowed), nil, sms.StatusRejected},
		"no such user":     {nftest.Refusal(404, sbi.CauseUserNotFound), nil, sms.StatusNotObtainable},
	} {
		t.Run(name, func(t *testing.T) {
			withCentre(t, Options{Retry: 10 * s, MaxRetry: 40 * s, Validity: 120 * s}, func(r *rig) {
				gaps := r.gaps(c.answer, 121*s)
				if len(gaps) < len(c.gaps) || c.status != sms.StatusExpired && len(gaps) != len(c.gaps) {
					r.t.Fatalf("the waits were %v, want %v", gaps, c.gaps)
				}
				for i, want := range c.gaps {
					if gaps[i] < want*4/5 || gaps[i] > want+s/2 {
						r.t.Fatalf("the waits were %v, want about %v", gaps, c.gaps)
					}
				}
				r.expectStatuses(c.status)
				r.expectWaiting(0)
			})
		})
	}
}

func TestLostReportIsFollowedByTheSameMessage(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		r.peers.Answer(toBob, nftest.Unanswered())
		r.acked(r.send(alice, r.tracked("maybe")))
		r.peers.Answer(toBob, phoneAck)
		r.restart()
		r.sleep(time.Minute)
		calls := r.peers.Calls(toBob)
		first, _ := r.payload(calls[0])
		second, _ := r.payload(calls[len(calls)-1])
		if len(calls) != 2 || string(first.TPDU) != string(second.TPDU) {
			r.t.Errorf("%d attempts: %x and then %x", len(calls), first.TPDU, second.TPDU)
		}
		r.expectStatuses(sms.StatusReceived)
	})
}

func TestAttemptThatAStopCutsShortIsMadeAgainAtOnce(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		r.peers.Stall(toBob)
		r.acked(r.send(alice, r.text("+"+bobNumber, "hi")))
		r.peers.Answer(toBob, phoneAck)
		r.restart()
		r.expectTexts(toBob, "hi", "hi")
	})
}

func TestAlertDuringAnAttemptIsNotLost(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		answers := r.peers.Stall(toBob)
		r.acked(r.send(alice, r.text("+"+bobNumber, "hi")))
		r.comeBack()
		answers <- phoneAway.Clone()
		r.sleep(100 * time.Millisecond)
		r.expectTexts(toBob, "hi", "hi")
	})
}

func TestAlertThatComesTooEarlyIsFollowedByOneMoreAttempt(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		r.peers.Answer(toBob, nftest.Refusal(404, sbi.CauseContextNotFound))
		r.acked(r.send(alice, r.text("+"+bobNumber, "hi")))
		r.alert(bob)
		r.sleep(time.Minute)
		r.expectTexts(toBob, "hi", "hi", "hi")
	})
}

func TestMessageFromAPhoneOfAnotherSMSFAlerts(t *testing.T) {
	withCentre(t, Options{Subscribers: []Subscriber{{SUPI: dave, Number: daveNumber}}}, func(r *rig) {
		r.peers.Answer(dave+"/send-mt-sms", phoneAway)
		r.acked(r.send(alice, r.text("+"+daveNumber, "hi")))
		r.acked(r.send(dave, r.text("+"+aliceNumber, "I am back")))
		r.expectTexts(dave+"/send-mt-sms", "hi", "hi")
	})
}

func TestUDMAlertsByNudmEE(t *testing.T) {
	const subscription = "/nudm-ee/v1/msisdn-" + bobNumber + "/ee-subscriptions"
	withCentre(t, Options{}, func(r *rig) {
		notify := func(wantSubscriptions int, event string) {
			r.t.Helper()
			calls := r.peers.Calls(subscription)
			last := calls[len(calls)-1].Body
			var s struct{ CallbackReference string }
			if json.Unmarshal(last, &s) != nil || len(calls) != wantSubscriptions || !strings.Contains(string(last), event) {
				r.t.Fatalf("%d subscriptions, the last %s", len(calls), last)
			}
			report := `[{"referenceId":1,"eventType":"` + event + `","timeStamp":"2000-01-01T00:00:00Z"}]`
			nftest.Expect(r.t, r.serve(nftest.Request("POST", strings.TrimPrefix(s.CallbackReference, "http://centre.test"), report)), 204, "")
		}
		r.peers.Answer(subscription, nftest.JSON(201, "{}"))
		r.peers.Answer(toBob, phoneAway)
		r.acked(r.send(alice, r.text("+"+bobNumber, "hi")))
		r.peers.Answer(toBob, nftest.Report("04 00 01 16"))
		notify(1, "UE_REACHABILITY_FOR_SMS")
		notify(2, "UE_MEMORY_AVAILABLE_FOR_SMS")
		notify(3, "UE_MEMORY_AVAILABLE_FOR_SMS")
		// Alerts that lead nowhere must not become a loop: the timer comes first now.
		if attempts, subscriptions := len(r.peers.Calls(toBob)), len(r.peers.Calls(subscription)); attempts != 4 || subscriptions != 3 {
			r.t.Fatalf("%d attempts and %d subscriptions", attempts, subscriptions)
		}
		r.sleep(4*time.Minute + time.Second)
		r.peers.Answer(toBob, phoneAck)
		notify(4, "UE_MEMORY_AVAILABLE_FOR_SMS")
		r.expectWaiting(0)
	})
}

func TestTraceparentCarriesOverToTheDelivery(t *testing.T) {
	const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	withCentre(t, Options{}, func(r *rig) {
		r.acked(r.serve(nftest.With(r.request(alice, r.text("+"+bobNumber, "hi")), sbi.HeaderTraceparent, traceparent)))
		nftest.ExpectHeader(r.t, r.peers.Calls(toBob)[0], sbi.HeaderTraceparent, traceparent)
	})
}
