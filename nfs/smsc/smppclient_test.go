package smsc_test

import (
	"encoding/binary"
	"io"
	"net"
	"slices"
	"sync"
	"testing/synctest"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
)

// esme is an SMPP client that does only what a test tells it to. Real clients are
// tried in internal/e2e/smpp.
type esme struct {
	*world
	conn     net.Conn
	sequence uint32

	mu       sync.Mutex
	received []smpp.PDU
	closed   bool
	// reading is closed while the client reads.
	reading chan struct{}
}

func (w *world) connect() *esme {
	conn, err := w.network.Dial(w.Context(), w.options.Applications.SMPP.Addr().String())
	w.must(err)
	c := &esme{world: w, conn: conn, reading: make(chan struct{})}
	close(c.reading)
	w.Cleanup(func() { conn.Close() })
	go func() {
		for !c.closed {
			b := make([]byte, 4)
			_, err := io.ReadFull(conn, b)
			c.mu.Lock()
			reading := c.reading
			c.mu.Unlock()
			select {
			case <-reading:
			case <-w.Context().Done():
			}
			var p smpp.PDU
			if err == nil {
				b = append(b, make([]byte, binary.BigEndian.Uint32(b)-4)...)
				if _, err = io.ReadFull(conn, b[4:]); err == nil {
					p, err = smpp.Decode(b)
				}
			}
			c.mu.Lock()
			if c.closed = err != nil; !c.closed {
				c.received = append(c.received, p)
			}
			c.mu.Unlock()
		}
	}()
	return c
}

// stopReading takes effect within the next PDU.
func (c *esme) stopReading() (resume func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reading = make(chan struct{})
	return func() { close(c.reading) }
}

func (w *world) bind(command smpp.Command) *esme {
	w.Helper()
	c := w.connect()
	c.expect(smpp.StatusOK, command, &smpp.Bind{SystemID: "alerts", Password: "secret", Version: smpp.Version34})
	return c
}

func (c *esme) encode(command smpp.Command, body smpp.Body, tlvs ...smpp.TLV) []byte {
	c.sequence++
	b, err := smpp.PDU{Command: command, Sequence: c.sequence, Body: body, TLVs: tlvs}.Append(nil)
	c.must(err)
	return b
}

func (c *esme) write(b []byte) { _, _ = c.conn.Write(b) } // the server may close in the middle

// take removes and returns what has come with one of some commands.
func (c *esme) take(commands ...smpp.Command) (taken []smpp.PDU) {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.received = slices.DeleteFunc(c.received, func(p smpp.PDU) bool {
		if slices.Contains(commands, p.Command) {
			taken = append(taken, p)
		}
		return slices.Contains(commands, p.Command)
	})
	return taken
}

func (c *esme) isClosed() bool {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.closed
}

// expect sends a request, and returns its response.
func (c *esme) expect(status smpp.Status, command smpp.Command, body smpp.Body, tlvs ...smpp.TLV) smpp.PDU {
	c.Helper()
	c.write(c.encode(command, body, tlvs...))
	got := c.take(command | smpp.GenericNack)
	if len(got) != 1 || got[0].Status != status || got[0].Sequence != c.sequence || status != smpp.StatusOK && got[0].Body != nil {
		c.Fatalf("%v %+v: got %+v, want %v", command, body, got, status)
	}
	return got[0]
}

// sm is a message to Ann.
func sm(text string, changes ...func(*smpp.Message)) *smpp.Message {
	m := &smpp.Message{Source: smpp.Address{TON: 2, NPI: 1, Value: "7000"}, Destination: smpp.Address{TON: 1, NPI: 1, Value: annNumber[1:]}, ShortMessage: []byte(text)}
	for _, change := range changes {
		change(m)
	}
	return m
}

func withReceipt(m *smpp.Message) { m.RegisteredDelivery = 1 }
func withUDH(m *smpp.Message)     { m.ESMClass |= smpp.ESMHeader }
func forBen(m *smpp.Message)      { m.Destination.Value = benNumber[1:] }

func coded(dataCoding uint8) func(*smpp.Message) {
	return func(m *smpp.Message) { m.DataCoding = dataCoding }
}

func tlv(tag smpp.Tag, value string) smpp.TLV { return smpp.TLV{Tag: tag, Value: []byte(value)} }

func (c *esme) submit(m *smpp.Message, tlvs ...smpp.TLV) (id string) {
	c.Helper()
	return c.expect(smpp.StatusOK, smpp.SubmitSM, m, tlvs...).Body.(*smpp.MessageResult).MessageID
}

func (c *esme) answer(status smpp.Status, requests ...smpp.PDU) {
	for _, p := range requests {
		b, err := p.Response(status).Append(nil)
		c.must(err)
		c.write(b)
	}
	synctest.Wait()
}

// accept takes and answers deliver_sm until no more come at once.
func (c *esme) accept() (all []smpp.PDU) {
	for got := c.take(smpp.DeliverSM); len(got) > 0; got = c.take(smpp.DeliverSM) {
		c.answer(smpp.StatusOK, got...)
		all = append(all, got...)
	}
	return all
}

func contents(pdus []smpp.PDU) (all []string) {
	for _, p := range pdus {
		payload, _ := p.TLV(smpp.TagMessagePayload)
		all = append(all, string(p.Body.(*smpp.Message).ShortMessage)+string(payload))
	}
	return all
}

// receipts returns the ID and the state in each one's TLVs.
func receipts(pdus []smpp.PDU) (all []string) {
	for _, p := range pdus {
		id, _ := p.TLV(smpp.TagReceiptedMessageID)
		state, _ := p.TLV(smpp.TagMessageState)
		all = append(all, string(id[:len(id)-1])+" "+smpp.State(state[0]).String())
	}
	return all
}
