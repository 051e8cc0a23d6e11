//go:build unix

package ims_test

import (
	"encoding/binary"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testshark"
)

// wire relays UDP between the gateway and the CSCF, and records what the gateway sends.
type wire struct {
	t *testing.T
	// nextHop faces the gateway, and gateway faces the CSCF.
	nextHop, gateway net.PacketConn

	mu   sync.Mutex
	sent [][]byte
	// lost is not nil while the wire loses the first copy of each datagram, and doubles the others.
	lost map[string]bool
}

func newWire(t *testing.T, gateway, cscf string) *wire {
	w := &wire{t: t, nextHop: listenUDP(t), gateway: listenUDP(t)}
	go w.relay(w.nextHop, w.gateway, cscf)
	go w.relay(w.gateway, w.nextHop, gateway)
	return w
}

func listenUDP(t *testing.T) net.PacketConn {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func (w *wire) relay(in, out net.PacketConn, to string) {
	address, _ := net.ResolveUDPAddr("udp", to)
	for buffer := make([]byte, 1<<16); ; {
		n, _, err := in.ReadFrom(buffer)
		if err != nil {
			return
		}
		datagram, copies := slices.Clone(buffer[:n]), 1
		w.mu.Lock()
		if in == w.nextHop && !slices.ContainsFunc(w.sent, func(old []byte) bool { return slices.Equal(old, datagram) }) {
			w.sent = append(w.sent, datagram)
		}
		if w.lost != nil {
			if copies = 0; w.lost[string(datagram)] {
				copies = 2
			}
			w.lost[string(datagram)] = true
		}
		w.mu.Unlock()
		for range copies {
			_, _ = out.WriteTo(datagram, address) // the far end may be down
		}
	}
}

// spoil makes the wire lossy, and returns what mends it and counts the losses.
func (w *wire) spoil() (mend func() int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lost = map[string]bool{}
	return func() int {
		w.mu.Lock()
		defer w.mu.Unlock()
		defer func() { w.lost = nil }()
		return len(w.lost)
	}
}

// dissect returns a row of tshark's fields for each different datagram that the gateway has sent.
func (w *wire) dissect(fields ...string) (rows []map[string]string) {
	const rawIP, sipPort = 101, 5060
	be := binary.BigEndian
	capture := be.AppendUint32([]byte{0xa1, 0xb2, 0xc3, 0xd4, 0, 2, 0, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0}, rawIP)
	w.mu.Lock()
	for _, datagram := range w.sent {
		length := 20 + 8 + len(datagram)
		capture = be.AppendUint32(be.AppendUint32(append(capture, make([]byte, 8)...), uint32(length)), uint32(length))
		capture = append(be.AppendUint16(append(capture, 0x45, 0), uint16(length)), 0, 0, 0, 0, 64, 17, 0, 0, 127, 0, 0, 1, 127, 0, 0, 2)
		capture = be.AppendUint16(be.AppendUint16(be.AppendUint16(capture, sipPort), sipPort), uint16(length-20))
		capture = append(append(capture, 0, 0), datagram...)
	}
	w.mu.Unlock()
	args := []string{"-n", "-o", "gsm_sms.reassemble:FALSE", "-T", "fields"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	for line := range strings.Lines(testshark.Read(w.t, capture, args...)) {
		row := map[string]string{}
		for i, value := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			row[fields[i]] = value
		}
		rows = append(rows, row)
	}
	return rows
}
