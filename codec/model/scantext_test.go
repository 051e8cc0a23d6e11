package model

import (
	"bytes"
	"testing"
)

func TestSkipPlainStopsAtEveryOctetThatIsNotPlain(t *testing.T) {
	for _, filler := range []byte(" !#[]~\x7f") {
		for octet := range 256 {
			for at := range 16 {
				text, want := bytes.Repeat([]byte{filler}, 16), 16
				if text[at] = byte(octet); octet < ' ' || octet > 0x7f || octet == '"' || octet == '\\' {
					want = at
				}
				if got := skipPlain(text, 0); got != want {
					t.Fatalf("%q: stopped at %d, want %d", text, got, want)
				}
			}
		}
	}
}
