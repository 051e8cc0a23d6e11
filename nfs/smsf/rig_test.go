package smsf_test

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/nfs"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	supi     = "imsi-001010000000001"
	path     = "/nsmsf-sms/v2/ue-contexts/" + supi
	setID    = "set1.smsfset.5gc.mnc001.mcc001"
	amfID    = "aaaaaaaa-0000-4000-8000-000000000001"
	otherAMF = "aaaaaaaa-0000-4000-8000-000000000002"

	// Patterns of the calls that the SMSF makes.
	n1n2      = "/n1-n2-messages"
	paging    = "/ue-reachind"
	centre    = "/niwmsc-smservice/"
	register  = "PUT /nudm-uecm/"
	readData  = "/sms-mng-data"
	subscribe = "POST /nudm-sdm/"

	bothWays = `{"moSmsSubscribed":true,"mtSmsSubscribed":true}`
	// The default timers.
	tc1, tr1n, tr2n = 10 * time.Second, 40 * time.Second, 30 * time.Second
)

var initiated = JSON(200, `{"cause":"N1_N2_TRANSFER_INITIATED"}`)

// submit is an RP-DATA with an SMS-SUBMIT, and deliver one with an SMS-DELIVER.
func submit(reference byte) string {
	return fmt.Sprintf("00 %02x 00 03915155 0b 01%02x 04911032 0000 02 e834", reference, reference)
}

func deliver(reference byte) string {
	return fmt.Sprintf("01 %02x 03915155 00 11 04 04911032 0000 62101021000000 02 e834", reference)
}

// rig is an SMSF between scripted peers. Its clock moves only when the test
// moves it, and each step returns once the SMSF has nothing more to do.
type rig struct {
	*testing.T
	*Peers
	nf       nfs.NF
	options  smsf.Options
	clock    *SkippingClock
	registry *prometheus.Registry
	logs     *observer.ObservedLogs
	// heard counts the downlink messages that the test has taken.
	heard *int
}

// run gives a test an SMSF with an AMF and a service centre that accept all, and no UDM.
func run(t *testing.T, options smsf.Options, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, Peers: new(Peers), clock: NewSkippingClock(), options: options, heard: new(int)}
		r.Answer(n1n2, initiated)
		r.Answer(paging, JSON(200, `{"reachability":"REACHABLE"}`))
		r.Answer(centre, Report("03 ff"))
		if r.options.Store == nil {
			r.options.Store = store.NewMemory()
		}
		test(r.member(1))
	})
}

// active is run with the subscriber activated.
func active(t *testing.T, options smsf.Options, test func(*rig)) {
	run(t, options, func(r *rig) {
		Expect(r, r.put(""), 201, "")
		test(r)
	})
}

func instanceID(n int) string { return fmt.Sprintf("5a7c1f0e-0000-4000-8000-%012d", n) }

// member starts another SMSF with the same store, peers and clock.
func (r rig) member(n int) *rig {
	o := r.options
	r.registry = prometheus.NewRegistry()
	o.InstanceID, o.SetID, o.MCC, o.MNC = instanceID(n), setID, cmp.Or(o.MCC, "001"), cmp.Or(o.MNC, "01")
	o.APIRoot = sbi.APIRoot{Scheme: "http", Authority: fmt.Sprintf("smsf%d.test", n)}
	core, logs := observer.New(zap.WarnLevel)
	o.Clock, o.Registerer, o.Logger, r.logs = r.clock, r.registry, zap.New(core), logs
	o.Outgoing = sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		if openapitest.Available(r.T) {
			openapitest.Request(r.T, req)
		}
		return r.ServeSBI(ctx, req)
	})
	r.nf = smsf.New(o)
	r.Cleanup(r.nf.Close)
	synctest.Wait()
	return &r
}

// withUDM adds a UDM that has the given subscription data.
func (r *rig) withUDM(data string) {
	r.Answer("/nudm-", JSON(204, ""))
	r.Answer(readData, JSON(200, data))
	r.Answer(subscribe, subscribedAs("7"))
}

func subscribedAs(id string) *sbi.Message {
	return With(JSON(201, "{}"), "location", "http://udm.test/nudm-sdm/v2/"+supi+"/sdm-subscriptions/"+id)
}

// pending is a request that may not have been answered yet.
type pending struct {
	r      *rig
	answer chan *sbi.Message
	cancel context.CancelFunc
}

func (r *rig) start(req *sbi.Message) *pending {
	ctx, cancel := context.WithCancel(r.Context())
	p := &pending{r, make(chan *sbi.Message, 1), cancel}
	go func() {
		resp := r.nf.ServeSBI(ctx, req)
		if sbi.Classify(req.Method, req.Path).Op != nil && openapitest.Available(r) {
			openapitest.Response(r.T, req, resp)
		}
		p.answer <- resp
	}()
	synctest.Wait()
	return p
}

func (p *pending) open() bool { return len(p.answer) == 0 }

func (p *pending) response() *sbi.Message {
	p.r.Helper()
	if synctest.Wait(); p.open() {
		passRetries()
	}
	if p.open() {
		p.r.Fatal("the request has not been answered")
	}
	return <-p.answer
}

// passRetries ends the pauses between tries at a lock or a write, which go by the bubble's time.
func passRetries() {
	time.Sleep(10 * time.Millisecond)
	synctest.Wait()
}

func (r *rig) do(req *sbi.Message) *sbi.Message {
	r.Helper()
	return r.start(req).response()
}

// pass moves the clock a second at a time, so that each timer can set the next.
func (r *rig) pass(d time.Duration) {
	for ; d > 0; d -= time.Second {
		r.clock.Advance(min(d, time.Second))
		passRetries()
	}
}

// document is a UeSmsContextData with more attributes, each after a comma.
func document(more string) string {
	return `{"supi":"` + supi + `","amfId":"` + amfID + `","accessType":"3GPP_ACCESS"` + more + "}"
}

func (r *rig) put(more string) *sbi.Message {
	r.Helper()
	return r.do(Request("PUT", path, document(more)))
}

func uplink(pdu string) *sbi.Message {
	return Post(path+"/sendsms", `{"smsRecordId":"1","smsPayload":{"contentId":"pdu"}}`, pdu)
}

func mtRequest(pdu string) *sbi.Message { return Post(path+"/send-mt-sms", SmsData, pdu) }

func atPriority(priority string, req *sbi.Message) *sbi.Message {
	return With(req, sbi.HeaderMessagePriority, priority)
}

// says sends a CP message from the phone.
func (r *rig) says(pdu string) {
	r.Helper()
	Expect(r, r.do(uplink(pdu)), 200, "")
}

// downlinks returns what the phone has been sent since the last look.
func (r *rig) downlinks() (pdus []string) {
	synctest.Wait()
	calls := r.Calls(n1n2)
	for _, call := range calls[*r.heard:] {
		_, pdu := Parts(r, call)
		pdus = append(pdus, pdu)
	}
	*r.heard = len(calls)
	return pdus
}

// hears checks that the phone has been sent exactly these since the last look.
func (r *rig) hears(want ...string) {
	r.Helper()
	for i := range want {
		want[i] = Hex(want[i])
	}
	if got := r.downlinks(); !slices.Equal(got, want) {
		r.Fatalf("the phone was sent %v, want %v", got, want)
	}
}

// transaction is a delivery as the phone sees it.
type transaction struct {
	cpData           string
	first, reference byte
}

// receives checks that the last message to the phone is a CP-DATA with our deliver.
func (r *rig) receives() transaction {
	r.Helper()
	pdus := r.downlinks()
	if len(pdus) == 0 {
		r.Fatal("the phone was sent nothing, want a delivery")
	}
	x, ok := parseDelivery(pdus[len(pdus)-1])
	if !ok {
		r.Fatalf("the phone was sent %v, want a delivery", pdus)
	}
	return x
}

func parseDelivery(pdu string) (transaction, bool) {
	octets, _ := hex.DecodeString(pdu)
	if len(octets) < 5 {
		return transaction{}, false
	}
	x := transaction{pdu, octets[0], octets[4]}
	return x, x.first&0x8f == 0x09 && pdu == CPData(x.first, deliver(x.reference))
}

func (x transaction) cpAck() string    { return fmt.Sprintf("%02x04", x.first|0x80) }
func (x transaction) finalAck() string { return fmt.Sprintf("%02x04", x.first) }
func (x transaction) abort() string    { return fmt.Sprintf("%02x106f", x.first) }
func (x transaction) rpAck() string    { return x.report("02", "") }

func (x transaction) report(kind, rest string) string {
	return CPData(x.first|0x80, fmt.Sprintf("%s %02x %s", kind, x.reference, rest))
}

// delivers checks that a new delivery goes through.
func (r *rig) delivers() {
	r.Helper()
	p := r.start(mtRequest(deliver(9)))
	x := r.receives()
	r.says(x.rpAck())
	ExpectPDU(r, p.response(), "02 09")
	r.hears(x.finalAck())
}

func (r *rig) called(pattern string, want int) []*sbi.Message {
	r.Helper()
	synctest.Wait()
	calls := r.Calls(pattern)
	if len(calls) != want {
		r.Fatalf("%d calls to %s, want %d", len(calls), pattern, want)
	}
	return calls
}

func (r *rig) lastCall(pattern string) *sbi.Message {
	r.Helper()
	calls := r.Calls(pattern)
	if len(calls) == 0 {
		r.Fatalf("no call to %s", pattern)
	}
	return calls[len(calls)-1]
}

// callbackPath reads a callback URI of this SMSF from a JSON object.
func (r *rig) callbackPath(object, name string) string {
	r.Helper()
	target, ok := strings.CutPrefix(strings.Trim(string(membersOf([]byte(object))[name]), `"`), "http://smsf1.test")
	if !ok {
		r.Fatalf("no %s of ours in %s", name, object)
	}
	return target
}

// counted checks a metric. Labels are the values, in the order of their names.
func (r *rig) counted(name, labels string, want float64) {
	r.Helper()
	families, _ := r.registry.Gather()
	got := 0.0
	for _, family := range families {
		for _, m := range family.GetMetric() {
			var values []string
			for _, label := range m.GetLabel() {
				values = append(values, label.GetValue())
			}
			if family.GetName() == "sbiproxy_smsf_"+name && strings.Join(values, " ") == labels {
				got = m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	if got != want {
		r.Fatalf("%s{%s} is %v, want %v", name, labels, got, want)
	}
}

// idle checks that no transfer is left.
func (r *rig) idle() {
	r.Helper()
	synctest.Wait()
	r.counted("transfers_in_progress", "", 0)
}

func membersOf(object []byte) (members map[string]json.RawMessage) {
	_ = json.Unmarshal(object, &members)
	return members
}
