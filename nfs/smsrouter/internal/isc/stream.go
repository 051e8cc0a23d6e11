package isc

import (
	"net"

	"github.com/emiago/sipgo/sip"
)

// sipgo discards a read that holds only zeros, even amid a message, and a binary body
// may well end in a segment of them. So a paddedConn puts one other byte before each
// read, and unpad, which sipgo calls after that check, takes it off again.

type paddedConn struct{ net.Conn }

// paddedAddr is how unpad knows a paddedConn.
type paddedAddr struct{ net.Addr }

func (c paddedConn) LocalAddr() net.Addr { return paddedAddr{c.Conn.LocalAddr()} }

func (c paddedConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b[1:])
	if n == 0 {
		return 0, err
	}
	b[0] = 1
	return n + 1, err
}

func unpad(from sip.TransportReadProps, data []byte) ([]byte, error) {
	if _, padded := from.LocalAddr.(paddedAddr); padded {
		data = data[1:]
	}
	return data, nil
}
