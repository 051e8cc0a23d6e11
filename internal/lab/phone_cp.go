package lab

import (
	"bytes"
	"context"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

const (
	reservedTI      = 7
	retransmissions = 2 // TS 24.011 5.3.2.2 allows 1 to 3
)

// transaction is one CP transaction, run by one goroutine.
type transaction struct {
	phone *Phone
	ti    uint8
	// flag is the TI flag on what the phone sends: set if the network began.
	flag   bool
	header sbi.Header
	// rpdu began a terminated transaction, and shows a repeat for what it is.
	rpdu   []byte
	events chan sms.CP
}

// side is a phone's transactions in one direction.
type side struct {
	open *transaction
	// used has a bit for each of the last two TIs, whose CP-ACK may come late.
	used, last uint8
}

func (s *side) begin(t *transaction) {
	t.events = make(chan sms.CP, 8)
	s.open, s.used, s.last = t, 1<<t.ti|s.last, 1<<t.ti
}

func (s *side) end(t *transaction) {
	if s.open == t {
		s.open = nil
	}
}

func (t *transaction) send(ctx context.Context, m sms.CP) *sbi.Message {
	m.TI, m.TIFlag = t.ti, t.flag
	pdu, _ := m.Encode() // the TI is in range, and an RP message always fits
	return t.phone.lab.AMF.uplink(ctx, t.phone, pdu, t.header)
}

func (t *transaction) acknowledge(ctx context.Context) { t.send(ctx, sms.CP{Type: sms.CPAck}) }

// receive takes a CP message from the AMF, without blocking.
func (p *Phone) receive(pdu []byte, priority sbi.Priority) {
	m, err := sms.DecodeCP(pdu)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.behaviour.Silent || !sms.IsCP(pdu) || m.TI == reservedTI {
		return
	}
	s := &p.terminated
	if m.TIFlag {
		s = &p.originated
	}
	t := &transaction{phone: p, ti: m.TI, flag: !m.TIFlag, header: p.header()}
	answer := func(m sms.CP) { p.lab.spawn(func() { t.send(p.lab.ctx, m) }) }
	switch known := s.open != nil && s.open.ti == m.TI; {
	case err != nil:
		answer(sms.CP{Type: sms.CPError, Cause: sms.CPCause(causeOf(err))})
	case m.Type == sms.CPData && !m.TIFlag && (!known || !bytes.Equal(m.RPDU, s.open.rpdu)):
		if s.open != nil { // the new transaction implies the CP-ACK of the old (5.4)
			offer(s.open.events, sms.CP{Type: sms.CPAck})
		}
		t.rpdu = slices.Clone(m.RPDU)
		s.begin(t)
		p.lab.spawn(func() { p.terminate(p.lab.ctx, t, priority) })
	case known:
		if offer(s.open.events, m); !m.TIFlag && m.Type != sms.CPData {
			s.open = nil
		}
	case p.behaviour.Puppet && m.TIFlag:
		if m.Type == sms.CPData {
			answer(sms.CP{Type: sms.CPAck})
		}
	case m.Type == sms.CPAck && s.used&(1<<m.TI) == 0: // 9.2.2; anything else is ignored
		answer(sms.CP{Type: sms.CPError, Cause: sms.CPInvalidTI})
	}
}
