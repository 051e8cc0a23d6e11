package smsc

import (
	"encoding/hex"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Three phones that have activated, and what the centre calls.
const (
	alice, aliceNumber = "imsi-001010000000001", "447700900001"
	bob, bobNumber     = "imsi-001010000000002", "447700900002"
	carol, carolNumber = "imsi-001010000000003", "447700900003"

	toBob, toAlice = bob + "/send-mt-sms", alice + "/send-mt-sms"
	routingQuery   = "send-routing-info-sm"
)

var (
	phoneAck  = nftest.Report("02 00")
	phoneAway = nftest.Refusal(504, sbi.CauseUENotReachable)
)

// rig is a centre among mocks, in a bubble of fake time. Every phone takes what it is sent.
type rig struct {
	*Centre
	t       *testing.T
	peers   *nftest.Peers
	options Options
	// reference is the last TP-MR that text has used.
	reference uint8
}

func withCentre(t *testing.T, o Options, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, o)
		test(r)
	})
}

func newRig(t *testing.T, o Options) *rig {
	r := &rig{t: t, peers: new(nftest.Peers)}
	r.peers.Answer("/send-mt-sms", phoneAck)
	r.peers.Answer("/mt-sm-infos/", phoneAck)
	if o.Store == nil {
		o.Store = store.NewMemory()
	}
	o.InstanceID, o.APIRoot = "5a7c1f0e-0000-4000-8000-0000000000c1", sbi.APIRoot{Scheme: "http", Authority: "centre.test"}
	o.Outgoing, o.MCC, o.MNC, o.MPS = r.peers, "001", "01", 3
	r.options = o
	r.start()
	t.Cleanup(func() { r.Close() })
	for supi, number := range map[string]string{alice: aliceNumber, bob: bobNumber, carol: carolNumber} {
		r.must(r.Activated(t.Context(), supi, "msisdn-"+number))
	}
	return r
}

func (r *rig) start() {
	var err error
	r.Centre, err = New(r.options)
	r.must(err)
}

func (r *rig) restart() {
	r.Close()
	r.start()
	synctest.Wait()
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) alert(identity string) {
	r.t.Helper()
	r.must(r.Alert(r.t.Context(), identity))
	synctest.Wait()
}

// comeBack makes Bob take messages again, and says so.
func (r *rig) comeBack() {
	r.peers.Answer(toBob, phoneAck)
	r.alert(bob)
}

func address(s string) sms.Address {
	a, _ := sms.ParseAddress(s)
	return a
}

// text returns an SMS-SUBMIT with a new TP-MR.
func (r *rig) text(to, text string) *sms.Submit {
	r.reference++
	segments, err := sms.SplitText(text, 0)
	r.must(err)
	return &sms.Submit{Reference: r.reference, Destination: address(to), UserData: segments[0]}
}

func (r *rig) request(supi string, tpdu sms.TPDU) *sbi.Message {
	octets, err := tpdu.Encode()
	r.must(err)
	return rawRequest(supi, hex.EncodeToString(octets))
}

// rawRequest has the RP reference 7, and the centre's address +1234.
func rawRequest(supi, tpdu string) *sbi.Message {
	return nftest.Post(sbi.OpIWMSCSendSMS.Path(supi), nftest.SmsData, fmt.Sprintf("00 07 00 03912143 %02x %s", len(nftest.Hex(tpdu))/2, tpdu))
}

// serve returns once all that follows from the request has happened.
func (r *rig) serve(req *sbi.Message) *sbi.Message {
	resp := r.ServeSBI(r.t.Context(), req)
	synctest.Wait()
	return resp
}

func (r *rig) send(supi string, tpdu sms.TPDU) *sbi.Message { return r.serve(r.request(supi, tpdu)) }

func (r *rig) sendMPS(supi string, tpdu sms.TPDU) *sbi.Message {
	return r.serve(nftest.With(r.request(supi, tpdu), sbi.HeaderMessagePriority, "1"))
}

func (r *rig) payload(m *sbi.Message) (sms.RP, sms.TPDU) {
	r.t.Helper()
	_, text := nftest.Parts(r.t, m)
	octets, _ := hex.DecodeString(text)
	rp, err := sms.DecodeRP(octets)
	r.must(err)
	tpdu, _ := rp.DecodeTPDU()
	return rp, tpdu
}

// acked checks for an RP-ACK, and returns its TP-SCTS.
func (r *rig) acked(resp *sbi.Message) time.Time {
	r.t.Helper()
	nftest.Expect(r.t, resp, 200, "")
	rp, tpdu := r.payload(resp)
	if rp.Type != sms.RPAck || rp.Reference != 7 || rp.Direction != sms.ToPhone {
		r.t.Fatalf("got %+v, want an RP-ACK", rp)
	}
	return tpdu.(*sms.SubmitReport).Timestamp
}

func (r *rig) rejected(resp *sbi.Message, cause sms.RPCause, failure sms.FailureCause) {
	r.t.Helper()
	nftest.Expect(r.t, resp, 200, "")
	rp, tpdu := r.payload(resp)
	report, _ := tpdu.(*sms.SubmitReport)
	if rp.Type != sms.RPError || rp.Cause != cause || failure != 0 && (report == nil || report.FailureCause != failure) {
		r.t.Fatalf("got %+v with %+v, want RP-ERROR %d with TP-FCS %x", rp, report, cause, uint8(failure))
	}
}

// sent returns the TPDUs of a type among the calls that match.
func sent[T sms.TPDU](r *rig, pattern string) (all []T) {
	r.t.Helper()
	for _, call := range r.peers.Calls(pattern) {
		if _, tpdu := r.payload(call); tpdu != nil {
			if t, ok := tpdu.(T); ok {
				all = append(all, t)
			}
		}
	}
	return all
}

// expectTexts checks every attempt so far.
func (r *rig) expectTexts(pattern string, want ...string) {
	r.t.Helper()
	var got []string
	for _, d := range sent[*sms.Deliver](r, pattern) {
		text, _ := d.UserData.Text()
		got = append(got, text)
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("%s was sent %q, want %q", pattern, got, want)
	}
}

// expectStatuses checks every status report that Alice has been sent.
func (r *rig) expectStatuses(want ...sms.Status) {
	r.t.Helper()
	var got []sms.Status
	for _, report := range sent[*sms.StatusReport](r, toAlice) {
		got = append(got, report.Status)
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("the status reports say %q, want %q", got, want)
	}
}

func (r *rig) expectWaiting(want int) {
	r.t.Helper()
	if n, err := r.core.messages.Len(r.t.Context(), ""); n != want || err != nil {
		r.t.Fatalf("%d messages wait (%v), want %d", n, err, want)
	}
}

// tracked is a text to Bob with a status report.
func (r *rig) tracked(text string) *sms.Submit {
	s := r.text("+"+bobNumber, text)
	s.StatusReportRequested = true
	return s
}
