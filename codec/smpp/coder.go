package smpp

import (
	"bytes"
	"fmt"
	"strings"
)

// coder walks a body's fields in either direction, so each layout is written
// once. It keeps the first error.
type coder struct {
	// b is what is left to read, or what has been written.
	b        []byte
	decoding bool
	err      *Error
}

func (c *coder) failf(status Status, format string, args ...any) {
	if c.err == nil {
		c.err = &Error{status, fmt.Sprintf(format, args...)}
	}
}

// take returns the next n octets, which must be there, or nil for none.
func (c *coder) take(n int) (taken []byte) {
	if n > 0 {
		taken, c.b = c.b[:n:n], c.b[n:]
	}
	return taken
}

func (c *coder) octet(name string, v *uint8) {
	switch {
	case !c.decoding:
		c.b = append(c.b, *v)
	case len(c.b) == 0:
		c.failf(StatusInvalidCommandLength, "the PDU ends before %s", name)
	default:
		*v = c.take(1)[0]
	}
}

// text is a C-Octet String of up to limit characters. A longer one is answered with tooLong.
func (c *coder) text(name string, v *string, limit int, tooLong Status) {
	if c.decoding {
		value, rest, ended := bytes.Cut(c.b, []byte{0})
		if !ended {
			c.failf(StatusInvalidCommandLength, "the PDU ends before %s does", name)
		}
		*v, c.b = string(value), rest
	} else {
		c.b = append(append(c.b, *v...), 0)
	}
	if len(*v) > limit || strings.IndexByte(*v, 0) >= 0 {
		c.failf(tooLong, "%s has at most %d characters, and no NUL", name, limit)
	}
}

// MaxShortMessage is the most octets of short_message. More go in message_payload (5.2.21).
const MaxShortMessage = 254

func (c *coder) shortMessage(v *[]byte) {
	length := uint8(min(len(*v), MaxShortMessage+1))
	switch c.octet("sm_length", &length); {
	case length > MaxShortMessage:
		c.failf(StatusInvalidMessageLength, "short_message has at most %d octets", MaxShortMessage)
	case !c.decoding:
		c.b = append(c.b, *v...)
	case int(length) > len(c.b):
		c.failf(StatusInvalidMessageLength, "sm_length is %d, and %d octets follow", length, len(c.b))
	default:
		*v = c.take(int(length))
	}
}

func (c *coder) address(name string, a *Address, limit int, tooLong Status) {
	c.octet(name, &a.TON)
	c.octet(name, &a.NPI)
	c.text(name, &a.Value, limit, tooLong)
}

func (c *coder) source(a *Address, limit int) {
	c.address("source_addr", a, limit, StatusInvalidSource)
}

func (c *coder) destination(a *Address, limit int) {
	c.address("destination_addr", a, limit, StatusInvalidDestination)
}

func (c *coder) serviceType(v *string) { c.text("service_type", v, 5, StatusInvalidServiceType) }
func (c *coder) systemID(v *string)    { c.text("system_id", v, 15, StatusInvalidSystemID) }
func (c *coder) messageID(v *string)   { c.text("message_id", v, 64, StatusInvalidMessageID) }

func (c *coder) times(schedule, validity *string) {
	c.text("schedule_delivery_time", schedule, timeLength, StatusInvalidSchedule)
	c.text("validity_period", validity, timeLength, StatusInvalidExpiry)
}
