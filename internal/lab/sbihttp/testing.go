package sbihttp

import (
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testport"
)

// Start serves h until the test ends. Its loopback port stays reserved after
// Close, so that no other server answers there.
func Start(t testport.T, h sbi.Handler) *Server {
	t.Helper()
	s := Serve(testport.Listen(t), h)
	t.Cleanup(s.Close)
	return s
}

// Dial returns a Client for apiRoot that is closed when the test ends.
func Dial(t testport.T, apiRoot string) *Client {
	c := NewClient(apiRoot)
	t.Cleanup(c.Close)
	return c
}
