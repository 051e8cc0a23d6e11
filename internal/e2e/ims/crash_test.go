package ims_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// The CSCF has answered the MESSAGE with 200 when the node dies. Either the phone has the
// message, and its report finds no transfer, or it has dropped it.
func TestKillInTheMiddleOfADeliveryLosesNothing(t *testing.T) {
	for _, phoneHasIt := range []bool{true, false} {
		t.Run(fmt.Sprint("the phone has it: ", phoneHasIt), func(t *testing.T) {
			t.Parallel()
			killed := make(chan struct{})
			l := lab.New(lab.Options{NoCentre: true, OnMessage: func(*lab.Phone, lab.Message) { <-killed }})
			release := sync.OnceFunc(func() { close(killed) })
			t.Cleanup(func() { release(); l.Close() })
			ims, err := l.ListenIMS()
			must(t, err)
			gateway := testnode.SIPAddress(t)
			n := testnode.Start(t, centreConfig(gateway, ims.Address(), ""))
			ims.Connect(gateway)
			from, to := l.AddPhone(lab.Numbered(1)), l.AddPhone(lab.Numbered(2))
			must(t, ims.Register(t.Context(), from))
			must(t, ims.Register(t.Context(), to))
			to.Behave(lab.Behaviour{NoReport: !phoneHasIt})

			must(t, from.Send(t.Context(), lab.Draft{To: to.Number, Text: "first", StatusReport: true}))
			must(t, from.SendText(t.Context(), to.Number, "second"))
			n.AwaitMetric(`sbiproxy_ims_sip_requests_total{direction="out",method="MESSAGE",status="200"} 3`) // two RP-ACKs and the delivery
			n.Kill()
			to.Behave(lab.Behaviour{})
			release()
			n.Start()

			testenv.Eventually(t, "the sender has a status report", func() bool { return from.Received() > 0 })
			n.AwaitMetric(`sbiproxy_smsc_waiting 0`)
			var texts []string
			for _, m := range to.Inbox() {
				if texts = append(texts, m.Text); m.Text == "first" && !m.Timestamp.Equal(to.Inbox()[0].Timestamp) {
					t.Errorf("the second copy has another time stamp: %v", to.Inbox())
				}
			}
			if got := strings.Join(texts, " "); got != "first second" && (!phoneHasIt || got != "first first second") {
				t.Errorf("the phone has %q", got)
			}
			if reports := from.Inbox(); len(reports) != 1 || reports[0].Report.Status != sms.StatusReceived {
				t.Errorf("the sender has %+v", reports)
			}
		})
	}
}
