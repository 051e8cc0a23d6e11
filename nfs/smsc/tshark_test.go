package smsc

import (
	"encoding/hex"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testshark"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
)

// conversation returns each request that a centre gets or makes, and the answers that it gives.
func conversation(t *testing.T) (requests, answers, calls []*sbi.Message) {
	withCentre(t, Options{RejectDuplicates: true}, func(r *rig) {
		send := func(tpdu sms.TPDU) {
			req := r.request(alice, tpdu)
			requests, answers = append(requests, req), append(answers, r.serve(req))
		}
		r.peers.Answer(routingQuery, nftest.JSON(501, "{}"))
		r.peers.Answer(toBob, phoneAway)
		first := r.tracked("Привет 😀")
		send(first)
		first.RejectDuplicates = true
		send(first)
		send(r.text("+"+bobNumber, "@ €5"))
		send(&sms.Command{Type: commandEnquire, MessageNumber: first.Reference, Destination: first.Destination})
		r.peers.Answer(toAlice, phoneAck)
		r.comeBack()
		send(r.text("+447700900999", "to nobody"))
		synctest.Wait()
		calls = r.peers.Calls("")
	})
	return requests, answers, calls
}

func TestMessagesFollowTheOpenAPIFiles(t *testing.T) {
	requests, answers, calls := conversation(t)
	for i, req := range requests {
		openapitest.Exchange(t, req, answers[i])
	}
	for _, call := range calls {
		openapitest.Request(t, call)
	}
}

func TestWiresharkReadsWhatTheCentreSends(t *testing.T) {
	_, answers, calls := conversation(t)
	var pdus [][]byte
	add := func(m *sbi.Message) {
		_, text := nftest.Parts(t, m)
		pdu, _ := hex.DecodeString(text)
		pdus = append(pdus, pdu)
	}
	add(answers[0])
	add(answers[1])
	for _, pattern := range []string{toBob, toAlice} {
		for _, call := range calls {
			if strings.Contains(call.Path, pattern) {
				add(call)
			}
		}
	}
	args := []string{"-T", "fields", "-E", "separator=|"}
	for _, field := range strings.Fields(`_ws.malformed gsm_a.rp.msg_type gsm_a.rp.cause gsm_sms.tp-fcs gsm_sms.tp-mms gsm_sms.tp-oa gsm_sms.tp-sri
		gsm_sms.sms_text gsm_sms.tp-ra gsm_sms.tp-mr gsm_sms.tp-srq gsm_sms.dis_field.st_error gsm_sms.dis.field_st_reason`) {
		args = append(args, "-e", field)
	}
	out := testshark.ReadPDUs(t, "gsm_a_rp", pdus, args...)
	got := strings.NewReplacer("True", "1", "False", "0").Replace(out) // as Wireshark 4.2 and later print them
	want := `|0x03|||||||||||
|0x05|21|0xc5|||||||||
|0x01|||1|447700900001|1|Привет 😀|||||
|0x01|||0|447700900001|1|Привет 😀|||||
|0x01|||1|447700900001|0|@ €5|||||
|0x01|||1||||447700900002|1|1|1|2
|0x01|||1||||447700900002|1|0|0|0
`
	if got != want {
		t.Errorf("tshark read\n%swant\n%s", got, want)
	}
}
