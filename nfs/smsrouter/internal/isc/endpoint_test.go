package isc

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/zap"
)

// wildcard is a loopback socket that says it listens on every interface.
type wildcard struct{ net.PacketConn }

func (w wildcard) LocalAddr() net.Addr {
	return &net.UDPAddr{IP: net.IPv6unspecified, Port: w.PacketConn.LocalAddr().(*net.UDPAddr).Port}
}

func TestWildcardPortNamesTheInterfaceThatReachesTheCSCF(t *testing.T) {
	cscf, err1 := net.ListenPacket("udp", "127.0.0.1:0")
	own, err2 := net.ListenPacket("udp", "127.0.0.1:0")
	listener, err3 := net.Listen("tcp", "127.0.0.1:0")
	if err := errors.Join(err1, err2, err3); err != nil {
		t.Fatal(err)
	}
	defer cscf.Close()
	e := New(Options{Packets: wildcard{own}, Listener: listener, NextHop: cscf.LocalAddr().String(), Logger: zap.NewNop()})
	e.Start(nil)
	defer e.Close()

	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() {
		_, err := e.Do(ctx, Outgoing{Method: sip.SUBSCRIBE, From: "sip:a", To: "tel:+1", CallID: "c", Contact: true})
		ended <- err
	}()
	buffer := make([]byte, 2048)
	_ = cscf.SetReadDeadline(time.Now().Add(30 * time.Second))
	n, from, err := cscf.ReadFrom(buffer)
	cancel()
	if err := <-ended; !errors.Is(err, ErrNoResponse) {
		t.Errorf("the request ended with %v", err)
	}
	address := own.LocalAddr().String()
	for _, want := range []string{"SUBSCRIBE tel:+1 SIP/2.0\r\n", "Via: SIP/2.0/UDP " + address + ";", "Contact: <sip:" + address + ">"} {
		if err != nil || from.String() != address || !strings.Contains(string(buffer[:n]), want) {
			t.Errorf("%q from %v lacks %q: %v", buffer[:n], from, want, err)
		}
	}
}
