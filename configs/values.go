package configs

import (
	"fmt"
	"math"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/sbiproxy/sbiproxy/configs/internal/suggest"
)

const masked = "********"

// Secret is a value that is masked wherever it is printed. Convert it to a
// string to use it. Its environment variable has a twin, ending in _FILE, that
// names a file to read it from.
type Secret string

func (s Secret) String() string {
	if s == "" {
		return ""
	}
	return masked
}

// Size is a number of bytes, written as 4096, 64KiB or 4MiB.
type Size int64

const (
	kib Size = 1 << 10
	mib Size = 1 << 20
	gib Size = 1 << 30
)

var sizeUnits = map[string]Size{
	"": 1, "b": 1, "kib": kib, "mib": mib, "gib": gib, "ki": kib, "mi": mib, "gi": gib, "kb": 1e3, "mb": 1e6, "gb": 1e9,
}

var sizeSyntax = regexp.MustCompile(`^(\d+(?:\.\d+)?) *([a-z]*)$`)

// UnmarshalText reads a size. KB, MB and GB are powers of 1000.
func (s *Size) UnmarshalText(text []byte) error {
	if parts := sizeSyntax.FindStringSubmatch(strings.ToLower(string(text))); parts != nil {
		number, _ := strconv.ParseFloat(parts[1], 64)
		unit, known := sizeUnits[parts[2]]
		if bytes := number * float64(unit); known && bytes < 1<<53 && (unit > 1 || bytes == math.Trunc(bytes)) {
			*s = Size(math.Round(bytes))
			return nil
		}
	}
	return fmt.Errorf("%q is not a size; write bytes, or a number with KiB, MiB or GiB, such as 4MiB", text)
}

func (s Size) String() string {
	switch {
	case s == 0:
	case s%gib == 0:
		return fmt.Sprintf("%dGiB", s/gib)
	case s%mib == 0:
		return fmt.Sprintf("%dMiB", s/mib)
	case s%kib == 0:
		return fmt.Sprintf("%dKiB", s/kib)
	}
	return strconv.FormatInt(int64(s), 10)
}

// Address is a host and port to listen on. With no host it means every
// interface, and with port 0 any free port.
type Address string

// UnmarshalText reads an address.
func (a *Address) UnmarshalText(text []byte) error {
	value := string(text)
	if isDigits(value) {
		return fmt.Errorf("%s is only a port; write 127.0.0.1:%[1]s for this machine, or 0.0.0.0:%[1]s for every interface", value)
	}
	if strings.Contains(value, "://") {
		return fmt.Errorf("%q is a URL; write only HOST:PORT, such as 127.0.0.1:7777", value)
	}
	host, port, err := net.SplitHostPort(value)
	number, portErr := strconv.ParseUint(port, 10, 16)
	_, ipErr := netip.ParseAddr(host)
	isName := isHostName(host) && !isDigits(strings.ReplaceAll(host, ".", ""))
	if err != nil || portErr != nil || host != "" && ipErr != nil && !isName {
		return fmt.Errorf("%q is not an address; write HOST:PORT with a port up to 65535, such as 127.0.0.1:7777 or \"[::1]:7777\"", value)
	}
	*a = Address(net.JoinHostPort(strings.ToLower(host), strconv.FormatUint(number, 10)))
	return nil
}

// Host returns the name or IP address, without brackets.
func (a Address) Host() string {
	host, _, _ := net.SplitHostPort(string(a))
	return host
}

// Port returns the port.
func (a Address) Port() int {
	_, port, _ := net.SplitHostPort(string(a))
	number, _ := strconv.Atoi(port)
	return number
}

// loopback reports whether only this machine can reach the address.
func (a Address) loopback() bool { return isLoopback(a.Host()) }

func isLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return host == "localhost" || ip.IsLoopback()
}

func (a Address) wildcard() bool {
	ip, err := netip.ParseAddr(a.Host())
	return a.Host() == "" || err == nil && ip.IsUnspecified()
}

// collides reports whether a and b cannot both be listened on.
func (a Address) collides(b Address) bool {
	return a.Port() != 0 && a.Port() == b.Port() && (a.Host() == b.Host() || a.wildcard() || b.wildcard())
}

// UUID is an NF instance ID, in lower case.
type UUID string

var uuidSyntax = regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

// UnmarshalText reads a UUID in either case, with or without braces.
func (u *UUID) UnmarshalText(text []byte) error {
	value := strings.TrimPrefix(strings.Trim(strings.ToLower(string(text)), "{}"), "urn:uuid:")
	if !uuidSyntax.MatchString(value) {
		return fmt.Errorf("%q is not a UUID; write 8-4-4-4-12 hex digits, as from `uuidgen`", text)
	}
	*u = UUID(value)
	return nil
}

var hostNameSyntax = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*$`)

func isHostName(s string) bool { return len(s) <= 253 && hostNameSyntax.MatchString(s) }

// oneOf stores the choice that text names, in either case.
func oneOf[T ~string](into *T, text []byte, choices ...T) error {
	for _, choice := range choices {
		if strings.EqualFold(string(text), string(choice)) {
			*into = choice
			return nil
		}
	}
	if near, ok := suggest.Nearest(string(text), choices); ok {
		return fmt.Errorf("%q is not one of %s; did you mean %s?", text, suggest.List(choices), near)
	}
	return fmt.Errorf("%q is not a choice; write one of %s", text, suggest.List(choices))
}
