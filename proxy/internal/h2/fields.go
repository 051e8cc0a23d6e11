package h2

import (
	"math"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	noLength      = -1
	noHeaderLimit = math.MaxUint32
	fieldOverhead = 32 // RFC 9113 6.5.2
)

// kind is what a field means to the transport.
type kind uint8

const (
	kindMethod kind = iota
	kindScheme
	kindAuthority
	kindPath
	kindStatus
	kindPlain
	kindLength
	kindHost
	kindTE
	kindExpect
	kindBadName
	kindBadValue
)

// kindOfName checks a field name (RFC 9113 8.2.1, 8.2.2, 8.3).
func kindOfName(name string) kind {
	switch name {
	case ":method":
		return kindMethod
	case ":scheme":
		return kindScheme
	case ":authority":
		return kindAuthority
	case ":path":
		return kindPath
	case ":status":
		return kindStatus
	case "content-length":
		return kindLength
	case "host":
		return kindHost
	case "te":
		return kindTE
	case "expect":
		return kindExpect
	case "", "connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade":
		return kindBadName
	}
	for _, b := range []byte(name) {
		if !httpguts.IsTokenRune(rune(b)) || 'A' <= b && b <= 'Z' {
			return kindBadName
		}
	}
	return kindPlain
}

// kindOfField checks a value. A blank in the target would split the request
// line of an HTTP/1.1 hop further on.
func kindOfField(name kind, value string, knownPrintable bool) kind {
	inTarget := name == kindPath || name == kindAuthority || name == kindHost
	if !validValue(value, knownPrintable) ||
		inTarget && (strings.IndexByte(value, ' ') >= 0 || !knownPrintable && strings.IndexByte(value, '\t') >= 0) {
		return kindBadValue
	}
	return name
}

// validValue refuses control characters, and white space at either end.
func validValue(value string, knownPrintable bool) bool {
	if value == "" {
		return true
	}
	return value[0] > ' ' && value[len(value)-1] > ' ' && (knownPrintable || httpguts.ValidHeaderFieldValue(value))
}

// decimal reads a number that is nothing but digits, or returns -1.
func decimal(s string) (n int64) {
	if s == "" {
		return -1
	}
	for _, c := range []byte(s) {
		if c -= '0'; c > 9 || n >= math.MaxInt64/10 {
			return -1
		}
		n = n*10 + int64(c)
	}
	return n
}

// block is a decoded header block. The reader reuses it for the next.
type block struct {
	sbi.Message
	limit int // of size
	// lenient is set for responses. To refuse one would hide that the request was processed.
	lenient bool

	size    int
	pseudo  uint8 // a bit for each kind seen
	regular bool  // a field that is not a pseudo-header has been seen
	length  int64
	expects bool   // 100-continue
	fault   string // why the message is malformed
}

func (b *block) reset() {
	fields := b.Header
	if cap(fields) > keptFields {
		fields = nil
	}
	clear(fields)
	limit, lenient := b.limit, b.lenient
	*b = block{} // in place, which a literal with values would not be
	b.Header, b.limit, b.lenient, b.length = fields[:0], limit, lenient, noLength
}

func (b *block) tooLarge() bool { return b.size > b.limit }

func (b *block) has(k kind) bool { return b.pseudo&(1<<k) != 0 }

// addPlain is add for the most common case, and reports false in any other.
func (b *block) addPlain(f *entry) bool {
	size := b.size + f.size()
	if f.kind != kindPlain || size > b.limit {
		return false
	}
	b.size, b.regular, b.Header = size, true, append(b.Header, f.Field)
	return true
}

// add takes the next field. Beyond the limit fields are only counted.
func (b *block) add(f *entry) {
	switch b.size += f.size(); {
	case b.tooLarge():
		b.size = b.limit + 1
	case b.lenient && (f.kind >= kindBadName || f.kind == kindTE):
		b.addRepaired(f.Field)
	default:
		b.addField(f.Field, f.kind)
	}
}

func (b *block) addField(f sbi.Field, k kind) {
	if k < kindPlain {
		b.addPseudo(f.Value, k)
		return
	}
	// nghttp2 refuses a second content-length, even an equal one.
	if k != kindHost && (k != kindLength || b.length == noLength) {
		b.Header = append(b.Header, f)
	}
	b.regular = true
	b.interpret(f.Value, k)
}

// addRepaired mends a field as a gateway from HTTP/1.1 would have (RFC 9113
// 8.2.1, 8.2.2). Transfer-Encoding stays a fault, since it says what the body is.
func (b *block) addRepaired(f sbi.Field) {
	if httpguts.ValidHeaderFieldName(f.Name) {
		f.Name = strings.ToLower(f.Name)
	}
	switch f.Value = strings.Trim(f.Value, " \t"); f.Name {
	case "connection", "keep-alive", "proxy-connection", "upgrade", "te":
	default:
		b.addField(f, kindOfField(kindOfName(f.Name), f.Value, false))
	}
}

func (b *block) interpret(value string, k kind) {
	switch k {
	case kindBadName:
		b.fault = "a field name is not allowed"
	case kindBadValue:
		b.fault = "a field value is not allowed"
	case kindLength:
		n := decimal(value)
		if n < 0 || b.length != noLength && b.length != n {
			b.fault = "bad content-length"
		}
		b.length = n
	case kindTE:
		if !strings.EqualFold(value, "trailers") {
			b.fault = "te is not trailers"
		}
	case kindExpect:
		b.expects = strings.EqualFold(value, "100-continue")
	case kindHost:
		// Relayed beside a new :authority it would contradict it (RFC 9113 8.3.1).
		if b.Authority == "" {
			b.Authority = value
		}
	}
}

func (b *block) addPseudo(value string, k kind) {
	if b.regular || b.has(k) {
		b.fault = "a pseudo-header is repeated or out of place"
	}
	b.pseudo |= 1 << k
	switch k {
	case kindMethod:
		b.Method = value
	case kindScheme:
		b.Scheme = value
	case kindAuthority:
		b.Authority = value
	case kindPath:
		b.Path = value
	default:
		if len(value) == 3 {
			b.Status = int(decimal(value))
		}
	}
}

// wellFormedRequest applies RFC 9113 8.3.1 and 8.5. Of a block that is too
// large only a part is known, and it is refused for its size.
func (b *block) wellFormedRequest(end bool) bool {
	switch {
	case b.fault != "" || b.has(kindStatus):
		return false
	case b.tooLarge():
		return true
	case !httpguts.ValidHeaderFieldName(b.Method), end && b.length > 0:
		return false
	case b.Method == "CONNECT":
		return b.pseudo == 1<<kindMethod|1<<kindAuthority
	case b.Scheme == "" || b.Path == "":
		return false
	}
	return b.Path[0] == '/' || b.Path == "*" && b.Method == "OPTIONS"
}

// wellFormedResponse applies RFC 9113 8.3.2 and 8.6.
func (b *block) wellFormedResponse(end bool) bool {
	return b.fault == "" && b.pseudo == 1<<kindStatus && b.Status >= 100 && b.Status != 101 &&
		(b.Status >= 200 || !end)
}

// bodiless reports whether a response has no content, whatever its
// content-length says (RFC 9110 6.4.1).
func bodiless(toHead bool, status int) bool { return toHead || status == 204 || status == 304 }

// listSize measures a header list as SETTINGS_MAX_HEADER_LIST_SIZE does.
func listSize(h sbi.Header) int {
	size := 0
	for i := range h {
		size += len(h[i].Name) + len(h[i].Value) + fieldOverhead
	}
	return size
}

// RequestSize measures the header list of a request, with its pseudo-headers.
func RequestSize(m *sbi.Message) int {
	const pseudo = len(":method:scheme:authority:path") + 4*fieldOverhead
	return pseudo + len(m.Method) + len(m.Scheme) + len(m.Authority) + len(m.Path) + listSize(m.Header)
}
