package node

import (
	"net"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// consoleTap passes the applications' traffic to the console, which is mounted after the NFs have started.
type consoleTap struct{ n *Node }

func (t consoleTap) TapSMPP(client, server net.Addr, fromServer bool, pdu []byte) {
	if c := t.n.console.Load(); c != nil {
		c.Tap().TapSMPP(client, server, fromServer, pdu)
	}
}

func (t consoleTap) TapHTTP(client, server net.Addr, arrived time.Time, req, resp *sbi.Message) {
	if c := t.n.console.Load(); c != nil {
		c.Tap().TapHTTP(client, server, arrived, req, resp)
	}
}
