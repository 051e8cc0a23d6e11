package nrf

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/routing"
)

const (
	registerCall  = "PUT " + instancesPath
	heartbeatCall = "PATCH " + instancesPath
)

func embedded(n int, nfType string) routing.Spec {
	return routing.Spec{ID: sbi.ProducerID{Instance: id(n), Set: "set1." + strings.ToLower(nfType) + "set.5gc.mnc001.mcc001"}, NFType: nfType, Priority: n, Capacity: 50}
}

func (r *rig) expectRegistered(nfTypes ...string) {
	r.t.Helper()
	testenv.Eventually(r.t, "the NRF has "+strings.Join(nfTypes, ", "), func() bool { return slices.Equal(r.nrf.Registered(), nfTypes) })
}

func TestTheSCPAndEachEmbeddedNFRegisterAndLeave(t *testing.T) {
	r := newRig(t, lab.NRFOptions{}, embedded(1, "SMSF"), embedded(2, "NEF"), embedded(3, "SMF"), embedded(4, "SMS_ROUTER"), embedded(5, "IP_SM_GW"),
		embedded(6, "SMS_IWMSC"))
	r.Register()
	r.expectRegistered("IP_SM_GW", "NEF", "SCP", "SMF", "SMSF", "SMS_IWMSC", "SMS_ROUTER")
	for _, op := range sbi.Operations() {
		r.expectFound(routing.Query{NFType: op.API.NFType, Service: op.API.Name, Version: op.API.Version}, "https://scp.example.net:8443/scp")
	}
	var scp profile
	if err := json.Unmarshal(r.sent(registerCall + id(900))[0].Body, &scp); err != nil || scp.SCPInfo.Prefix != "/scp" || scp.SCPInfo.Ports["https"] != 8443 {
		t.Errorf("the SCP's profile has %+v, %v", scp.SCPInfo, err)
	}
	r.Deregister()
	if left := r.nrf.Registered(); left != nil {
		t.Errorf("still registered: %v", left)
	}
}

func TestAnEmbeddedNEFRegistersItsNEFID(t *testing.T) {
	for nefID, want := range map[string]string{"": "", "nef7": `{"nefId":"nef7"}`} {
		r := newRig(t, lab.NRFOptions{}, embedded(1, "SMSF"), embedded(2, "NEF"))
		r.options.NEFID = nefID
		r.Register()
		r.expectRegistered("NEF", "SCP", "SMSF")
		for n, want := range map[int]string{1: "", 2: want} {
			var sent struct{ NEFInfo json.RawMessage }
			if err := json.Unmarshal(r.sent(registerCall + id(n))[0].Body, &sent); err != nil || string(sent.NEFInfo) != want {
				t.Errorf("instance %d has the nefInfo %s, want %s: %v", n, sent.NEFInfo, want, err)
			}
		}
	}
}

func TestHeartbeatsKeepToTheIntervalReturned(t *testing.T) {
	r := newRig(t, lab.NRFOptions{Heartbeat: 40 * time.Second})
	r.Register()
	r.advance(1, 35*time.Second)
	r.expectCalls(heartbeatCall, 0)
	r.answer(heartbeatCall, 200, `{"heartBeatTimer":5}`)
	r.advance(1, time.Second)
	r.expectCalls(heartbeatCall, 1)
	r.advance(1, 5*time.Second)
	r.expectCalls(heartbeatCall, 2)
	r.expectCalls(registerCall, 1)
}

func TestARestartedNRFGetsTheProfileAndTheSubscriptionAgain(t *testing.T) {
	r := newRig(t, lab.NRFOptions{Validity: time.Hour})
	r.Register()
	r.add(1, udm(1, ""))
	r.expectFound(forUDM(), "http://10.0.0.1")
	r.advance(2, 0)
	r.nrf.Restart()
	r.add(2, udm(2, ""))
	r.advance(2, 10*time.Second)
	r.expectRegistered("SCP", "UDM")
	r.expectCalls(subscribeCall, 2)
	r.advance(2, 0)
	r.expectFound(forUDM(), "http://10.0.0.2") // nobody was told of this change
}

func TestARefusedProfileIsLoggedOnceAndTheRestCarryOn(t *testing.T) {
	r := newRig(t, lab.NRFOptions{}, embedded(1, "SMS_ROUTER"), embedded(2, "SMSF"))
	r.answer(registerCall+id(1), 400, "")
	r.Register()
	r.expectRegistered("SCP", "SMSF")
	r.advance(3, longestRetry)
	r.expectCalls(registerCall+id(1), 2)
	r.Close()
	if refusals := r.logs.FilterMessageSnippet("refused a profile").All(); len(refusals) != 1 || refusals[0].ContextMap()["nfType"] != "SMS_ROUTER" {
		t.Errorf("logged %v", refusals)
	}
	r.expectCalls("DELETE "+instancesPath, 2)
}

func TestRegistrationWaitsForAnNRFThatIsDown(t *testing.T) {
	r := newRig(t, lab.NRFOptions{})
	r.goDown()
	r.Register()
	for i, pause := range []time.Duration{1, 2, 4, 4, 4} {
		r.expectCalls(registerCall, i+1)
		r.advance(1, pause*time.Second)
	}
	r.expectCalls(registerCall, 6)
	r.advance(1, 0)
	r.play(nil)
	r.advance(1, longestRetry)
	r.expectRegistered("SCP")
	if n := r.logs.FilterMessageSnippet("not available").Len(); n != 1 {
		t.Errorf("the outage was logged %d times", n)
	}
}

func TestAProfileThatTheNRFMayHaveTakenIsWithdrawn(t *testing.T) {
	for info, deletions := range map[string]int{"no-retry=true": 1, "": 0} {
		r := newRig(t, lab.NRFOptions{})
		r.play(func(*sbi.Message) *sbi.Message {
			return &sbi.Message{Status: 504, Header: header(sbi.HeaderResponseInfo, info)}
		})
		r.Register()
		r.advance(1, 0)
		r.Deregister()
		r.expectCalls("DELETE "+instancesPath, deletions)
	}
}
