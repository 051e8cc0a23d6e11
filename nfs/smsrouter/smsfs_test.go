package smsrouter_test

import (
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter"
)

func registered(access, id, mcc, more string) string {
	return `,"` + access + `":{"smsfInstanceId":"` + id + `","plmnId":{"mcc":"` + mcc + `","mnc":"01"}` + more + "}"
}

const overSBI = `,"smsfSbiSupInd":true`

func TestOnlyAnSMSFWithSBISupportIsCalled(t *testing.T) {
	for _, c := range []struct{ registrations, called string }{
		{"", smsfA},
		{registered("smsf3Gpp", smsfA, "001", overSBI+`,"smsfSetId":"any; string\r\n"`), smsfA},
		{registered("smsf3Gpp", smsfB, "001", ""), smsfA},
		{registered("smsf3Gpp", smsfA, "001", "") + registered("smsfNon3Gpp", smsfB, "001", overSBI), smsfB},
		{registered("smsf3Gpp", smsfA, "001", "") + registered("smsfNon3Gpp", smsfA, "001", overSBI), smsfA},
		{registered("smsf3Gpp", smsfA, "001", `,"smsfSbiSupInd":false`), ""},
		{registered("smsf3Gpp", smsfB, "001", "") + registered("smsfNon3Gpp", smsfA, "001", ""), ""},
	} {
		both(t, smsrouter.Options{}, func(r *rig) {
			r.Answer(toSMSF, Refusal(504, "UE_NOT_REACHABLE"))
			Expect(r, r.put(withSUPI+c.registrations), 201, "")
			if resp := r.send(); c.called == "" {
				Expect(r, resp, 404, "ROUTING_INFO_NOT_FOUND")
				r.called(toSMSF, 0)
			} else {
				ExpectHeader(r, r.called(toSMSF, 1)[0], sbi.HeaderDiscoveryInstanceID, c.called)
			}
		})
	}
}

func TestRoamersSMSFIsDiscoveredInItsNetwork(t *testing.T) {
	for mcc, want := range map[string][2]string{"001": {}, "262": {`[{"mcc":"262","mnc":"01"}]`, `[{"mcc":"001","mnc":"01"}]`}} {
		both(t, smsrouter.Options{}, func(r *rig) {
			r.put(withSUPI + registered("smsf3Gpp", smsfA, mcc, overSBI))
			ExpectPDU(r, r.send(), "02 42")
			call := r.called(toSMSF, 1)[0]
			ExpectHeader(r, call, sbi.HeaderDiscoveryPrefix+"target-plmn-list", want[0])
			ExpectHeader(r, call, sbi.HeaderDiscoveryPrefix+"requester-plmn-list", want[1])
		})
	}
}

func TestCPAckOfAReportIsNotForwarded(t *testing.T) {
	both(t, smsrouter.Options{}, func(r *rig) {
		r.put(withSUPI)
		resp := r.do(r.message("1904"))
		Expect(r, resp, 200, "")
		ExpectPDU(r, resp, "1904")
		r.called(toSMSF, 0)
	})
}
