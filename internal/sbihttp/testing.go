package sbihttp

import "github.com/sbiproxy/sbiproxy/codec/sbi"

// T is the part of testing.TB that Start and Dial need. It keeps package
// testing out of the binary.
type T interface {
	Helper()
	Cleanup(func())
	Fatal(args ...any)
}

// Start serves h on a free loopback port until the test ends.
func Start(t T, h sbi.Handler) *Server {
	t.Helper()
	s, err := Listen("127.0.0.1:0", h)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

// Dial returns a Client for apiRoot that is closed when the test ends.
func Dial(t T, apiRoot string) *Client {
	c := NewClient(apiRoot)
	t.Cleanup(c.Close)
	return c
}
