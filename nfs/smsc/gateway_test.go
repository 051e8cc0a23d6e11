package smsc

import (
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
)

func TestGatewayThatIsTriedFirstCannotDisownASubscriber(t *testing.T) {
	const gateway = "/nipsmgw-smservice/v1/mt-sm-infos/msisdn-" + bobNumber
	withCentre(t, Options{GatewayFallback: true, GatewayFirst: true, NoUDM: func() bool { return true }}, func(r *rig) {
		r.acked(r.send(alice, r.text("+"+bobNumber, "by IMS")))
		r.peers.Answer(gateway, nftest.Refusal(404, sbi.CauseUserNotFound))
		r.acked(r.send(alice, r.text("+"+bobNumber, "by NAS")))
		r.peers.Answer(gateway, nftest.Unanswered())
		r.acked(r.send(alice, r.text("+"+bobNumber, "in doubt")))
		r.expectTexts(gateway, "by IMS", "by NAS", "in doubt")
		r.expectTexts(toBob, "by NAS")
		r.expectWaiting(1)

		// After two silences in IMS, the third attempt starts with the SMSF.
		r.sleep(5 * time.Minute)
		r.expectTexts(gateway, "by IMS", "by NAS", "in doubt", "in doubt")
		r.expectTexts(toBob, "by NAS", "in doubt")
		r.expectWaiting(0)
	})
}
