package soak

import (
	"encoding/binary"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// bindTraffic is that of an SMPP client whose binds are short, and often end badly.
type bindTraffic struct {
	*phoneTraffic
	address           string
	turns, deliveries atomic.Int64
}

// ending is how a bind ends.
type ending string

const (
	unbinds  ending = "SMPP bind ended by unbind"
	hangsUp  ending = "SMPP bind closed with a deliver_sm unanswered"
	breaksUp ending = "SMPP bind closed amid a PDU, with submissions unanswered"
)

func newBindTraffic(p *phoneTraffic) *bindTraffic {
	return &bindTraffic{phoneTraffic: p, address: testnode.FreeAddress(p)}
}

func (b *bindTraffic) activities() (all []activity) {
	for _, end := range []ending{unbinds, hangsUp, breaksUp} {
		all = append(all, activity{300 * time.Millisecond, func() { b.bind(2, end) }})
	}
	return all
}

func (b *bindTraffic) expected() []string {
	return []string{
		"SMPP to NAS: delivered", "SMPP to IMS: delivered", "NAS to SMPP: delivered", "IMS to SMPP: delivered",
		string(unbinds), string(hangsUp), string(breaksUp),
	}
}

// bind submits some messages, and takes what comes until it has stayed long enough.
func (b *bindTraffic) bind(submissions int, end ending) {
	conn, err := net.Dial("tcp", b.address)
	if err != nil {
		b.Error(err)
		return
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	write := func(p smpp.PDU) {
		octets, _ := p.Append(nil)
		_, _ = conn.Write(octets) // the next read fails too
	}
	write(smpp.PDU{Command: smpp.BindTransceiver, Sequence: 1, Body: &smpp.Bind{SystemID: smppNumber, Password: smppNumber, Version: smpp.Version34}})
	sent := map[uint32]*entry{}
	for i := range uint32(submissions) {
		to, protocol := b.recipient(int(b.turns.Add(1)))
		sent[2+i] = b.add("SMPP to "+protocol, smppNumber, to, false)
		write(smpp.PDU{Command: smpp.SubmitSM, Sequence: 2 + i, Body: &smpp.Message{
			Destination: smpp.Address{TON: 1, NPI: 1, Value: to[1:]}, RegisteredDelivery: 1, ShortMessage: []byte(sent[2+i].text)}})
	}
	if end == breaksUp {
		_, _ = conn.Write([]byte{0, 0, 1, 0, 0, 0})
		b.count("%s", end)
		return
	}
	defer time.AfterFunc(100*time.Millisecond, func() { write(smpp.PDU{Command: smpp.Unbind, Sequence: 100}) }).Stop()
	for {
		p, err := readPDU(conn)
		switch {
		case err != nil:
			b.Errorf("reading from a bind: %v", err)
			return
		case p.Command == smpp.UnbindResp:
			b.count("%s", unbinds)
			return
		case p.Command == smpp.DeliverSM && end == hangsUp:
			b.count("%s", end)
			return
		case p.Command == smpp.DeliverSM && b.deliveries.Add(1)%101 == 0:
			write(p.Response(smpp.StatusReceiverTemporaryError))
		case p.Command == smpp.DeliverSM:
			b.note(p)
			write(p.Response(smpp.StatusOK))
		case p.Status != smpp.StatusOK:
			b.count("%v with %v", p.Command, p.Status)
		case p.Command == smpp.SubmitSMResp:
			b.acknowledge(sent[p.Sequence], p.Body.(*smpp.MessageResult).MessageID)
		}
	}
}

func readPDU(r io.Reader) (smpp.PDU, error) {
	octets := make([]byte, 1024)
	_, err := io.ReadFull(r, octets[:4])
	if length := min(binary.BigEndian.Uint32(octets), 1024); err == nil {
		if _, err = io.ReadFull(r, octets[4:length]); err == nil {
			return smpp.Decode(octets[:length])
		}
	}
	return smpp.PDU{}, err
}

func (b *bindTraffic) note(p smpp.PDU) {
	m := p.Body.(*smpp.Message)
	id, isReceipt := p.TLV(smpp.TagReceiptedMessageID)
	if !isReceipt {
		b.arrived("+"+m.Source.Value, m.Destination.Value, string(m.ShortMessage), "")
		return
	}
	status := string(m.ShortMessage)
	if strings.Contains(status, "stat:DELIVRD") {
		status = "delivered"
	}
	b.finished(strings.TrimSuffix(string(id), "\x00"), status)
}

func (b *bindTraffic) audit() { b.settle(func() { b.bind(0, unbinds) }, "SMPP") }
