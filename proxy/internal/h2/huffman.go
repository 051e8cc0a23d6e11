package h2

import (
	"encoding/binary"

	"golang.org/x/net/http2/hpack"
)

// huffmanBits is how much code one look-up takes. Two letters or digits fit as
// a rule, and every symbol with a code this short is printable.
const huffmanBits = 12

// huffmanStep is the one or two symbols that some bits of code begin with, or 0
// for a long code. From the lowest octet up it holds the bits of code that they
// take, the bits of text that they make, and the symbols. So the sum of a few
// steps has the totals in its low octets.
type huffmanStep uint32

func (s huffmanStep) codeBits() uint { return uint(uint8(s)) }
func (s huffmanStep) textBits() uint { return uint(uint8(s >> 8)) }
func (s huffmanStep) text() uint64   { return uint64(s >> 16) }

// huffmanSteps is derived from x/net's encoder.
var huffmanSteps = func() (steps [1 << huffmanBits]huffmanStep) {
	for symbol := range byte(128) {
		eight := string([]byte{symbol, symbol, symbol, symbol, symbol, symbol, symbol, symbol})
		code := hpack.AppendHuffmanString(nil, eight) // so one octet for each bit
		if width := len(code); width <= huffmanBits {
			first := int(binary.BigEndian.Uint16(code)) >> (16 - width) << (huffmanBits - width)
			for rest := range 1 << (huffmanBits - width) {
				steps[first|rest] = huffmanStep(symbol)<<16 | 8<<8 | huffmanStep(width)
			}
		}
	}
	singles := steps
	for i, first := range singles {
		second := singles[i<<first.codeBits()%len(steps)]
		if first != 0 && second != 0 && first.codeBits()+second.codeBits() <= huffmanBits {
			steps[i] += second>>16<<24 | second&0xffff
		}
	}
	return steps
}()

// longestDecoding bounds the text in n octets: no code is shorter than 5 bits.
func longestDecoding(n int) int { return n * 8 / 5 }

// decodingSlack is the room that decodeShortCodes needs beyond longestDecoding.
const decodingSlack = 8

// nextStep takes the step that follows those in sum, and adds its symbols to out.
func nextStep(bits uint64, sum huffmanStep, out uint64) (huffmanStep, uint64) {
	step := huffmanSteps[bits<<(sum&63)>>(64-huffmanBits)]
	return sum + step, out | step.text()<<(sum>>8&63)
}

// decodeShortCodes decodes into text, four steps at a time. It gives up, with
// -1, on a long code or on bad padding.
func decodeShortCodes(text, code []byte) (n int) {
	var last uint64 // the last 64 bits of code
	if len(code) >= 8 {
		last = binary.BigEndian.Uint64(code[len(code)-8:])
	} else {
		for _, octet := range code {
			last = last<<8 | uint64(octet)
		}
	}
	for left := 8 * len(code); left >= 0; {
		// Past the end come ones, which like the padding begin a long code.
		bits := ^(^last << uint(64-left))
		if left > 64 {
			at := uint(8*len(code) - left)
			bits = binary.BigEndian.Uint64(code[at/8:][:8]) << (at % 8)
		} else if bits == 1<<64-1 && left < 8 {
			return n
		}
		step := huffmanSteps[bits>>(64-huffmanBits)]
		if step == 0 {
			break
		}
		sum, out := step, step.text()
		sum, out = nextStep(bits, sum, out)
		sum, out = nextStep(bits, sum, out)
		sum, out = nextStep(bits, sum, out)
		binary.LittleEndian.PutUint64(text[n:n+8], out)
		n, left = n+int(sum.textBits()/8), left-int(sum.codeBits())
	}
	return -1
}
