package model

import (
	"errors"
	"strconv"
)

// SupportedFeatures is a bitmask in hexadecimal. Feature 1 is the lowest bit of
// its last character (TS 29.571 5.2.2).
type SupportedFeatures string

// Features returns the mask of the given features, numbered from 1 to 64.
func Features(numbers ...int) SupportedFeatures {
	var mask uint64
	for _, n := range numbers {
		mask |= 1 << (n - 1)
	}
	return SupportedFeatures(strconv.FormatUint(mask, 16))
}

// Validate checks that f is hexadecimal.
func (f SupportedFeatures) Validate() error {
	if !isHex(string(f)) {
		return errors.New("must be hexadecimal digits")
	}
	return nil
}

// Has reports whether a feature is supported.
func (f SupportedFeatures) Has(number int) bool {
	i := len(f) - 1 - (number-1)/4
	return number > 0 && i >= 0 && max(hexDigit(f[i]), 0)>>((number-1)%4)&1 == 1
}

// Negotiate returns the features that both sides support (TS 29.500 6.6.2). It
// is empty where f is: a consumer that names no features is told of none.
func (f SupportedFeatures) Negotiate(ours SupportedFeatures) SupportedFeatures {
	if f == "" {
		return ""
	}
	var common []int
	for n := 1; n <= min(4*len(ours), 64); n++ {
		if f.Has(n) && ours.Has(n) {
			common = append(common, n)
		}
	}
	return Features(common...)
}
