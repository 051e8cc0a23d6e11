package smsc

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

const (
	smsfA = "5a7c1f0e-0000-4000-8000-00000000000a"
	smsfB = "5a7c1f0e-0000-4000-8000-00000000000b"
	// dave is known to the UDM alone.
	dave, daveNumber = "imsi-001010000000004", "447700900004"
)

func TestDialledFormsOfANumber(t *testing.T) {
	britain, america := DialPlan{"44", "0", "00"}, DialPlan{"1", "1", "011"}
	national := func(digits string) sms.Address { return sms.Address{Type: sms.NumberNational, Value: digits} }
	for _, c := range []struct {
		plan DialPlan
		to   sms.Address
		want string
	}{
		{britain, address("+447700900001"), "447700900001"},
		{britain, address("00447700900001"), "447700900001"},
		{britain, address("07700900001"), "447700900001"},
		{britain, address("447700900001"), "447700900001"},
		{britain, national("7700900001"), "447700900001"},
		{britain, national("447700900001"), "447700900001"},
		{britain, address("07700900001#12"), "447700900001"},
		{britain, address("7000"), "7000"},
		{america, address("5550100001"), "15550100001"},
		{america, address("15550100001"), "15550100001"},
		{america, address("011447700900001"), "447700900001"},
		{DialPlan{"39", "", "00"}, address("0612345678"), "390612345678"},
		{DialPlan{"", "0", "00"}, address("0398765432"), "0398765432"},
	} {
		if got := c.plan.candidates(c.to); !slices.Contains(got, c.want) || len(got) > 3 {
			t.Errorf("%v with %v stands for %q, want %s among them", c.to, c.plan, got, c.want)
		}
	}
	for _, to := range []sms.Address{{}, address("*100#"), address("Bank"), address("1234567890123456"), {Type: sms.NumberAlphanumeric, Value: "12"}} {
		if got := britain.candidates(to); got != nil {
			t.Errorf("%v stands for %q", to, got)
		}
	}
	if got := britain.candidates(address("+7700900001")); len(got) != 1 {
		t.Errorf("an international number stands for %q", got)
	}
}

func TestSubaddressMovesToTheOriginator(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		r.acked(r.send(alice, r.text("+"+bobNumber+"#12", "hi")))
		if from := sent[*sms.Deliver](r, toBob)[0].Originator.String(); from != "+"+aliceNumber+"#12" {
			r.t.Errorf("it is from %s", from)
		}
	})
}

func TestLearnedNumberFollowsItsSIMAndOutlivesItForAWhile(t *testing.T) {
	withCentre(t, Options{NumberLifetime: time.Minute, SMSF: sbi.ProducerID{Instance: smsfA, Set: "set1"}}, func(r *rig) {
		t, ctx := r.t, r.t.Context()
		known := func(number string) bool { return r.send(carol, r.text("+"+number, number)).Status == 200 }
		r.must(r.Activated(ctx, bob, "extid-bob@example.net"))
		r.must(r.Deactivated(ctx, alice))
		r.must(r.Deactivated(ctx, bob))
		r.sleep(50 * time.Second)
		if !known(bobNumber) {
			t.Fatal("a phone that has left is forgotten")
		}
		nftest.ExpectHeader(t, r.peers.Calls(toBob)[0], sbi.HeaderRoutingBinding, "bl=nf-instance; nfinst="+smsfA+"; nfset=set1")
		r.must(r.Activated(ctx, bob, ""))
		if r.sleep(20 * time.Second); known(aliceNumber) || !known(bobNumber) {
			t.Fatal("only the phone that stayed away should be forgotten")
		}

		r.must(r.Activated(ctx, dave, "msisdn-"+bobNumber))
		known(bobNumber)
		r.expectTexts(dave, bobNumber)
		nftest.Expect(t, r.send(bob, r.text("+"+carolNumber, "from the old SIM")), 403, "USER_NOT_SERVICE_CENTER")
		if r.must(r.Activated(ctx, dave, "msisdn-"+daveNumber)); known(bobNumber) || !known(daveNumber) {
			t.Fatal("the SIM keeps its old number")
		}
		if found, err := r.Lookup(ctx, "numbers", daveNumber); err != nil || found.Value.(numberView).SUPI != dave {
			t.Errorf("the admin API shows %v, %v", found, err)
		}
	})
}

func TestListedNumbersWinAndMayHaveMPS(t *testing.T) {
	withCentre(t, Options{Subscribers: []Subscriber{{dave, bobNumber, true}, {dave, "112", true}}}, func(r *rig) {
		r.acked(r.send(alice, r.text("112", "help")))
		r.acked(r.send(alice, r.text("+"+bobNumber, "again")))
		r.acked(r.send(dave, r.text("+"+aliceNumber, "coming")))
		r.expectTexts(dave, "help", "again")
		for _, call := range r.peers.Calls("/send-mt-sms") {
			nftest.ExpectHeader(r.t, call, sbi.HeaderMessagePriority, "3")
		}
		if from := sent[*sms.Deliver](r, toAlice)[0].Originator.Value; from != bobNumber {
			r.t.Errorf("it is from %s", from)
		}
		r.SetSubscribers(nil)
		r.acked(r.send(alice, r.text("+"+bobNumber, "back")))
		r.expectTexts(toBob, "back")
	})
}

func TestUDMNamesTheWay(t *testing.T) {
	smsf := func(id, mcc string) string {
		return `{"smsfInstanceId":"` + id + `","plmnId":{"mcc":"` + mcc + `","mnc":"01"},"smsfSbiSupInd":true}`
	}
	for name, c := range map[string]struct{ info, path, header, value string }{
		"an SMSF":    {`{"supi":"` + dave + `","smsf3Gpp":` + smsf(smsfA, "001") + `}`, dave + "/send-mt-sms", sbi.HeaderDiscoveryInstanceID, smsfA},
		"no SUPI":    {`{"smsfNon3Gpp":` + smsf(smsfB, "001") + `}`, dave + "/send-mt-sms", sbi.HeaderDiscoveryInstanceID, smsfB},
		"a roamer":   {`{"supi":"` + dave + `","smsf3Gpp":` + smsf(smsfA, "262") + `}`, dave, sbi.HeaderDiscoveryPrefix + "target-plmn-list", `[{"mcc":"262","mnc":"01"}]`},
		"a router":   {`{"smsRouter":{"nfInstanceId":"` + smsfB + `"},"smsf3Gpp":` + smsf(smsfA, "001") + `}`, "/nrouter-smservice/v1/mt-sm-infos/msisdn-" + daveNumber, sbi.HeaderDiscoveryInstanceID, smsfB},
		"MPS by IMS": {`{"ipSmGw":{"ipSmGwRegistration":{"ipsmgwFqdn":"gw.test"}},"mpsMsgIndication":true}`, "/nipsmgw-smservice/", sbi.HeaderMessagePriority, "3"},
	} {
		t.Run(name, func(t *testing.T) {
			withCentre(t, Options{}, func(r *rig) {
				r.peers.Answer(routingQuery, nftest.JSON(200, c.info))
				r.peers.Answer("id-translation-result", nftest.JSON(200, `{"supi":"`+dave+`"}`))
				r.acked(r.send(alice, r.text("+"+daveNumber, "hi")))
				r.expectTexts(c.path, "hi")
				nftest.ExpectHeader(r.t, r.peers.Calls(c.path)[0], c.header, c.value)
				if queries := r.peers.Calls(routingQuery); len(queries) != 1 || len(r.peers.Calls("sms")) > 2 {
					r.t.Errorf("there were %d routing queries", len(queries))
				}
			})
		})
	}
}

func TestOtherAccessIsTriedOnlyIfNothingArrived(t *testing.T) {
	for _, c := range []struct {
		first *sbi.Message
		calls int
	}{{phoneAway, 2}, {nftest.Refusal(404, sbi.CauseContextNotFound), 2}, {nftest.Refusal(403, causeNotAllowed), 1}, {nftest.Unanswered(), 1}, {nftest.Report("04 00 01 16"), 1}} {
		withCentre(t, Options{}, func(r *rig) {
			r.peers.Answer(routingQuery, nftest.JSON(200, `{"supi":"`+bob+`","smsf3Gpp":{"smsfInstanceId":"`+smsfA+`"},"smsfNon3Gpp":{"smsfInstanceId":"`+smsfB+`"}}`))
			r.peers.Answer(toBob, c.first)
			r.acked(r.send(alice, r.text("+"+bobNumber, "hi")))
			if calls := r.peers.Calls(toBob); len(calls) != c.calls {
				r.t.Errorf("after %d there were %d calls, want %d", c.first.Status, len(calls), c.calls)
			}
		})
	}
}

func TestGatewayThatCannotBeDiscoveredIsCalledAtItsAddress(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		r.peers.Answer(routingQuery, nftest.JSON(200, `{"smsRouter":{"routerIpv6":"::1"}}`))
		r.peers.Answer("/nrouter", nftest.ProxyError(400, sbi.CauseNFDiscoveryFailure))
		r.acked(r.send(alice, r.text("+"+daveNumber, "hi")))
		nftest.ExpectHeader(r.t, r.peers.Calls("/nrouter")[1], sbi.HeaderTargetAPIRoot, "http://[::1]")
	})
}

func TestDirectoryStandsInForAUDMThatCannotRoute(t *testing.T) {
	for name, c := range map[string]struct {
		answer  *sbi.Message
		queries int
		unknown sms.RPCause
	}{
		"free5GC":     {nftest.JSON(501, `{}`), 1, 0},
		"Open5GS":     {nftest.JSON(400, `{"status":400}`), 1, 0},
		"not a user":  {nftest.Refusal(404, sbi.CauseUserNotFound), 2, 0},
		"down":        {nftest.ProxyError(504, sbi.CauseTargetNFNotReachable), 1, sms.RPTemporaryFailure},
		"failing":     {nftest.Refusal(500, sbi.CauseSystemFailure), 2, sms.RPTemporaryFailure},
		"in nonsense": {nftest.JSON(200, `{"smsf3Gpp":7}`), 2, sms.RPTemporaryFailure},
	} {
		t.Run(name, func(t *testing.T) {
			withCentre(t, Options{}, func(r *rig) {
				r.peers.Answer(routingQuery, c.answer)
				r.acked(r.send(alice, r.text("+"+bobNumber, "one")))
				r.acked(r.send(alice, r.text("+"+bobNumber, "two")))
				r.expectTexts(toBob, "one", "two")
				if n := len(r.peers.Calls(routingQuery)); n != c.queries {
					r.t.Errorf("the UDM was asked %d times, want %d", n, c.queries)
				}
				if resp := r.send(alice, r.text("+"+daveNumber, "hi")); c.unknown != 0 {
					r.rejected(resp, c.unknown, 0)
				} else {
					nftest.Expect(r.t, resp, 403, "INVALID_SME_ADDRESS")
				}
			})
		})
	}
}

func TestRecipientWhomTheUDMBarsIsRefusedAtOnce(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		r.peers.Answer(routingQuery, nftest.Refusal(403, causeNotProvisioned))
		r.rejected(r.send(alice, r.text("+"+bobNumber, "hi")), sms.RPTransferRejected, sms.FailureBarred)
	})
}

func TestUDMNamesASenderAndThePhoneOfAnAlert(t *testing.T) {
	withCentre(t, Options{}, func(r *rig) {
		r.peers.Answer(dave+"/id-translation-result", nftest.JSON(200, `{"supi":"`+dave+`","gpsi":"extid-d@x.test","additionalGpsis":["msisdn-`+daveNumber+`"]}`))
		r.acked(r.send(dave, r.text("+"+bobNumber, "hi")))
		if from := sent[*sms.Deliver](r, toBob)[0].Originator.String(); from != "+"+daveNumber {
			r.t.Errorf("it is from %s", from)
		}
		r.peers.Answer(routingQuery, nftest.Refusal(404, smsleg.CauseAbsent))
		r.acked(r.send(bob, r.text("+"+daveNumber, "reply")))
		r.peers.Answer(routingQuery, nftest.JSON(200, `{"supi":"`+dave+`","smsf3Gpp":{"smsfInstanceId":"`+smsfA+`"}}`))
		r.must(r.Activated(r.t.Context(), dave, ""))
		synctest.Wait()
		r.expectTexts(dave+"/send-mt-sms", "reply")
	})
}

func TestGatewayFallbackNeedsNoUDMAndNoSUPI(t *testing.T) {
	const gateway = "/nipsmgw-smservice/v1/mt-sm-infos/msisdn-"
	withCentre(t, Options{GatewayFallback: true, NoUDM: func() bool { return true }, DialPlan: DialPlan{"44", "0", "00"}}, func(r *rig) {
		r.peers.Answer(gateway, nftest.Refusal(404, smsleg.CauseAbsent))
		r.acked(r.send("msisdn-447700900777", r.text("07700900888", "by IMS")))
		r.peers.Answer(gateway, phoneAck)
		r.alert("msisdn-447700900888")
		r.expectTexts(gateway+"447700900888", "by IMS", "by IMS")

		r.peers.Answer(toBob, nftest.Refusal(404, sbi.CauseContextNotFound))
		r.acked(r.send(alice, r.text("+"+bobNumber, "left the SMSF")))
		r.expectTexts(gateway+bobNumber, "left the SMSF")
		r.expectWaiting(0)
		if slices.ContainsFunc(r.peers.Calls(""), func(m *sbi.Message) bool { return strings.HasPrefix(m.Path, "/nudm") }) {
			r.t.Error("a UDM was asked")
		}
	})
}
