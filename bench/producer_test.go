package bench

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// startProducers starts n simulated producers in this process, and returns
// their addresses. They give every request the workload's answer, unread.
func startProducers(t testing.TB, w workload, n int) (addrs []string) {
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { listener.Close() })
		go acceptAll(listener, func(socket net.Conn) { produce(socket, w) })
		addrs = append(addrs, listener.Addr().String())
	}
	return addrs
}

func acceptAll(listener net.Listener, serve func(net.Conn)) {
	for {
		socket, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer socket.Close()
			serve(socket)
		}()
	}
}

func produce(socket net.Conn, w workload) {
	if _, err := io.ReadFull(socket, make([]byte, len(http2.ClientPreface))); err != nil {
		return
	}
	header := sbi.Header{{Name: ":status", Value: strconv.Itoa(w.status)}}
	if w.answer != "" {
		header.Add(sbi.HeaderContentType, sbi.MediaJSON)
		header.Add("content-length", strconv.Itoa(len(w.answer)))
	}
	head, body, conn := precode(header), []byte(w.answer), newWire(socket, "")
	_ = conn.read(func(h http2.FrameHeader, _ []byte) {
		switch {
		case !endsStream(h):
		case w.service == 0:
			conn.writeMessage(h.StreamID, head.next()[0], body)
		default:
			stream := h.StreamID
			time.AfterFunc(w.service, func() {
				conn.mu.Lock()
				defer conn.mu.Unlock()
				conn.writeMessage(stream, head.next()[0], body)
				conn.flush()
			})
		}
	})
}

// startNghttpds starts two nghttpd, which answer each subscriber's path with a
// file. They use TLS if there is a certificate.
func startNghttpds(t testing.TB, w workload, subscribers int, cert *benchCertificate) (addrs []string) {
	root := t.TempDir()
	answer := writeFile(t, "answer", w.answer)
	for i := range subscribers {
		file := filepath.Join(root, w.path(i))
		if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.Link(answer, file); err != nil {
			t.Fatal(err)
		}
	}
	for range 2 {
		addr := testnode.FreeAddress(t)
		host, port, _ := net.SplitHostPort(addr)
		args := []string{"--htdocs", root, "--address", host, "--max-concurrent-streams=1024", "--connection-window-bits=30", port}
		if cert == nil {
			args = append(args, "--no-tls")
		} else {
			args = append(args, cert.KeyFile, cert.CertFile)
		}
		startServer(t, command(t, loadCore, "nghttpd", args...), addr)
		addrs = append(addrs, addr)
	}
	return addrs
}
