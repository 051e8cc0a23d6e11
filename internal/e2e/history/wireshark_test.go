package history_test

import (
	"encoding/binary"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/internal/app/node"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testshark"
)

// submitOverSMPP binds, and sends one message.
func (n *labNode) submitOverSMPP(to, text string) {
	conn, err := net.Dial("tcp", n.smpp)
	must(n.t, err)
	defer conn.Close()
	for _, p := range []smpp.PDU{
		{Command: smpp.BindTransmitter, Sequence: 1, Body: &smpp.Bind{SystemID: "alerts", Password: password, Version: 0x34}},
		{Command: smpp.SubmitSM, Sequence: 2, Body: &smpp.Message{
			Source: smpp.Address{Value: "7000"}, Destination: smpp.Address{TON: 1, NPI: 1, Value: to[1:]}, ShortMessage: []byte(text),
		}},
	} {
		pdu, err := p.Append(nil)
		must(n.t, err)
		_, err = conn.Write(pdu)
		must(n.t, err)
		var header struct{ Length, Command, Status, Sequence uint32 }
		if must(n.t, binary.Read(conn, binary.BigEndian, &header)); header.Status != 0 {
			n.t.Fatalf("%v got %+v", p.Command, header)
		}
		_, err = io.CopyN(io.Discard, conn, int64(header.Length-smpp.HeaderSize))
		must(n.t, err)
	}
}

// expectDissected runs tshark with an empty profile and no options.
func expectDissected(t *testing.T, file string, present, absent []string) {
	t.Helper()
	// Wireshark says this of any SIP message whose body has a zero octet.
	out := strings.ReplaceAll(testshark.Read(t, []byte(file), "-V"), "Expert Info (Warning/Undecoded): Trailing stray characters", "")
	for _, text := range present {
		if !strings.Contains(out, text) {
			t.Errorf("tshark does not show %q", text)
		}
	}
	for _, text := range append(absent, "hush", "Malformed", "Expert Info (Error", "Expert Info (Warn") {
		if i := strings.Index(out, text); i >= 0 {
			t.Errorf("tshark shows %q:\n%s", text, out[max(i-1500, 0):min(i+500, len(out))])
		}
	}
	if strings.Contains(file, "hush") {
		t.Error("the file has a credential")
	}
}

func TestWiresharkShowsEveryLayerAndNoCredential(t *testing.T) {
	testenv.Program(t, "tshark")
	n := startLab(t, node.Options{})
	n.admin("POST", "/api/capture", `{"seconds":600,"showText":true}`, 200)
	n.admin("POST", "/api/trace", `{"subscriber":"`+n.Carol.Number+`","showText":true}`, 200)

	arrives := func(phone *lab.Phone, send func()) {
		before := phone.Received()
		send()
		_, err := phone.Await(t.Context(), before+1)
		must(t, err)
	}
	arrives(n.Carol, func() { n.submitOverSMPP(n.Carol.Number, "by SMPP to IMS") })
	arrives(n.Bob, func() { n.submit(n.Bob.Number, "by HTTP to NAS", 202) })
	arrives(n.Bob, func() { must(t, n.Responder.SendText(t.Context(), n.Bob.Number, "from a phone")) })
	sbihttp.Dial(t, n.APIRoot().String()).ServeSBI(t.Context(), &sbi.Message{
		Method: "POST", Path: "/nudm-ueau/v1/msisdn-" + n.Carol.Number[1:] + "/x?access_token=hush", Body: []byte(`{"kausf":"hush","password":"hush"}`),
		Header: sbi.Header{{Name: "content-type", Value: sbi.MediaJSON}, {Name: "authorization", Value: "Bearer hush"}, {Name: "3gpp-sbi-client-credentials", Value: "hush"}},
	})
	n.admin("POST", "/api/capture/stop", "", 200)

	both := []string{
		"HyperText Transfer Protocol 2", "JavaScript Object Notation", "Session Initiation Protocol (MESSAGE)",
		"Operation: Submit_sm (", "Operation: Submit_sm - resp", "SMS text: by SMPP to IMS", "authorization: (hidden)",
	}
	expectDissected(t, n.admin("GET", "/api/capture/pcapng", "", 200),
		append(both, "SMS text: by HTTP to NAS", "SMS text: from a phone", "CP-DATA", "exported_pdu:gsm_a.dtap:gsm_a.rp:gsm_sms", "exported_pdu:gsm_a.rp:gsm_sms", "Operation: Bind_transmitter", "POST /v1/messages HTTP/1.1"), nil)
	expectDissected(t, n.admin("GET", "/api/trace/pcapng", "", 200), both, []string{"by HTTP to NAS", "from a phone"})
}

func TestContentNeedsConsentAndACaptureEndsAtItsSize(t *testing.T) {
	n := startLab(t, node.Options{})
	n.admin("POST", "/api/capture", `{}`, 400)
	n.admin("GET", "/api/capture/pcapng", "", 409)
	n.admin("POST", "/api/trace", `{"subscriber":"`+n.Bob.Number+`"}`, 200)
	n.admin("GET", "/api/trace/pcapng", "", 409)

	n.admin("POST", "/api/capture", `{"megabytes":1,"showText":true}`, 200)
	client := sbihttp.Dial(t, n.APIRoot().String())
	for range 30 {
		client.ServeSBI(t.Context(), &sbi.Message{Method: "POST", Path: "/npcf-x/v1/y", Body: make([]byte, 50_000)})
	}
	if status := n.admin("GET", "/api/capture", "", 200); !strings.Contains(status, `"active":false`) || !strings.Contains(status, `"full":true`) {
		t.Errorf("the capture is %s", status)
	}
	if size := len(n.admin("GET", "/api/capture/pcapng", "", 200)); size < 900_000 || size > 1<<20 {
		t.Errorf("the file has %d bytes", size)
	}
	n.admin("DELETE", "/api/capture", "", 204)
	n.admin("GET", "/api/capture/pcapng", "", 409)
}
