package capture

import (
	"bytes"
	"compress/gzip"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testshark"
)

func TestCredentialsAreMaskedAndTheRestIsNot(t *testing.T) {
	for text, want := range map[string]string{
		`{"access_token": "a\"b","token_type":"Bearer"}`:        `{"access_token": "****","token_type":"Bearer"}`,
		`{"kausf":"0a","xresStar":"1b","rand":"2c"}`:            `{"kausf":"**","xresStar":"**","rand":"2c"}`,
		`{"encPermanentKey":"0a","encOpcKey":"1b","ck":"2`:      `{"encPermanentKey":"**","encOpcKey":"**","ck":"*`,
		`grant_type=client_credentials&client_assertion=ab&a=1`: `grant_type=client_credentials&client_assertion=**&a=1`,
		`"https://me:pw@af.example/in?api_key=ab"`:              `"https://*****@af.example/in?api_key=**"`,
		`/scp-callback/v1/nf-status/ABC`:                        `/scp-callback/v1/nf-status/***`,
		`{"jwt":"eyJa.b.c","gpsi":"extid-a@b"}`:                 `{"jwt":"********","gpsi":"extid-a@b"}`,
		`{"notificationDestination":"https://af:1/T0/b?c=d"}`:   `{"notificationDestination":"https://af:1/********"}`,
		`/in?code=ab&auth=c&mcc-code=1`:                         `/in?code=**&auth=*&mcc-code=1`,
	} {
		if got := Mask(text); got != want {
			t.Errorf("%s becomes %s", text, got)
		}
	}
}

func TestMalformedBindLosesItsBody(t *testing.T) {
	bind, _ := (&smpp.PDU{Command: smpp.BindTransceiver, Sequence: 1, Body: &smpp.Bind{SystemID: "a", Password: "secret"}}).Append(nil)
	outbind := bytes.Clone(bind)
	outbind[7] = 0x0b
	for _, pdu := range [][]byte{bind, bind[:len(bind)-5], outbind} {
		if got := withoutPassword(pdu); bytes.Contains(got, []byte("secret")) || int(got[3]) != len(got) {
			t.Errorf("%q becomes %q", pdu, got)
		}
	}
}

func TestBufferKeepsItsBound(t *testing.T) {
	for _, ring := range []bool{false, true} {
		b := &Buffer{Limit: 10_000, Ring: ring}
		for i := range 100 {
			b.Add(Message{Exchange: uint64(i), Data: make([]byte, 700)})
		}
		if n, size, full := b.Usage(); n != 10 || size > b.Limit || !full || (b.Messages()[0].Exchange == 90) != ring {
			t.Errorf("ring %v: %d messages, %d bytes, full %v", ring, n, size, full)
		}
	}
}

func TestWiresharkReadsUnusualExchanges(t *testing.T) {
	var zipped, file bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = w.Write([]byte(`{"access_token":"hush","inflated":true}`))
	w.Close()
	asJSON := sbi.Field{Name: "content-type", Value: sbi.MediaJSON}
	var messages []Message
	for i, m := range []*sbi.Message{
		{Status: 200}, // its request was not captured
		{Method: "POST", Path: "/large", Header: sbi.Header{asJSON, {Name: "x-long", Value: strings.Repeat("~", 20_000)}}, Body: []byte(`{"large":"` + strings.Repeat("x", 200_000) + `"}`)},
		{Status: 200, Header: sbi.Header{asJSON, {Name: "content-encoding", Value: "gzip"}}, Body: zipped.Bytes()},
		{Method: "GET", Path: "/silent"},
		nil,
	} {
		messages = append(messages, Message{Time: time.Unix(1e9, int64(i)), Client: "::1", Server: "udm.example:7777", FromServer: i%2 == 0, Exchange: uint64(i+1) / 2, HTTP: m})
	}
	if err := Write(&file, messages); err != nil {
		t.Fatal(err)
	}
	out := testshark.Read(t, file.Bytes(), "-V")
	for text, wanted := range map[string]bool{"Key: large": true, "Key: inflated": true, "RST_STREAM": true, "hush": false, "Malformed": false, "Expert Info (Warn": false} {
		if strings.Contains(out, text) != wanted {
			t.Errorf("%q should be there: %v", text, wanted)
		}
	}
}
