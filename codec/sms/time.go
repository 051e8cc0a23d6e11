package sms

import "time"

const (
	timestampSize = 7
	quarterHour   = 15 * 60
	maxQuarters   = 79
	zoneSign      = 0x08
	// A year has two digits, and SMS is no older than this.
	firstYear = 1990
	day       = 24 * time.Hour
	week      = 7 * day
)

// twoDigits reads swapped semi-octets. One that is no digit counts as 0
// (TS 23.040 9.2.3.11).
func twoDigits(b byte) int {
	n := 0
	for _, digit := range [...]byte{b & 0x0f, b >> 4} {
		if n *= 10; digit <= 9 {
			n += int(digit)
		}
	}
	return n
}

func swappedDigits(n int) byte { return byte(n%10<<4 | n/10) }

// timestamp returns the zero Time for a date that does not exist, such as the
// zeros that some service centres send.
func (r *reader) timestamp(field string) time.Time {
	b := r.take(timestampSize, field)
	offset := twoDigits(b[6]&^zoneSign) * quarterHour
	if b[6]&zoneSign != 0 {
		offset = -offset
	}
	year := firstYear + (twoDigits(b[0])+100-firstYear%100)%100
	month, dayOfMonth, minute, second := time.Month(twoDigits(b[1])), twoDigits(b[2]), twoDigits(b[4]), twoDigits(b[5])
	t := time.Date(year, month, dayOfMonth, twoDigits(b[3]), minute, second, 0, time.FixedZone("", offset))
	if t.Month() != month || t.Day() != dayOfMonth || t.Minute() != minute || t.Second() != second {
		return time.Time{}
	}
	return t
}

func (w *writer) timestamp(t time.Time) {
	if t.IsZero() {
		w.octets(make([]byte, timestampSize)...)
		return
	}
	_, offset := t.Zone()
	quarters := max(offset, -offset) / quarterHour
	if offset%quarterHour != 0 || quarters > maxQuarters {
		t, offset, quarters = t.UTC(), 0, 0
	}
	if t.Year() < firstYear || t.Year() > firstYear+99 {
		w.failf("a time stamp is from %d to %d, not in %d", firstYear, firstYear+99, t.Year())
	}
	for _, n := range [...]int{t.Year() % 100, int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second()} {
		w.octets(swappedDigits(n))
	}
	w.octets(swappedDigits(quarters) | bit(offset < 0, zoneSign))
}

// ValidityFormat is a TP-Validity-Period-Format (TS 23.040 9.2.3.3).
type ValidityFormat uint8

// The formats of a validity period.
const (
	ValidityNone ValidityFormat = iota
	ValidityEnhanced
	ValidityRelative
	ValidityAbsolute
)

// Validity says how long a service centre keeps a message (TS 23.040 9.2.3.12).
type Validity struct {
	Format ValidityFormat
	// Period, of at most 63 weeks, is for the relative and enhanced formats.
	// Encoding rounds it up to the next that the format has.
	Period time.Duration
	// Until is for the absolute format.
	Until time.Time
	// SingleShot, in the enhanced format, asks for one attempt only.
	SingleShot bool
}

// The first octet of the enhanced format.
const (
	enhancedNone = iota
	enhancedRelative
	enhancedSeconds
	enhancedClock
	enhancedReserved   = 0x38
	enhancedSingleShot = 0x40
	enhancedExtended   = 0x80
)

func relativePeriod(code byte) time.Duration {
	switch n := time.Duration(code); {
	case code <= 143:
		return (n + 1) * 5 * time.Minute
	case code <= 167:
		return 12*time.Hour + (n-143)*30*time.Minute
	case code <= 196:
		return (n - 166) * day
	default:
		return (n - 192) * week
	}
}

func (w *writer) relativePeriod(period time.Duration) {
	for code := range 256 {
		if relativePeriod(byte(code)) >= period {
			w.octets(byte(code))
			return
		}
	}
	w.failf("a validity period is at most 63 weeks")
}

func (r *reader) validity(format ValidityFormat) Validity {
	v := Validity{Format: format}
	switch format {
	case ValidityRelative:
		v.Period = relativePeriod(r.octet("TP-VP"))
	case ValidityAbsolute:
		v.Until = r.timestamp("TP-VP")
	case ValidityEnhanced:
		b := r.take(timestampSize, "TP-VP")
		v.SingleShot = b[0]&enhancedSingleShot != 0
		v.Period = r.enhancedPeriod(b)
	}
	return v
}

func (r *reader) enhancedPeriod(b []byte) time.Duration {
	form := b[0] & 7
	for len(b) > 0 && b[0]&enhancedExtended != 0 {
		b = b[1:]
	}
	switch {
	case form == enhancedNone:
		return 0
	case form == enhancedRelative && len(b) > 1:
		return relativePeriod(b[1])
	case form == enhancedSeconds && len(b) > 1:
		return time.Duration(b[1]) * time.Second
	case form == enhancedClock && len(b) > 3:
		seconds := twoDigits(b[1])*3600 + min(twoDigits(b[2]), 59)*60 + min(twoDigits(b[3]), 59)
		return time.Duration(seconds) * time.Second
	}
	r.failf("%w", ErrValidity)
	return 0
}

func (w *writer) validity(v Validity) {
	switch v.Format {
	case ValidityNone:
	case ValidityRelative:
		w.relativePeriod(v.Period)
	case ValidityAbsolute:
		w.timestamp(v.Until)
	case ValidityEnhanced:
		w.enhancedValidity(v)
	default:
		w.failf("%d is no validity period format", v.Format)
	}
}

func (w *writer) enhancedValidity(v Validity) {
	end, flags := len(w.b)+timestampSize, bit(v.SingleShot, enhancedSingleShot)
	switch seconds := int((min(v.Period, 100*time.Hour) + time.Second - 1) / time.Second); {
	case seconds <= 0:
		w.octets(flags)
	case seconds <= 255:
		w.octets(flags|enhancedSeconds, byte(seconds))
	case seconds < 100*3600:
		w.octets(flags|enhancedClock, swappedDigits(seconds/3600), swappedDigits(seconds/60%60), swappedDigits(seconds%60))
	default:
		w.octets(flags | enhancedRelative)
		w.relativePeriod(v.Period)
	}
	w.octets(make([]byte, end-len(w.b))...)
}
