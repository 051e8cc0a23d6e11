// Package sbihttp joins sbi.Handler to net/http, over cleartext HTTP/2 with
// prior knowledge. The lab's peers and the tests use it, so that the proxy's
// own HTTP/2 layer always talks to one that we did not write.
package sbihttp

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// MaxBody bounds every body that this package reads. It is above the proxy's
// default limit, so that a test meets that one first.
const MaxBody = 16 << 20

var errBodyTooLarge = errors.New("the body is larger than 16 MiB")

func readBody(r io.Reader) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(r, MaxBody+1))
	if len(body) > MaxBody {
		return nil, errBodyTooLarge
	}
	return body, err
}

// headerOf sorts by name, since net/http keeps only the order of repeats. It
// drops content-length, which goes stale when a message is sent on changed.
func headerOf(h http.Header) sbi.Header {
	header := make(sbi.Header, 0, len(h))
	for _, name := range slices.Sorted(maps.Keys(h)) {
		if name == "Content-Length" {
			continue
		}
		for _, value := range h[name] {
			header.Add(strings.ToLower(name), value)
		}
	}
	return header
}

// copyHeader also keeps net/http from inventing the headers named in withheld.
func copyHeader(to http.Header, from sbi.Header, withheld ...string) {
	for _, name := range withheld {
		to[name] = nil
	}
	for _, f := range from {
		if f.Name != "content-length" {
			to.Add(f.Name, f.Value)
		}
	}
}
