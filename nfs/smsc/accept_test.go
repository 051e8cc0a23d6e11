package smsc

import (
	"context"
	"encoding/hex"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// submitToBob is an SMS-SUBMIT up to its TP-DA, after the first octet.
const submitToBob = "05 0c91447700090020"

// hookedStore lets a test delay or fail the commits.
type hookedStore struct {
	store.Batcher
	before, after atomic.Pointer[func() error]
}

func (s *hookedStore) Apply(ctx context.Context, b *store.Batch) error {
	if before := s.before.Load(); before != nil {
		if err := (*before)(); err != nil {
			return err
		}
	}
	err := s.Batcher.Apply(ctx, b)
	if after := s.after.Load(); after != nil && err == nil {
		return (*after)()
	}
	return err
}

func TestRPAckWaitsForTheStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &hookedStore{Batcher: store.AsBatcher(store.NewMemory())}
		var o Options
		o.Store = s
		r := newRig(t, o)
		outcomes, answers := make(chan error), make(chan *sbi.Message, 1)
		s.before.Store(new(func() error { return <-outcomes }))
		req := r.request(alice, r.text("+"+bobNumber, "hi"))
		for _, outcome := range []error{store.ErrUnavailable, nil} {
			go func() { answers <- r.ServeSBI(t.Context(), req) }()
			if synctest.Wait(); len(answers) > 0 {
				t.Fatal("the phone was answered before the commit")
			}
			r.expectTexts(toBob)
			if outcomes <- outcome; outcome != nil {
				nftest.Expect(t, <-answers, 503, "")
			}
		}
		close(outcomes)
		r.acked(<-answers)
		synctest.Wait()
		r.expectTexts(toBob, "hi")
	})
}

func TestUserDataCodingAndProtocolIDCrossUnchanged(t *testing.T) {
	for name, c := range map[string]struct{ first, pidAndCoding, data string }{
		"SIM download":            {"41", "7f f6", "07 027000 deadbeef"},
		"a malformed header":      {"41", "00 04", "06 03000901 abcd"},
		"fill and spare bits set": {"41", "00 00", "09 050003010201 fff1"},
		"half a surrogate pair":   {"81", "00 08", "03 d83d00"},
		"compressed":              {"01", "40 20", "02 0102"},
		"empty":                   {"01", "00 c8", "00"},
	} {
		t.Run(name, func(t *testing.T) {
			withCentre(t, Options{}, func(r *rig) {
				r.acked(r.serve(rawRequest(alice, c.first+submitToBob+c.pidAndCoding+c.data)))
				rp, _ := r.payload(r.peers.Calls(toBob)[0])
				got := hex.EncodeToString(rp.TPDU)
				start := nftest.Hex(c.first[:1] + "4 0c91447700090010" + c.pidAndCoding)
				if !strings.HasPrefix(got, start) || got[len(start)+14:] != nftest.Hex(c.data) || rp.Originator.String() != "+9990000000" {
					r.t.Errorf("the phone got %s from the centre %v", got, rp.Originator)
				}
			})
		})
	}
}

func TestRefusalsHaveTheirCause(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		t, path := r.t, sbi.OpIWMSCSendSMS.Path(alice)
		for _, c := range []struct {
			req    *sbi.Message
			status int
			cause  string
		}{
			{rawRequest(alice, "01"+submitToBob+"00 00 09 41"), 400, sbi.CauseSMSPayloadError},
			{rawRequest(alice, "03 00"), 400, sbi.CauseSMSPayloadError},
			{rawRequest(alice, "02 00"), 400, sbi.CauseSMSPayloadError},
			{nftest.Post(path, nftest.SmsData, "06 01"), 400, sbi.CauseSMSPayloadError},
			{nftest.Post(path, `{"smsPayload":{"contentId":"other"}}`, "00"), 400, sbi.CauseSMSPayloadMissing},
			{rawRequest(alice, "01"+submitToBob+"48 04 01 41"), 403, "FACILITY_NOT_SUPPORTED"},
			{r.request(alice, r.text("+447700900999", "hi")), 403, "INVALID_SME_ADDRESS"},
			{r.request(alice, r.text("Bob", "hi")), 403, "INVALID_SME_ADDRESS"},
			{r.request("imsi-001019999999999", r.text("+"+bobNumber, "hi")), 403, "USER_NOT_SERVICE_CENTER"},
			{nftest.Request("GET", path, ""), 501, ""},
			{nftest.Request("POST", sbi.OpSendMTSMS.Path(alice), ""), 400, sbi.CauseInvalidAPI},
			{nftest.Request("POST", alertPath+"x", "[]"), 404, sbi.CauseResourceURINotFound},
		} {
			nftest.Expect(t, r.serve(c.req), c.status, c.cause)
		}
		r.expectWaiting(0)
		r.expectTexts("/send-mt-sms")
	})
}

func TestAnyCentreAddressWillDoUnlessSomeAreListed(t *testing.T) {
	withAddress := func(address string) *sbi.Message {
		return nftest.Post(sbi.OpIWMSCSendSMS.Path(alice), nftest.SmsData, "00 07 00"+address+"0e 01"+submitToBob+"00 00 01 41")
	}
	withCentre(t, Options{}, func(r *rig) {
		r.acked(r.serve(withAddress("00")))
		r.acked(r.serve(withAddress("0291f7")))
	})
	withCentre(t, Options{AcceptAddresses: []string{"1234"}}, func(r *rig) {
		r.acked(r.serve(withAddress("03912143")))
		nftest.Expect(r.t, r.serve(withAddress("0291f7")), 403, "UNKNOWN_SERVICE_CENTRE_ADDRESS")
	})
}

func TestCPIsAnsweredInCP(t *testing.T) {
	withCentre(t, Options{SendCP: true}, func(r *rig) {
		resp := r.serve(nftest.Post(sbi.OpIWMSCSendSMS.Path(alice), nftest.SmsData, nftest.CPData(0x29, "00 07 00 00 0e 01"+submitToBob+"00 00 01 41")))
		_, answer := nftest.Parts(r.t, resp)
		_, delivery := nftest.Parts(r.t, r.peers.Calls(toBob)[0])
		if !strings.HasPrefix(answer, "a901") || !strings.HasPrefix(delivery, "0901") {
			r.t.Errorf("the answer is %s, and the delivery %s", answer, delivery)
		}
	})
}

func TestRepeatWithTPRDIsSentOnce(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		s := r.text("+"+bobNumber, "once")
		first := r.acked(r.send(alice, s))
		r.sleep(40 * time.Second)
		r.restart()
		s.RejectDuplicates = true
		if again := r.acked(r.send(alice, s)); !again.Equal(first) {
			r.t.Errorf("the repeat has the time stamp %v, and the first %v", again, first)
		}
		r.expectTexts(toBob, "once")

		// Another text is no repeat, whatever its TP-MR, and nor is the same from another phone.
		s.UserData = r.text("1", "other").UserData
		r.acked(r.send(alice, s))
		r.acked(r.send(carol, s))
		// A first copy that comes after its repeat is one.
		s.RejectDuplicates = false
		r.acked(r.send(alice, s))
		r.expectTexts(toBob, "once", "other", "other")

		plain := r.text("+"+bobNumber, "twice")
		r.acked(r.send(alice, plain))
		r.acked(r.send(alice, plain))
		r.expectTexts(toBob, "once", "other", "other", "twice", "twice")
	})
}

func TestTPRDIsHeldAgainstWaitingMessages(t *testing.T) {
	withCentre(t, Options{RejectDuplicates: true}, func(r *rig) {
		r.peers.Answer(toBob, phoneAway)
		s := r.text("+"+bobNumber, "first")
		r.acked(r.send(alice, s))
		s.RejectDuplicates = true
		r.rejected(r.send(alice, s), sms.RPTransferRejected, sms.FailureDuplicate)
		r.acked(r.send(alice, r.text("+"+carolNumber, "between")))
		r.rejected(r.send(alice, s), sms.RPTransferRejected, sms.FailureDuplicate)
		s.UserData.Data = []byte("different")
		r.rejected(r.send(alice, s), sms.RPTransferRejected, sms.FailureDuplicate)
		r.expectWaiting(1)
	})
}

func TestReplaceTypeTakesThePlaceOfAWaitingMessage(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		r.peers.Answer(toBob, phoneAway)
		send := func(from string, pid uint8, text string) {
			s := r.tracked(text)
			s.PID = pid
			r.acked(r.send(from, s))
		}
		send(alice, 0, "plain")
		send(alice, 0x41, "old")
		send(alice, 0x42, "another type")
		send(carol, 0x41, "another sender")
		send(alice, 0x41, "new")
		r.expectStatuses(sms.StatusReplaced)
		r.comeBack()
		r.expectTexts(toBob, "plain", "plain", "another type", "another sender", "new")

		r.peers.Answer(toBob, phoneAway)
		segments, _ := sms.SplitText(strings.Repeat("long ", 50), 1)
		for _, segment := range segments {
			s := r.text("+"+bobNumber, "")
			s.PID, s.UserData = 0x41, segment
			r.acked(r.send(alice, s))
		}
		r.expectWaiting(2)
	})
}

func TestEveryValidityFormatEndsTheWait(t *testing.T) {
	start := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC) // that of a bubble
	for name, c := range map[string]struct {
		validity sms.Validity
		lasts    time.Duration
	}{
		"none":              {sms.Validity{}, 7 * time.Minute},
		"relative":          {sms.Validity{Format: sms.ValidityRelative, Period: 5 * time.Minute}, 5 * time.Minute},
		"beyond the limit":  {sms.Validity{Format: sms.ValidityRelative, Period: day}, 12 * time.Minute},
		"absolute":          {sms.Validity{Format: sms.ValidityAbsolute, Until: start.Add(time.Minute).In(time.FixedZone("", -5*3600))}, time.Minute},
		"enhanced, none":    {sms.Validity{Format: sms.ValidityEnhanced}, 7 * time.Minute},
		"enhanced, seconds": {sms.Validity{Format: sms.ValidityEnhanced, Period: 20 * time.Second}, 20 * time.Second},
		"enhanced, clock":   {sms.Validity{Format: sms.ValidityEnhanced, Period: 500 * time.Second}, 500 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			withCentre(t, Options{Validity: 7 * time.Minute, MaxValidity: 12 * time.Minute}, func(r *rig) {
				r.peers.Answer(toBob, phoneAway)
				s := r.tracked("hi")
				s.Validity = c.validity
				r.acked(r.send(alice, s))
				r.sleep(c.lasts - time.Second)
				r.expectStatuses()
				r.sleep(2 * time.Second)
				r.expectStatuses(sms.StatusExpired)
				r.expectWaiting(0)
			})
		})
	}
}

func TestUnsupportedValidityIsRefused(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		for _, c := range [][2]string{
			{"09", "04000000000000"}, {"09", "02000000000000"}, {"09", "09050000000000"}, // enhanced, with reserved values
			{"19", "99211300000000"}, {"19", "00000000000000"}, // absolute, in the past and on no date
		} {
			r.rejected(r.serve(rawRequest(alice, c[0]+submitToBob+"00 00"+c[1]+"01 41")), sms.RPTransferRejected, sms.FailureValidity)
		}
	})
}

func TestSingleShotGetsOneAttempt(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		r.peers.Answer(toBob, phoneAway)
		s := r.tracked("now or never")
		s.Validity = sms.Validity{Format: sms.ValidityEnhanced, SingleShot: true}
		r.acked(r.send(alice, s))
		r.expectStatuses(sms.StatusNoResponse)
		r.expectWaiting(0)
	})
}

func TestStatusReportNamesItsMessage(t *testing.T) {
	withCentre(t, Options{DialPlan: DialPlan{"44", "0", "00"}}, func(r *rig) {
		r.acked(r.send(alice, r.text("+"+bobNumber, "untracked")))
		answers := r.peers.Stall(toBob)
		s := r.tracked("tracked")
		s.Destination = address("07700900002")
		stamp := r.acked(r.send(alice, s))
		r.sleep(5 * time.Second)
		answers <- phoneAck.Clone()
		synctest.Wait()
		r.expectStatuses(sms.StatusReceived)
		report, deliveries := sent[*sms.StatusReport](r, toAlice)[0], sent[*sms.Deliver](r, toBob)
		if report.Reference != s.Reference || report.Recipient != s.Destination || !report.Timestamp.Equal(stamp) ||
			!report.Discharged.Equal(time.Now()) || report.OfCommand || report.MoreMessages {
			r.t.Errorf("the report is %+v", report)
		}
		if deliveries[0].StatusReportIndicated || !deliveries[1].StatusReportIndicated || !deliveries[1].Timestamp.Equal(stamp) {
			r.t.Errorf("the deliveries are %+v and %+v", deliveries[0], deliveries[1])
		}
	})
}

func TestCommandsActOnTheSendersWaitingMessages(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		r.peers.Answer(toBob, phoneAway)
		command := func(from string, kind uint8, about *sms.Submit) *sbi.Message {
			return r.send(from, &sms.Command{Reference: 200, Type: kind, MessageNumber: about.Reference, Destination: about.Destination})
		}
		quiet, deleted, loud := r.tracked("quiet"), r.tracked("deleted"), r.text("+"+bobNumber, "loud")
		for _, s := range []*sms.Submit{quiet, deleted, loud} {
			r.acked(r.send(alice, s))
		}
		r.rejected(command(carol, commandDelete, deleted), sms.RPTransferRejected, sms.FailureCommand)
		r.rejected(command(alice, 9, deleted), sms.RPNotImplemented, sms.FailureCommandUnsupported)
		r.acked(command(alice, commandEnquire, deleted))
		r.acked(command(alice, commandDelete, deleted))
		r.rejected(command(alice, commandDelete, deleted), sms.RPTransferRejected, sms.FailureCommand)
		r.acked(command(alice, commandEnquire, deleted))
		r.acked(command(alice, commandCancelReport, quiet))
		r.acked(command(alice, commandEnableReport, loud))
		r.comeBack()
		r.expectStatuses(sms.StatusWaiting, sms.StatusDeleted, sms.StatusNoSuchMessage, sms.StatusReceived)
		var got []string
		for _, report := range sent[*sms.StatusReport](r, toAlice) {
			got = append(got, fmt.Sprint(report.Reference, report.OfCommand))
		}
		if want := "[2 true 2 false 2 true 3 false]"; fmt.Sprint(got) != want {
			r.t.Errorf("TP-MR and TP-SRQ are %v, want %s", got, want)
		}

		// What is on its way cannot be said to be deleted.
		r.peers.Stall(toBob)
		late := r.tracked("late")
		r.acked(r.send(alice, late))
		r.rejected(command(alice, commandDelete, late), sms.RPTransferRejected, sms.FailureCommand)
	})
}

func TestBoundsRefuseWithCongestionAndLeaveRoomForMPS(t *testing.T) {
	for name, c := range map[string]struct {
		options                 Options
		otherSender, otherPhone bool
	}{
		"recipient": {Options{MaxPerRecipient: 3}, false, true},
		"sender":    {Options{MaxPerSender: 3}, true, false},
		"all":       {Options{MaxMessages: 3}, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			withCentre(t, c.options, func(r *rig) {
				expect := func(resp *sbi.Message, taken bool) {
					r.t.Helper()
					if taken {
						r.acked(resp)
					} else {
						nftest.Expect(r.t, resp, 403, "SERVICE_CENTRE_CONGESTION")
					}
				}
				r.peers.Answer(toBob, phoneAway)
				for i := range 4 {
					expect(r.send(alice, r.text("+"+bobNumber, "hi")), i < 3)
					r.sleep(time.Duration(i) * 700 * time.Millisecond)
				}
				r.restart()
				expect(r.send(alice, r.text("+"+bobNumber, "hi")), false)
				expect(r.send(alice, r.text("+"+carolNumber, "hi")), c.otherPhone)
				expect(r.send(carol, r.text("+"+bobNumber, "hi")), c.otherSender)
				expect(r.sendMPS(alice, r.text("+"+bobNumber, "hi")), true)
				r.comeBack()
				for range 10 {
					expect(r.send(alice, r.text("+"+bobNumber, "hi")), true)
				}
				r.sleep(2 * quotaInterval)
				if item, err := r.core.quotas.stored.Get(r.t.Context(), aliceNumber); item.Value != nil || err != nil {
					r.t.Errorf("the sender's count is left at %v, %v", item.Value, err)
				}
			})
		})
	}
}

func TestUnconfirmedMessageCountsForItsSenderIfItWasStored(t *testing.T) {
	for _, stored := range []bool{true, false} {
		s := &hookedStore{Batcher: store.AsBatcher(store.NewMemory())}
		o := Options{MaxPerSender: 1}
		o.Store = s
		withCentre(t, o, func(r *rig) {
			r.peers.Answer(toBob, phoneAway)
			hook := map[bool]*atomic.Pointer[func() error]{true: &s.after, false: &s.before}[stored]
			hook.Store(new(func() error { hook.Store(nil); return store.ErrUncertain }))
			if resp := r.send(alice, r.text("+"+bobNumber, "unconfirmed")); resp.Succeeded() {
				r.t.Fatal("the message was acknowledged")
			}
			r.sleep(2 * quotaInterval)
			if resp := r.send(alice, r.text("+"+bobNumber, "next")); resp.Succeeded() == stored {
				r.t.Errorf("stored %v: the next message got %d", stored, resp.Status)
			}
			r.expectWaiting(1)
		})
	}
}

func FuzzAnyTPDUGetsAnAnswer(f *testing.F) {
	for _, seed := range []string{"21" + submitToBob + "00 00 01 41", "0d" + submitToBob + "41 04 42050000000000 01 41", "22 01 00 00 05 04d0c8b4 00"} {
		octets, _ := hex.DecodeString(nftest.Hex(seed))
		f.Add(octets)
	}
	f.Fuzz(func(t *testing.T, tpdu []byte) {
		withCentre(t, Options{}, func(r *rig) {
			if resp := r.serve(rawRequest(alice, hex.EncodeToString(tpdu[:min(len(tpdu), 200)]))); resp.Status >= 500 {
				t.Errorf("got %d %s", resp.Status, resp.Body)
			}
			r.expectWaiting(0)
		})
	})
}
