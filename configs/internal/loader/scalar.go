package loader

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// isScalar reports whether a value of type t is written as one piece of text.
func isScalar(t reflect.Type) bool {
	if t == reflect.TypeFor[sbi.APIRoot]() || reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return true
	}
	return t.Kind() != reflect.Struct && t.Kind() != reflect.Slice
}

// setScalar reads text by the type of v. YAML's own guess at a type is never
// used, so `mcc: 001` keeps its zeros and `inspect: off` is no boolean.
func setScalar(v reflect.Value, text string) (err error) {
	text = strings.TrimSpace(text)
	if err := checkTyping(text); err != nil {
		return err
	}
	switch into := v.Addr().Interface().(type) {
	case *time.Duration:
		*into, err = parseDuration(text)
	case *netip.Prefix:
		*into, err = ParseNetwork(text)
	case *sbi.APIRoot:
		*into, err = parseAPIRoot(text)
	case encoding.TextUnmarshaler:
		err = into.UnmarshalText([]byte(text))
	default:
		err = setBasic(v, text)
	}
	return err
}

// checkTyping refuses what an editor put in without the writer's knowledge. It
// does not repeat the text, which may be a secret.
func checkTyping(text string) error {
	first, _ := utf8.DecodeRuneInString(text)
	switch {
	case strings.ContainsRune(text, utf8.RuneError):
		return errors.New("the value is not valid UTF-8; save the file as UTF-8")
	case text != "" && strings.ContainsRune("“”„‘’«", first):
		return errors.New("the value starts with a typographic quote; use plain \" quotes, or none")
	case strings.ContainsFunc(text, func(c rune) bool { return unicode.Is(unicode.Cf, c) }):
		return errors.New("the value holds an invisible character, such as a zero-width space; type it again")
	}
	return nil
}

func setBasic(v reflect.Value, text string) error {
	switch {
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Kind() == reflect.Bool:
		return setBool(v, text)
	case v.CanInt():
		return setInteger(v, text)
	case v.CanFloat():
		number, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(number) || math.IsInf(number, 0) {
			return fmt.Errorf("%q is not a number; write one such as 2 or 0.5", text)
		}
		v.SetFloat(number)
	default:
		panic("configs: a setting cannot have the type " + v.Type().String())
	}
	return nil
}

func setBool(v reflect.Value, text string) error {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		v.SetBool(true)
	case "false", "no", "off", "0":
		v.SetBool(false)
	default:
		return fmt.Errorf("%q is not a switch; write true or false", text)
	}
	return nil
}

// setInteger reads decimal only: to YAML 1.1, 010 would be eight.
func setInteger(v reflect.Value, text string) error {
	number, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, 64)
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return fmt.Errorf("%q is not a whole number; write digits only, such as 4096", text)
	case err == nil && !v.OverflowInt(number):
		v.SetInt(number)
	case number < 0:
		return fmt.Errorf("%s is too small; write 0 or more", text)
	default:
		return fmt.Errorf("%s is too large; write a smaller number", text)
	}
	return nil
}

var (
	durationTerm = regexp.MustCompile(`([\d.]+) *([a-zµ]+)`)
	// longUnits maps the units that Go lacks, in the singular, to multiples of its own.
	longUnits = map[string]struct {
		times float64
		unit  string
	}{
		"msec": {1, "ms"}, "millisecond": {1, "ms"}, "sec": {1, "s"}, "second": {1, "s"}, "min": {1, "m"}, "minute": {1, "m"},
		"hr": {1, "h"}, "hour": {1, "h"}, "d": {24, "h"}, "day": {24, "h"}, "w": {168, "h"}, "week": {168, "h"},
	}
)

func parseDuration(text string) (time.Duration, error) {
	short := durationTerm.ReplaceAllStringFunc(strings.ToLower(text), func(term string) string {
		parts := durationTerm.FindStringSubmatch(term)
		number, err := strconv.ParseFloat(parts[1], 64)
		if long, known := longUnits[strings.TrimSuffix(parts[2], "s")]; known && err == nil {
			return strconv.FormatFloat(number*long.times, 'f', -1, 64) + long.unit
		}
		return term
	})
	d, err := time.ParseDuration(strings.ReplaceAll(short, " ", ""))
	switch {
	case err != nil && text != "" && strings.Trim(text, "0123456789") == "":
		return 0, fmt.Errorf("%s has no unit; write %[1]sms, %[1]ss, %[1]sm or %[1]sh", text)
	case err != nil || d < 0:
		return 0, fmt.Errorf("%q is not a duration; write one such as 250ms, 10s, 5m, 24h or 7d", text)
	}
	return d, nil
}

// ParseNetwork reads a CIDR prefix, or one address as the network of it alone.
func ParseNetwork(text string) (netip.Prefix, error) {
	if ip, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(ip.Unmap(), ip.Unmap().BitLen()), nil
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return network, fmt.Errorf("%q is not a network; write an IP address or a CIDR prefix, such as 10.0.0.7 or 10.0.0.0/8", text)
	}
	return network.Masked(), nil
}

func parseAPIRoot(text string) (sbi.APIRoot, error) {
	if text == "" {
		return sbi.APIRoot{}, nil
	}
	if strings.Contains(text, "@") {
		return sbi.APIRoot{}, errors.New("an apiRoot cannot hold a user name or password; write one such as http://10.0.0.7:8001")
	}
	root, err := sbi.ParseAPIRoot(text)
	if err != nil {
		return root, fmt.Errorf("%q is not an apiRoot: %w; write one such as http://10.0.0.7:8001", text, err)
	}
	return root, nil
}

// formatScalar is the reverse of setScalar, except that it masks secrets. A
// value that is not set gives "".
func formatScalar(v reflect.Value) string {
	if v.Kind() == reflect.Struct && v.IsZero() {
		return ""
	}
	return fmt.Sprint(v.Interface())
}
