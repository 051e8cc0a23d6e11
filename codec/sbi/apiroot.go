package sbi

import (
	"errors"
	"net/netip"
	"strings"
)

// APIRoot is a scheme, an authority and an optional prefix (TS 29.501 4.4.1).
// Parsed values that name the same place are equal.
type APIRoot struct {
	// Scheme is "http" or "https".
	Scheme string
	// Authority is in lower case and leaves out the scheme's default port.
	Authority string
	// Prefix is empty, or starts with "/" and does not end with one.
	Prefix string
}

var (
	errScheme    = errors.New("it must start with http:// or https://")
	errAuthority = errors.New("it needs a host name or address, with an optional port from 1 to 65535")
	errPrefix    = errors.New("it may not have a query, a fragment, spaces or control characters")
)

// ParseAPIRoot reads an apiRoot. A trailing slash is ignored.
func ParseAPIRoot(s string) (APIRoot, error) {
	root, path, err := SplitURI(s)
	if err != nil {
		return APIRoot{}, err
	}
	if strings.IndexByte(path, '?') >= 0 || strings.IndexByte(s, '#') >= 0 {
		return APIRoot{}, errPrefix
	}
	root.Prefix = strings.TrimRight(path, "/")
	return root, nil
}

// SplitURI separates an absolute URI into its origin, as an APIRoot with no
// prefix, and its request target.
func SplitURI(uri string) (origin APIRoot, target string, err error) {
	scheme, rest, _ := strings.Cut(trimSpace(uri), "://")
	origin.Scheme = strings.ToLower(scheme)
	if origin.Scheme != "http" && origin.Scheme != "https" {
		return APIRoot{}, "", errScheme
	}
	end := 0
	for end < len(rest) && rest[end] != '/' && rest[end] != '?' && rest[end] != '#' {
		end++
	}
	authority := rest[:end]
	switch target, _, _ = strings.Cut(rest[end:], "#"); {
	case target == "":
		target = "/"
	case target[0] == '?':
		target = "/" + target
	}
	for i := range len(target) {
		if target[i] <= ' ' || target[i] == 0x7f {
			return APIRoot{}, "", errPrefix
		}
	}
	if !validAuthority(authority) {
		return APIRoot{}, "", errAuthority
	}
	origin.Authority = strings.TrimSuffix(strings.ToLower(authority), origin.defaultPort())
	return origin, target, nil
}

func splitAuthority(authority string) (host, port string, hasPort bool) {
	if i := strings.LastIndexByte(authority, ':'); i > strings.LastIndexByte(authority, ']') {
		return authority[:i], authority[i+1:], true
	}
	return authority, "", false
}

func validAuthority(authority string) bool {
	host, port, hasPort := splitAuthority(authority)
	if n, ok := parseDigits(port, 5); hasPort && (!ok || n == 0 || n > 65535) {
		return false
	}
	if len(host) > 2 && host[0] == '[' && host[len(host)-1] == ']' {
		addr, err := netip.ParseAddr(host[1 : len(host)-1])
		return err == nil && addr.Is6() && addr.Zone() == ""
	}
	for i := range len(host) {
		c := host[i]
		if letter := c | 0x20; (letter < 'a' || letter > 'z') && (c < '0' || c > '9') && c != '.' && c != '-' && c != '_' {
			return false
		}
	}
	return host != "" && len(host) <= 254
}

func (r APIRoot) defaultPort() string {
	if r.Scheme == "https" {
		return ":443"
	}
	return ":80"
}

// Host returns the name or address, without port or brackets.
func (r APIRoot) Host() string {
	host, _, _ := splitAuthority(r.Authority)
	return strings.Trim(host, "[]")
}

// HostPort returns the address to dial.
func (r APIRoot) HostPort() string {
	if _, _, hasPort := splitAuthority(r.Authority); hasPort {
		return r.Authority
	}
	return r.Authority + r.defaultPort()
}

func (r APIRoot) String() string { return r.Scheme + "://" + r.Authority + r.Prefix }

// NewRequest returns a request for an absolute URI, such as a callback, in the
// form that the proxy takes: the origin goes in 3gpp-Sbi-Target-apiRoot.
func NewRequest(method, uri string) (*Message, error) {
	origin, target, err := SplitURI(uri)
	if err != nil {
		return nil, err
	}
	return &Message{Method: method, Path: target, Header: Header{{HeaderTargetAPIRoot, origin.String()}}}, nil
}
