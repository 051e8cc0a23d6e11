package node_test

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// Some phones cut a text in the middle of a character. Decoding each segment on
// its own would turn both halves into U+FFFD.
func TestASurrogatePairSplitOverTwoSegmentsCrossesUnchanged(t *testing.T) {
	t.Parallel()
	l := lab.New(lab.Options{})
	t.Cleanup(l.Close)
	const sender = "imsi-001019999999999"
	var mu sync.Mutex
	var transfers string
	transferred := func(part string) bool {
		mu.Lock()
		defer mu.Unlock()
		return strings.Contains(transfers, part)
	}
	amf := sbihttp.Start(t, sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		mu.Lock()
		transfers += string(req.Body)
		mu.Unlock()
		if !strings.Contains(req.Path, sender) {
			return l.AMF.ServeSBI(ctx, req)
		}
		resp := smsRequest("", "", `{"cause":"N1_N2_TRANSFER_INITIATED"}`)
		resp.Status = http.StatusOK
		return resp
	}))
	n := testnode.Start(t, noShedding+"embed: [SMSF, SMS_IWMSC]\nsets:\n"+lab.SetEntry("AMF", lab.AMFID, "apiRoot: "+amf.APIRoot()))
	node := sbihttp.Dial(t, n.APIRoot())
	l.Connect(node)
	recipient := activePhone(t, l, 1) // +15550000001
	send := func(req *sbi.Message) {
		if resp := node.ServeSBI(t.Context(), req); !resp.Succeeded() {
			t.Fatalf("%s: %d %s", req.Path, resp.Status, resp.Body)
		}
	}
	send(activation(sender, lab.AMFID, `,"gpsi":"msisdn-15550199999"`))

	// Each is a length, a concatenation header and two UCS-2 units.
	segments := []string{"\x0a\x05\x00\x03\x2a\x02\x01" + "\x00a\xd8\x3d", "\x0a\x05\x00\x03\x2a\x02\x02" + "\xdc\x4b\x00b"}
	for i, userData := range segments {
		reference := string(rune(i + 1))
		tpdu := "\x41" + reference + "\x0b\x91\x51\x55\x00\x00\x00\xf1\x00\x08" + userData
		rpdu := "\x00" + reference + "\x00\x03\x91\x51\x55" + string(rune(len(tpdu))) + tpdu
		contentType, body := multipart.Write([]byte(`{"smsRecordId":"1","smsPayload":{"contentId":"sms"}}`),
			multipart.Binary{ContentType: sbi.MediaSMS, ContentID: "sms", Data: append([]byte{byte(i)<<4 | 0x09, 0x01, byte(len(rpdu))}, rpdu...)})
		send(&sbi.Message{Method: "POST", Path: sbi.OpUplinkSMS.Path(sender), Header: sbi.Header{{Name: sbi.HeaderContentType, Value: contentType}}, Body: body})
		testenv.Eventually(t, "the recipient is sent the same user data, and the sender its report", func() bool {
			return transferred(userData+"\r\n--") && transferred("\r\n\r\n"+string([]byte{byte(i)<<4 | 0x89, 0x01}))
		})
	}
	awaitText(t, recipient, 1, "a👋b")
}
