package smpp

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"sync/atomic"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testkannel"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// network is the real binary, on a folder, with the lab's AMF and one phone.
type network struct {
	*testing.T
	node  *testnode.Node
	smpp  string
	phone *lab.Phone
	// coding is that of the last SMS-DELIVER at the AMF.
	coding atomic.Uint32
	read   int
}

func startNetwork(t *testing.T, settings string) *network {
	t.Parallel()
	l := lab.New(lab.Options{})
	t.Cleanup(l.Close)
	n := &network{T: t, node: testnode.New(t), smpp: testnode.FreeAddress(t), phone: l.AddPhone(lab.Numbered(1))}
	amf, err := l.Serve(sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		n.noteCoding(req)
		return l.AMF.ServeSBI(ctx, req)
	}))
	n.must(err)
	n.node.Configure(fmt.Sprintf(`%s
overload: {maxLag: 0s}
embed: [SMSF, SMS_IWMSC]
smsc:
  smpp: %s
  retry: 200ms
  maxRetry: 200ms
  applications: [{id: %s, password: %s, token: a-token, numbers: ["7000"]}]
sets:
%s`, settings, n.smpp, testkannel.SystemID, testkannel.Password, lab.SetEntry(sbi.NFTypeAMF, lab.AMFID, "apiRoot: "+amf)))
	n.node.Start()
	l.Connect(sbihttp.Dial(t, n.node.APIRoot()))
	n.must(n.phone.Activate(t.Context()))
	return n
}

func (n *network) noteCoding(req *sbi.Message) {
	_, parameters, _ := mime.ParseMediaType(req.Header.Get(sbi.HeaderContentType))
	parts := multipart.NewReader(bytes.NewReader(req.Body), parameters["boundary"])
	for part, err := parts.NextPart(); err == nil; part, err = parts.NextPart() {
		octets, _ := io.ReadAll(part)
		cp, _ := sms.DecodeCP(octets)
		rp, _ := sms.DecodeRP(cp.RPDU)
		if tpdu, _ := rp.DecodeTPDU(); tpdu != nil {
			if deliver, ok := tpdu.(*sms.Deliver); ok {
				n.coding.Store(uint32(deliver.UserData.Coding))
			}
		}
	}
}

func (n *network) must(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

func (n *network) equal(what string, got, want any) {
	n.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		n.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// expectText waits for the phone's next message.
func (n *network) expectText(text string, segments int, coding sms.Coding) {
	n.Helper()
	testenv.Eventually(n, fmt.Sprintf("the phone has %.20q", text), func() bool { return len(n.phone.Inbox()) > n.read })
	got := n.phone.Inbox()[n.read]
	n.read++
	n.equal("the phone's message", []any{got.From, got.Text, got.Segments, n.coding.Load()}, []any{"7000", text, segments, coding})
}

// crash is kill -9 and a start, after which the phone can be reached.
func (n *network) crash() {
	n.node.Kill()
	n.phone.Behave(lab.Behaviour{})
	n.node.Start()
}
