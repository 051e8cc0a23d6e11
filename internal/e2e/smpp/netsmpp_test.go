package smpp

import (
	"bufio"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testkannel"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
)

// perl is one bind of testdata/client.pl.
type perl struct {
	*network
	in  io.Writer
	out *json.Decoder
}

// fields are the arguments of a Net::SMPP method, or the fields of a PDU.
type fields map[string]string

func (n *network) bindPerl(role string) *perl {
	n.Helper()
	if exec.Command(testenv.Program(n, "perl"), "-MNet::SMPP", "-MJSON::PP", "-e1").Run() != nil {
		testenv.Missing(n, "Perl's Net::SMPP (libnet-smpp-perl)")
	}
	cmd := exec.Command("perl", "testdata/client.pl")
	in, _ := cmd.StdinPipe()
	out, _ := cmd.StdoutPipe()
	cmd.Stderr = os.Stderr
	n.must(cmd.Start())
	hung := time.AfterFunc(2*time.Minute, func() { _ = cmd.Process.Kill() })
	n.Cleanup(func() { _, _, _ = hung.Stop(), cmd.Process.Kill(), cmd.Wait() })
	p := &perl{n, in, json.NewDecoder(bufio.NewReader(out))}
	_, port, _ := net.SplitHostPort(n.smpp)
	bound := p.call("new_"+role, fields{"port": port, "system_id": testkannel.SystemID, "password": testkannel.Password})
	n.equal("the bind", []string{bound["system_id"], bound["sc_interface_version"]}, []string{"sbiproxy", "\x34"})
	return p
}

// call expects the status 0.
func (p *perl) call(method string, arguments fields) (pdu fields) {
	p.Helper()
	p.must(json.NewEncoder(p.in).Encode([]any{method, arguments}))
	p.must(p.out.Decode(&pdu))
	p.equal("the status of "+method, pdu["status"], 0)
	return pdu
}

func (p *perl) send(method string, arguments fields) (id string) {
	p.Helper()
	all := fields{"source_addr": "7000", "dest_addr_ton": "1", "destination_addr": p.phone.Number[1:]}
	maps.Copy(all, arguments)
	return p.call(method, all)["message_id"]
}

func (p *perl) expectReceipt(id, state string) {
	p.Helper()
	got := p.call("receive", nil)
	words := strings.Fields(got["text"])
	p.equal("the receipt", []string{got["esm_class"], got["receipted_message_id"], words[0], words[7]}, []string{"4", id + "\x00", "id:" + id, "stat:" + state})
}

func TestNetSMPP(t *testing.T) {
	n := startNetwork(t, "")
	tx, rx := n.bindPerl("transmitter"), n.bindPerl("receiver")
	id := tx.send("submit_sm", fields{"text": plain, "registered_delivery": "1"})
	n.expectText(plain, 1, sms.CodingGSM7)
	rx.expectReceipt(id, "DELIVRD")
	n.equal("the state", tx.call("query_sm", fields{"message_id": id, "source_addr": "7000"})["message_state"], 2)

	tx.send("submit_sm", fields{"text": "flash", "data_coding": "240"})
	n.expectText("flash", 1, 0xf0)
	tx.send("submit_sm", fields{"text": "fête", "data_coding": "3"})
	n.expectText("fête", 1, sms.CodingUCS2)
	tx.send("submit_sm", fields{"text": longText})
	n.expectText(longText, 3, sms.CodingGSM7)
	tx.send("data_sm", fields{"text": unicode, "data_coding": "8"})
	n.expectText(unicode, 2, sms.CodingUCS2)
	for i, half := range []string{longText[:200], longText[200:]} {
		tx.send("submit_sm", fields{"text": half, "sar_msg_ref_num": "1234", "sar_total_segments": "02", "sar_segment_seqnum": fmt.Sprintf("%02d", i+1)})
	}
	n.expectText(longText, 3, sms.CodingGSM7)
	tx.send("submit_sm", fields{"esm_class": "64", "data_coding": "8", "hex": "050003070201" + "0436d83d"})
	tx.send("submit_sm", fields{"esm_class": "64", "data_coding": "8", "hex": "050003070202" + "de00044f"})
	n.expectText("ж😀я", 2, sms.CodingUCS2)

	later := fields{"text": "draft", "schedule_delivery_time": "000001000000000R", "registered_delivery": "1"}
	id = tx.send("submit_sm", later)
	tx.call("cancel_sm", fields{"message_id": id, "source_addr": "7000"})
	rx.expectReceipt(id, "DELETED")
	id = tx.send("submit_sm", later)
	tx.call("replace_sm", fields{"message_id": id, "source_addr": "7000", "text": "final", "schedule_delivery_time": "000000000000000R"})
	n.expectText("final", 1, sms.CodingGSM7)

	n.must(n.phone.SendText(t.Context(), "7000", plain))
	reply := rx.call("receive", nil)
	n.equal("the reply", []string{reply["source_addr"], reply["destination_addr"], reply["text"]}, []string{n.phone.Number[1:], "7000", plain})
	rx.call("enquire_link", nil)
	rx.call("unbind", nil)

	// One receipt waits for a bind and one message for the phone, when the node dies.
	testenv.Eventually(t, "the centre has stored the answers", func() bool {
		_, metrics := n.node.Call("GET", "/metrics", "")
		return strings.Contains(metrics, `outcome="delivered",type="message"} 1`) && strings.Contains(metrics, `outcome="delivered",type="receipt"} 2`)
	})
	first := tx.send("submit_sm", fields{"text": "before", "registered_delivery": "1"})
	n.expectText("before", 1, sms.CodingGSM7)
	testenv.Eventually(t, "it counts as delivered", func() bool { return tx.call("query_sm", fields{"message_id": first})["message_state"] == "2" })
	n.phone.Behave(lab.Behaviour{Unreachable: true})
	second := tx.send("submit_sm", fields{"text": "after", "registered_delivery": "1"})
	n.crash()
	n.expectText("after", 1, sms.CodingGSM7)
	trx := n.bindPerl("transceiver")
	trx.expectReceipt(first, "DELIVRD")
	trx.expectReceipt(second, "DELIVRD")

	n.node.Signal(syscall.SIGTERM)
	n.equal("the command of a draining node", trx.call("receive", nil)["cmd"], uint32(smpp.Unbind))
	n.equal("its exit status", n.node.Wait(), 0)
}

func TestTLSOnBothPortsAndTheSendCommand(t *testing.T) {
	authority := testpki.New(t)
	identity := authority.Issue("localhost")
	n := startNetwork(t, fmt.Sprintf("tls: {smpp: {cert: %s, key: %s}, smsc: {cert: %[1]s, key: %[2]s}}", identity.CertFile, identity.KeyFile))
	conn, err := tls.Dial("tcp", n.smpp, &tls.Config{RootCAs: authority.Pool, ServerName: "localhost"})
	n.must(err)
	defer conn.Close()
	bind, _ := smpp.PDU{Command: smpp.BindTransmitter, Sequence: 1, Body: &smpp.Bind{SystemID: testkannel.SystemID, Password: testkannel.Password}}.Append(nil)
	_, err = conn.Write(bind)
	n.must(err)
	answer := make([]byte, smpp.HeaderSize+len("sbiproxy\x00"))
	_, err = io.ReadFull(conn, answer)
	n.must(err)
	n.equal("the answer", fmt.Sprintf("%x", answer[4:12]), "8000000200000000")

	send := func(input string, args ...string) (string, int) {
		cmd := exec.Command(n.node.Binary, append([]string{"send", "-config", "sbiproxy.yaml"}, args...)...)
		cmd.Dir, cmd.Env, cmd.Stdin = n.node.Dir, []string{"SBIPROXY_SMSC_LISTEN=" + n.node.SMSC}, strings.NewReader(input)
		output, _ := cmd.CombinedOutput()
		return string(output), cmd.ProcessState.ExitCode()
	}
	expect := func(status int, want, input string, args ...string) {
		t.Helper()
		if output, got := send(input, args...); got != status || !strings.Contains(output, want) {
			t.Errorf("%v: got %d and %q, want %d and %q", args, got, output, status, want)
		}
	}
	expect(0, " delivered\n", "", "--to", n.phone.Number, "--wait", "hello", "world")
	n.expectText("hello world", 1, sms.CodingGSM7)
	expect(0, " queued\n", "Привет\n", "--to", n.phone.Number, "--flash")
	n.expectText("Привет", 1, 0x18)
	expect(1, "UNKNOWN_NUMBER", "", "--to", "+15559999999", "x")
	expect(1, "SENDER_NOT_ALLOWED", "", "--to", n.phone.Number, "--from", "8000", "x")
	expect(1, "wants the token", "", "--to", n.phone.Number, "--token", "wrong", "x")
	expect(1, "not as a service centre does", "", "--to", n.phone.Number, "--url", n.node.Admin, "x")
	expect(2, "--to is missing", "", "x")
	n.phone.Behave(lab.Behaviour{Unreachable: true})
	expect(1, " expired\n", "", "--to", n.phone.Number, "--wait", "--validity", "1s", "x")
	expect(1, "still queued", "", "--to", n.phone.Number, "--wait", "--timeout", "100ms", "x")
	n.node.Kill()
	expect(1, "no service centre answers", "", "--to", n.phone.Number, "x")
}
