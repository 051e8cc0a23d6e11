package node_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// noTimer keeps the centre's timer out of a test, so that only an alert brings a second attempt.
const noTimer = "retry: 1h"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// peerSet serves one of the lab's peers, checks what it is sent against 3GPP's
// files where those are at hand, and returns its entry in the sets.
func peerSet(t *testing.T, l *lab.Lab, nfType, id string, peer sbi.Handler) string {
	t.Helper()
	var mu sync.Mutex
	exchanges := map[*sbi.Message]*sbi.Message{}
	t.Cleanup(func() { // not on the way, since loading the files takes longer than a node waits
		mu.Lock()
		defer mu.Unlock()
		replay := openapitest.Watch(t, sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message { return exchanges[req] }))
		for req := range exchanges {
			replay.ServeSBI(context.Background(), req)
		}
	})
	apiRoot, err := l.Serve(sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		resp := peer.ServeSBI(ctx, req)
		mu.Lock()
		defer mu.Unlock()
		exchanges[req.Clone()] = resp.Clone()
		return resp
	}))
	must(t, err)
	return lab.SetEntry(nfType, id, "apiRoot: "+apiRoot)
}

// startPrivateNetwork runs the real binary with an AMF, and nothing else.
func startPrivateNetwork(t *testing.T, centre string) (*testnode.Node, *lab.Lab) {
	l := lab.New(lab.Options{})
	t.Cleanup(l.Close)
	n := testnode.Start(t, noShedding+"embed: [SMSF, SMS_IWMSC]\nsmsc: {"+centre+"}\nsets:\n"+peerSet(t, l, sbi.NFTypeAMF, lab.AMFID, l.AMF))
	l.Connect(sbihttp.Dial(t, n.APIRoot()))
	return n, l
}

func expectRejection(t *testing.T, err error, want sms.RPCause) {
	t.Helper()
	if r, ok := errors.AsType[*lab.Rejection](err); !ok || r.Cause != want {
		t.Fatalf("got %v, want RP-ERROR %d", err, want)
	}
}

func TestTwoEmbeddedNFsAndAnAMFCarrySMS(t *testing.T) {
	t.Parallel()
	n, l := startPrivateNetwork(t, "countryCode: 1, "+noTimer)
	a, b := activePhone(t, l, 1), activePhone(t, l, 2)
	long := strings.Repeat("Привет 👋 ", 20)
	must(t, a.SendText(t.Context(), b.Number, long))
	if m := awaitText(t, b, 1, long); m.From != a.Number || m.Segments != 3 {
		t.Errorf("got %+v", m)
	}
	must(t, b.Send(t.Context(), lab.Draft{To: strings.TrimPrefix(a.Number, "+1"), Text: "national", StatusReport: true, MPS: true}))
	if m := awaitText(t, a, 1, "national"); m.Priority != lab.MPSPriority {
		t.Errorf("got %+v", m)
	}
	awaitText(t, b, 2, sms.StatusReceived.String())
	expectRejection(t, a.SendText(t.Context(), "+15559990000", "to nobody"), sms.RPTransferRejected)
	n.AwaitMetric(`sbiproxy_smsc_messages_total{status="delivered"} 4`)
	n.AwaitMetric("sbiproxy_smsc_waiting 0")
}

func TestOwnSMSFAlertsTheCentre(t *testing.T) {
	t.Parallel()
	n, l := startPrivateNetwork(t, noTimer)
	a, b := activePhone(t, l, 1), activePhone(t, l, 2)

	b.Behave(lab.Behaviour{Unreachable: true})
	must(t, a.SendText(t.Context(), b.Number, "out of reach"))
	n.AwaitMetric(`sbiproxy_smsc_attempts_total{outcome="absent"} 1`)
	testenv.Eventually(t, "the phone has its message", func() bool {
		// The SMSF's subscription may not have reached the AMF yet.
		b.Behave(lab.Behaviour{Unreachable: true})
		b.Behave(lab.Behaviour{})
		return b.Received() == 1
	})
	n.AwaitMetric("sbiproxy_smsc_waiting 0")

	b.Behave(lab.Behaviour{MemoryFull: true})
	must(t, a.SendText(t.Context(), b.Number, "no room"))
	n.AwaitMetric(`sbiproxy_smsc_attempts_total{outcome="memory_full"} 1`)
	must(t, b.FreeMemory(t.Context()))
	awaitText(t, b, 2, "no room")
	n.AwaitMetric("sbiproxy_smsc_waiting 0")

	// The number and the message outlive the phone's context, and the process.
	must(t, b.Deactivate(t.Context()))
	must(t, a.SendText(t.Context(), b.Number, "switched off"))
	n.Kill()
	n.Start()
	must(t, b.Activate(t.Context()))
	awaitText(t, b, 3, "switched off")
}

func TestCentreGoesByWhatTheUDMNames(t *testing.T) {
	for name, gateway := range map[string]*sbi.API{"SMSF": nil, "router": sbi.APIRouter, "IP-SM-GW": sbi.APIIPSMGW} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := lab.New(lab.Options{Gateway: gateway})
			t.Cleanup(l.Close)
			// The centre is alone in its process, so it knows only what the UDM says, and is alerted by Nudm_EE alone.
			centre, core := testnode.New(t), testnode.New(t)
			udm := peerSet(t, l, sbi.NFTypeUDM, lab.UDMID, l.UDM)
			watched := func(nfType, id string, n *testnode.Node) string {
				return peerSet(t, l, nfType, id, sbihttp.Dial(t, n.APIRoot()))
			}
			core.Configure(noShedding + smsSets + udm + peerSet(t, l, sbi.NFTypeAMF, lab.AMFID, l.AMF) + watched(sbi.NFTypeSMSIWMSC, lab.CentreID, centre))
			centre.Configure(noShedding + "fqdn: centre.test\nembed: [SMS_IWMSC]\nsmsc: {" + noTimer + "}\n" +
				strings.ReplaceAll(smsSets, "embedded: true", "apiRoot: '"+core.APIRoot()+"'") + udm)
			core.Start()
			centre.Start()
			l.Connect(sbihttp.Dial(t, core.APIRoot()))

			a, b := activePhone(t, l, 1), l.AddPhone(lab.Numbered(2))
			expectRejection(t, a.SendText(t.Context(), "+15559990000", "to nobody"), sms.RPTransferRejected)
			must(t, a.SendText(t.Context(), b.Number, "while off"))
			testenv.Eventually(t, "the centre has subscribed", func() bool { return l.UDM.Monitors(b) == 1 })
			must(t, b.Activate(t.Context()))
			testenv.Eventually(t, "the phone has its message", func() bool { return b.Received() == 1 })
			if m := awaitText(t, b, 1, "while off"); m.From != a.Number {
				t.Errorf("got %+v", m)
			}
			centre.AwaitMetric("sbiproxy_smsc_waiting 0")

			b.Behave(lab.Behaviour{MemoryFull: true})
			must(t, a.SendText(t.Context(), b.Number, "no room"))
			testenv.Eventually(t, "the centre has subscribed again", func() bool { return l.UDM.Monitors(b) == 1 })
			must(t, b.FreeMemory(t.Context()))
			awaitText(t, b, 2, "no room")
			if _, page := core.Call("GET", "/metrics", ""); gateway != nil && !strings.Contains(page, `nf_type="`+gateway.NFType+`",outcome="accepted"`) {
				t.Errorf("nothing went through the %s", gateway.NFType)
			}
		})
	}
}

func TestReloadReadsTheSubscribersFileAgain(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "sims.csv")
	must(t, os.WriteFile(file, []byte("IMSI;MSISDN\r\n"), 0o600))
	n, l := startPrivateNetwork(t, "subscribersFile: "+file)
	a, b := activePhone(t, l, 1), activePhone(t, l, 2)
	expectRejection(t, a.SendText(t.Context(), "4711", "early"), sms.RPTransferRejected)
	must(t, os.WriteFile(file, []byte("IMSI;MSISDN\r\n"+strings.TrimPrefix(b.SUPI, "imsi-")+";4711\r\n"), 0o600))
	if status, body := n.Call("POST", "/api/reload", ""); status != 200 || strings.Contains(body, "smsc") {
		t.Fatalf("the reload answered %d %s", status, body)
	}
	must(t, a.SendText(t.Context(), "4711", "by extension"))
	awaitText(t, b, 1, "by extension")
}

// The IDs of `embed` follow the host name, which a new container or a restored backup changes.
func TestMessagesAndPhonesOutliveTheDerivedIDs(t *testing.T) {
	t.Parallel()
	n, l := startPrivateNetwork(t, noTimer)
	a, b := activePhone(t, l, 1), activePhone(t, l, 2)
	must(t, b.Deactivate(t.Context()))
	must(t, a.SendText(t.Context(), b.Number, "before"))
	n.Stop()
	n.Configure(noShedding + "fqdn: renamed.test\nembed: [SMSF, SMS_IWMSC]\nsmsc: {" + noTimer + "}\nsets:\n" + peerSet(t, l, sbi.NFTypeAMF, lab.AMFID, l.AMF))
	n.Start()
	must(t, b.Activate(t.Context()))
	awaitText(t, b, 1, "before")
	must(t, b.SendText(t.Context(), a.Number, "to a phone that has not activated again"))
	awaitText(t, a, 1, "to a phone that has not activated again")
	must(t, a.SendText(t.Context(), b.Number, "and from it"))
	awaitText(t, b, 2, "and from it")
}
