package node_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

const smsSets = `
sets:
  - {id: set1.smsfset.5gc.mnc001.mcc001, nfType: SMSF, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, embedded: true}]}
  - {id: set1.sms-routerset.5gc.mnc001.mcc001, nfType: SMS_ROUTER, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000002, embedded: true}]}
  - {id: set1.ip-sm-gwset.5gc.mnc001.mcc001, nfType: IP_SM_GW, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000003, embedded: true}]}
`

// startSMSCore runs the real binary with the SMS NFs, and the lab around it.
func startSMSCore(t *testing.T, o lab.Options, settings string) (*testnode.Node, *lab.Lab) {
	l := lab.New(o)
	t.Cleanup(l.Close)
	peers, err := l.Listen()
	if err != nil {
		t.Fatal(err)
	}
	n := testnode.Start(t, noShedding+settings+smsSets+peers)
	l.Connect(sbihttp.Dial(t, n.APIRoot()))
	return n, l
}

func activePhone(t *testing.T, l *lab.Lab, number int) *lab.Phone {
	t.Helper()
	phone := l.AddPhone(lab.Numbered(number))
	if err := phone.Activate(t.Context()); err != nil {
		t.Fatal(err)
	}
	return phone
}

func awaitText(t *testing.T, phone *lab.Phone, count int, want string) lab.Message {
	t.Helper()
	testenv.Eventually(t, "the phone has its message", func() bool { return len(phone.Inbox()) >= count })
	inbox := phone.Inbox()
	if len(inbox) != count || inbox[count-1].Text != want {
		t.Fatalf("the inbox is %v, want %q as message %d", inbox, want, count)
	}
	return inbox[count-1]
}

func smsRequest(method, path, body string) *sbi.Message {
	return &sbi.Message{Method: method, Path: path, Body: []byte(body), Header: sbi.Header{{Name: sbi.HeaderContentType, Value: sbi.MediaJSON}}}
}

func activation(supi, amfID, more string) *sbi.Message {
	return smsRequest("PUT", sbi.OpActivate.Path(supi), fmt.Sprintf(`{"supi":%q,"amfId":%q,"accessType":"3GPP_ACCESS"%s}`, supi, amfID, more))
}

func TestSMSGoesFromPhoneToPhone(t *testing.T) {
	for name, o := range map[string]lab.Options{
		"straight to the SMSF": {},
		"through the router":   {Gateway: sbi.APIRouter},
		"through the IP-SM-GW": {Gateway: sbi.APIIPSMGW, Centre: lab.CentreOptions{SendCP: true}},
	} {
		t.Run(name, func(t *testing.T) {
			n, l := startSMSCore(t, o, "inspect: enforce")
			l.Connect(openapitest.Watch(t, sbihttp.Dial(t, n.APIRoot())))
			a, b := activePhone(t, l, 1), activePhone(t, l, 2)
			for i, behaviour := range []lab.Behaviour{{}, {RepeatCPData: true}, {OmitFirstAck: true}, {OmitFinalAck: true}} {
				a.Behave(behaviour)
				b.Behave(behaviour)
				text := strings.Repeat("Привет 👋 ", 10*i+1)
				if err := a.Send(t.Context(), lab.Draft{To: b.Number, Text: text, MPS: i == 1}); err != nil {
					t.Fatal(err)
				}
				if got := awaitText(t, b, i+1, text); (got.Priority == lab.MPSPriority) != (i == 1) {
					t.Fatalf("message %d came with priority %d", i, got.Priority)
				}
			}
			if submitted := len(l.Centre.Ledger()); submitted != 1+2+4+5 {
				t.Fatalf("%d segments were submitted, want 12", submitted)
			}
			if status, body := n.Call("GET", "/api/contexts/SMSF/contexts/"+a.SUPI, ""); status != 200 || !strings.Contains(body, lab.AMFID) {
				t.Fatalf("the admin API answered %d %s", status, body)
			}
			l.Close()
		})
	}
}

func TestFailedDeliveriesAreReported(t *testing.T) {
	_, l := startSMSCore(t, lab.Options{Gateway: sbi.APIRouter}, "sms: {tc1: 300ms, retransmissions: 1}")
	phone := activePhone(t, l, 1)
	deliver := func() error { return l.Centre.Deliver(t.Context(), "Bank", lab.Draft{To: phone.Number, Text: "1234"}) }
	refusedWith := func(err error, want string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("got %v, want %s", err, want)
		}
	}
	phone.Behave(lab.Behaviour{Unreachable: true})
	refusedWith(deliver(), sbi.CauseUENotReachable)
	phone.Behave(lab.Behaviour{Silent: true})
	refusedWith(deliver(), "UE_NOT_RESPONDING")

	// The rest must not depend on so short a TC1.
	_, l = startSMSCore(t, lab.Options{Gateway: sbi.APIRouter}, "")
	phone = activePhone(t, l, 1)
	phone.Behave(lab.Behaviour{MemoryFull: true})
	if rejection, ok := errors.AsType[*lab.Rejection](deliver()); !ok || rejection.Cause != sms.RPMemoryFull {
		t.Fatalf("a full phone gave %v", rejection)
	}
	if err := errors.Join(phone.FreeMemory(t.Context()), deliver(), l.UDM.Bar(t.Context(), phone, lab.Barring{Receiving: true})); err != nil {
		t.Fatal(err)
	}
	refusedWith(deliver(), "SERVICE_NOT_ALLOWED")
	awaitText(t, phone, 1, "1234")
}

func TestBackupAMFIsReachedThroughTheProxy(t *testing.T) {
	const deadAMF = "dead0000-0000-4000-8000-000000000001"
	l := lab.New(lab.Options{})
	t.Cleanup(l.Close)
	peers, err := l.Listen()
	if err != nil {
		t.Fatal(err)
	}
	n := testnode.Start(t, noShedding+smsSets+peers+fmt.Sprintf(
		"  - {id: set2.amfset.5gc.mnc001.mcc001, nfType: AMF, instances: [{id: %s, apiRoot: 'http://%s'}]}", deadAMF, testnode.FreeAddress(t)))
	client := sbihttp.Dial(t, n.APIRoot())
	l.Connect(client)
	phone := l.AddPhone(lab.Numbered(1))
	client.ServeSBI(t.Context(), activation(phone.SUPI, deadAMF, `,"backupAmfInfo":[{"backupAmf":"amf2.example.net"}]`))
	if err := l.Centre.Deliver(t.Context(), "Bank", lab.Draft{To: phone.Number, Text: "1234"}); err != nil {
		t.Fatal(err)
	}
	awaitText(t, phone, 1, "1234")
}

func TestLocalPolicyIsAnnouncedAndReloaded(t *testing.T) {
	n := testnode.Start(t, noShedding+`
sms:
  policy:
    default: unknown
    rules:
      - {subscribers: [imsi-001010000000005..imsi-001010000000009], action: bar}
      - {subscribers: [imsi-00101*], action: allow}`+smsSets)
	if !strings.Contains(n.Log(), "local subscriber policy") {
		t.Fatal("the start-up log does not say who decides")
	}
	client := sbihttp.Dial(t, n.APIRoot())
	expect := func(supi string, want int) {
		t.Helper()
		if resp := client.ServeSBI(t.Context(), activation(supi, lab.AMFID, "")); resp.Status != want {
			t.Fatalf("%s got %d %s, want %d", supi, resp.Status, resp.Body, want)
		}
	}
	expect("imsi-001010000000004", 201)
	expect("imsi-001010000000009", 403)
	expect("imsi-999990000000001", 404)
	n.Configure(noShedding + smsSets)
	if status, body := n.Call("POST", "/api/reload", ""); status != 200 || strings.Contains(body, "sms") {
		t.Fatalf("the reload answered %d %s", status, body)
	}
	expect("imsi-999990000000001", 201)
}
