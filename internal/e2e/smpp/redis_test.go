package smpp

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
)

// The command_ids of SMPP 3.4 5.1.2.1.
const (
	bindReceiver, bindTransmitter = 0x01, 0x02
	submitSM, deliverSM           = 0x04, 0x05
	response                      = 0x80000000
)

// rawClient is written from the specification, and uses nothing of codec/smpp.
type rawClient struct {
	t    *testing.T
	conn net.Conn
}

func bindRaw(t *testing.T, address string, command uint32, systemID string) rawClient {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(2 * time.Minute))
	c := rawClient{t, conn}
	c.write(command, 1, systemID+"\x00secret\x00\x00\x34\x00\x00\x00")
	c.read(command | response)
	return c
}

func (c rawClient) write(command, sequence uint32, body string) {
	header, _ := binary.Append(nil, binary.BigEndian, [4]uint32{uint32(16 + len(body)), command, 0, sequence})
	if _, err := c.conn.Write(append(header, body...)); err != nil {
		c.t.Fatal(err)
	}
}

// read expects a command with the status 0, and answers a deliver_sm.
func (c rawClient) read(command uint32) string {
	c.t.Helper()
	var header struct{ Length, Command, Status, Sequence uint32 }
	if err := binary.Read(c.conn, binary.BigEndian, &header); err != nil || header.Command != command || header.Status != 0 {
		c.t.Fatalf("got %x and %v, want the command %x", header, err, command)
	}
	body := make([]byte, header.Length-16)
	if _, err := io.ReadFull(c.conn, body); err != nil {
		c.t.Fatal(err)
	}
	if command == deliverSM {
		c.write(deliverSM|response, header.Sequence, "\x00")
	}
	return string(body)
}

func TestMessagesAndReceiptsCrossNodesOnRedis(t *testing.T) {
	t.Parallel()
	redis := testredis.Start(t)
	nodes, ports := []*testnode.Node{testnode.New(t), testnode.New(t)}, []string{testnode.FreeAddress(t), testnode.FreeAddress(t)}
	for i, node := range nodes {
		node.Configure(fmt.Sprintf(`store: %s
overload: {maxLag: 0s}
smsc:
  smpp: %s
  applications: [{id: sender, password: secret, numbers: ["7000"]}, {id: recipient, password: secret, numbers: ["8000"]}]
sets:
  - id: set1.sms-iwmscset.5gc.mnc001.mcc001
    nfType: SMS_IWMSC
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-00000000000%d, embedded: true}
      - {id: 5a7c1f0e-0000-4000-8000-00000000000%d, apiRoot: %q}
`, redis.URL(), ports[i], 1+i, 2-i, nodes[1-i].APIRoot()))
		node.Start()
	}
	tx := bindRaw(t, ports[0], bindTransmitter, "sender")
	receipts, messages := bindRaw(t, ports[1], bindReceiver, "sender"), bindRaw(t, ports[1], bindReceiver, "recipient")
	const count = 50
	var ids, receipted []string
	for i := range count {
		tx.write(submitSM, uint32(2+i), fmt.Sprintf("\x00\x00\x017000\x00\x00\x018000\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x02%02d", i))
	}
	for range count {
		ids = append(ids, strings.TrimSuffix(tx.read(submitSM|response), "\x00"))
	}
	for i := range count {
		if got := messages.read(deliverSM); !strings.HasSuffix(got, fmt.Sprintf("\x02%02d", i)) {
			t.Fatalf("message %d is %q", i, got)
		}
	}
	for range count {
		_, text, _ := strings.Cut(receipts.read(deliverSM), "id:")
		id, _, _ := strings.Cut(text, " ")
		receipted = append(receipted, id)
	}
	if slices.Sort(receipted); !slices.Equal(receipted, slices.Sorted(slices.Values(ids))) {
		t.Errorf("the receipts are for %v, and the responses gave %v", receipted, ids)
	}
}
