package h2

import (
	"encoding/binary"

	"golang.org/x/net/http2/hpack"
)

// huffmanBits is how much code one look-up takes. Two letters or digits fit as
// a rule, and every symbol with a code this short is printable.
const huffmanBits = 12

// huffmanStep is the one or two symbols that some bits of code begin with.
type huffmanStep struct {
	symbols          [2]byte
	firstBits, width uint8 // of the first code, and of both; 0 for a long code
}

// huffmanSteps is derived from x/net's encoder.
var huffmanSteps = func() (steps [1 << huffmanBits]huffmanStep) {
	for symbol := range byte(128) {
		eight := string([]byte{symbol, symbol, symbol, symbol, symbol, symbol, symbol, symbol})
		code := hpack.AppendHuffmanString(nil, eight) // so one octet for each bit
		if width := len(code); width <= huffmanBits {
			first := int(binary.BigEndian.Uint16(code)) >> (16 - width) << (huffmanBits - width)
			for rest := range 1 << (huffmanBits - width) {
				steps[first|rest] = huffmanStep{[2]byte{symbol}, uint8(width), uint8(width)}
			}
		}
	}
	for i := range steps {
		step := &steps[i]
		second := steps[i<<step.firstBits%len(steps)]
		if step.firstBits > 0 && second.firstBits > 0 && step.firstBits+second.firstBits <= huffmanBits {
			step.symbols[1], step.width = second.symbols[0], step.firstBits+second.firstBits
		}
	}
	return steps
}()

// longestDecoding bounds the text in n octets: no code is shorter than 5 bits.
func longestDecoding(n int) int { return n * 8 / 5 }

// decodeShortCodes decodes into text, which has room for longestDecoding and
// one more. It gives up, with -1, on a long code or on bad padding.
func decodeShortCodes(text, code []byte) (n int) {
	var bits uint64 // the next bit of code is the highest
	var have uint8
	for len(code) > 0 {
		if len(code) >= 8 { // a part of an octet too many does no harm: it comes again
			bits |= binary.BigEndian.Uint64(code) >> (have & 63)
			code, have = code[(63-have)/8:], have|56
		}
		for ; have < 56 && len(code) > 0; have, code = have+8, code[1:] {
			bits |= uint64(code[0]) << ((56 - have) & 63)
		}
		for have >= huffmanBits {
			step := huffmanSteps[bits>>(64-huffmanBits)]
			if step.width == 0 {
				return -1
			}
			*(*[2]byte)(text[n:]) = step.symbols
			n += 1 + int((step.firstBits-step.width)>>7) // two if the widths differ
			bits, have = bits<<(step.width&63), have-step.width
		}
	}
	const ones = 1<<64 - 1
	for {
		padded := bits | ones>>have
		if padded == ones && have < 8 {
			return n
		}
		step := huffmanSteps[padded>>(64-huffmanBits)]
		if step.width == 0 || step.firstBits > have {
			return -1
		}
		text[n] = step.symbols[0]
		n++
		bits, have = bits<<step.firstBits, have-step.firstBits
	}
}
