package h2

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"pgregory.net/rapid"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Whatever replaces a part of x/net is compared with x/net here.

func newBlock() *block {
	b := &block{limit: math.MaxInt32}
	b.reset()
	return b
}

// blockOf judges fields from scratch.
func blockOf(fields []hpack.HeaderField) *block {
	b := newBlock()
	for _, f := range fields {
		k := kindOfField(kindOfName(f.Name), f.Value, false)
		b.add(&entry{Field: sbi.Field{Name: f.Name, Value: f.Value}, kind: k})
	}
	return b
}

var anyField = rapid.Custom(func(t *rapid.T) sbi.Field {
	names := rapid.SampledFrom([]string{"via", "accept", "authorization", "content-length", "accept-encoding", "x-a", "x-b"})
	values := rapid.SampledFrom([]string{"", "1", "2", "gzip, deflate", `[{"mcc":"001"}]`, strings.Repeat("long", 200), strings.Repeat("gone", 200), strings.Repeat("{aaaaaaaaaaaaaa", 50), strings.Repeat("a", 5000)})
	return sbi.Field{
		Name:  rapid.OneOf(names, rapid.StringMatching(`[a-z]{1,3}`)).Draw(t, "name"),
		Value: rapid.OneOf(values, rapid.StringMatching(`[a-z0-9/=-]{0,90}`), rapid.String()).Draw(t, "value"),
	}
})

var anyTableSize = rapid.SampledFrom([]uint32{0, 40, 200, 1000, tableSize})

func TestDecoderReadsWhatXNetWrites(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var encoded bytes.Buffer
		var ours decoder
		ours.init()
		theirs := hpack.NewEncoder(&encoded)
		var got, want []*block
		for _, list := range rapid.SliceOf(rapid.SliceOfN(anyField, 1, 40)).Draw(t, "blocks") {
			for _, size := range rapid.SliceOfN(anyTableSize, 0, 2).Draw(t, "sizes") {
				theirs.SetMaxDynamicTableSize(size)
			}
			encoded.Reset()
			var fields []hpack.HeaderField
			for i, f := range list {
				fields = append(fields, hpack.HeaderField{Name: f.Name, Value: f.Value, Sensitive: i%7 == 6})
				_ = theirs.WriteField(fields[i])
			}
			got, want = append(got, newBlock()), append(want, blockOf(fields))
			if err := ours.decode(encoded.Bytes(), got[len(got)-1]); err != nil {
				t.Fatal(err)
			}
		}
		// Only now, since strings must outlive the block they came in.
		if !reflect.DeepEqual(got, want) {
			t.Fatal("the fields differ")
		}
	})
}

func TestXNetReadsWhatEncoderWrites(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var ours encoder
		ours.init()
		theirs := hpack.NewDecoder(tableSize, nil)
		lists := rapid.SliceOfN(rapid.SliceOfN(anyField, 0, 40), 1, 8).Draw(t, "lists")
		for range 40 {
			if rapid.IntRange(0, 9).Draw(t, "resize") == 9 {
				size := anyTableSize.Draw(t, "size")
				ours.setLimit(size)
				theirs.SetAllowedMaxDynamicTableSize(size)
			}
			m := &sbi.Message{Status: rapid.SampledFrom([]int{200, 201, 404, 999}).Draw(t, "status"), Header: rapid.SampledFrom(lists).Draw(t, "list")}
			fields, err := theirs.DecodeFull(ours.encode(nil, m))
			want := append(sbi.Header{{Name: ":status", Value: fmt.Sprint(m.Status)}}, m.Header...)
			if err != nil || !slices.EqualFunc(fields, want, func(a hpack.HeaderField, b sbi.Field) bool {
				return a.Name == b.Name && a.Value == b.Value && (a.Sensitive || !secret(a.Name) || a.Value == "")
			}) {
				t.Fatalf("%v: got %v", err, fields)
			}
		}
	})
}

func TestEncoderAnnouncesTheSmallestTableSizeAndTheLast(t *testing.T) {
	var e encoder
	e.init()
	for _, size := range []uint32{20, 10, 30} {
		e.setLimit(size)
	}
	if got := e.encode(nil, &sbi.Message{Status: 200}); !bytes.Equal(got, []byte{sizeUpdate | 10, sizeUpdate | 30, indexed | 8}) {
		t.Errorf("%x", got)
	}
}

func sendSMSHead(subscriber int) *sbi.Message {
	return &sbi.Message{Method: "POST", Scheme: "http", Authority: "smsf.example.net:8001",
		Path: fmt.Sprintf("/nsmsf-sms/v2/ue-contexts/imsi-00101%010d/sendsms", subscriber),
		Header: sbi.Header{
			{Name: "content-type", Value: `multipart/related; boundary=5f2d8a71c0e94b36a1d7; type="application/json"`},
			{Name: "accept", Value: "application/json,application/problem+json"},
			{Name: "user-agent", Value: "AMF"},
			{Name: "3gpp-sbi-max-rsp-time", Value: "10000"},
			{Name: "3gpp-sbi-correlation-info", Value: fmt.Sprintf("imsi-00101%010d", subscriber)},
			{Name: "content-length", Value: fmt.Sprint(400 + subscriber%200)},
		}}
}

func TestFieldsOfOneSubscriberDoNotChurnTheTable(t *testing.T) {
	var e encoder
	e.init()
	for i := range 1000 {
		e.encode(nil, sendSMSHead(i))
	}
	m := sendSMSHead(1000)
	if n := len(e.encode(nil, m)); n > len(m.Path)+45 || e.table.added > 10 {
		t.Errorf("a block of %d octets, after %d entries", n, e.table.added)
	}
}

func TestRepeatedTokenCostsNoAllocation(t *testing.T) {
	var encoded bytes.Buffer
	encoder := hpack.NewEncoder(&encoded)
	var blocks [][]byte
	for i := range 4 {
		m := sendSMSHead(i)
		encoded.Reset()
		writeWithXNet(encoder, m)
		_ = encoder.WriteField(hpack.HeaderField{Name: "authorization", Value: strings.Repeat(fmt.Sprint("token", i%2), 100), Sensitive: true})
		blocks = append(blocks, bytes.Clone(encoded.Bytes()))
	}
	var d decoder
	d.init()
	b, next := newBlock(), 0
	decode := func() {
		b.reset()
		if err := d.decode(blocks[min(next, 2+next%2)], b); err != nil || b.Header.Get("authorization")[5] != byte('0'+next%2) {
			t.Fatalf("block %d: %v, %v", next, err, b.Header)
		}
		next++
	}
	decode()
	if n := testing.AllocsPerRun(100, decode); n != 1 {
		t.Errorf("%v allocations for each block", n)
	}
}

// FuzzDecoder compares two blocks of any bytes. We differ from x/net only in
// refusing what RFC 7541 lets us: padded integers and late table size updates.
// x/net in turn may refuse a second size update.
func FuzzDecoder(f *testing.F) {
	p := newPeer(f, new(recording))
	fields := requestFields("x-a", "1", "content-length", "12", "x-json", `{"a":"é"}`, "via", "2.0 SCP-scp1.example.net", "authorization", strings.Repeat("token", 60))
	f.Add(bytes.Clone(p.encode(fields...)), bytes.Clone(p.encode(fields...)))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var ours decoder
		ours.init()
		theirs := hpack.NewDecoder(tableSize, nil)
		for _, p := range [][]byte{first, second} {
			got := newBlock()
			ourErr := ours.decode(p, got)
			fields, theirErr := theirs.DecodeFull(p)
			mayDiffer := slices.ContainsFunc(p, func(b byte) bool { return b>>5 == 1 }) || bytes.Contains(p, []byte{0x80, 0})
			switch {
			case ourErr == nil && theirErr != nil && !strings.Contains(theirErr.Error(), "MUST occur at the beginning"),
				ourErr != nil && theirErr == nil && !mayDiffer:
				t.Fatalf("we say %v, and x/net %v", ourErr, theirErr)
			case ourErr != nil || theirErr != nil:
				return
			case !reflect.DeepEqual(got, blockOf(fields)):
				t.Fatalf("we read %+v, and x/net %v", got, fields)
			}
		}
	})
}

func TestHuffmanAgreesWithXNet(t *testing.T) {
	check := func(code []byte) bool {
		text := make([]byte, longestDecoding(len(code))+decodingSlack)
		n := decodeShortCodes(text, code)
		if want, err := hpack.HuffmanDecodeToString(code); n >= 0 && (err != nil || want != string(text[:n]) || !validValue("a"+want+"a", false)) {
			t.Fatalf("%x: we read %q, and x/net %q, %v", code, text[:n], want, err)
		}
		return n >= 0
	}
	for i := range 1 << 16 {
		check([]byte{byte(i)})
		check([]byte{byte(i >> 8), byte(i)})
	}
	rapid.Check(t, func(t *rapid.T) {
		check(rapid.SliceOf(rapid.Byte()).Draw(t, "code"))
		if s := rapid.StringMatching(`[A-Za-z0-9 ./:;=_%?&-]{0,200}`).Draw(t, "text"); !check(hpack.AppendHuffmanString(nil, s)) {
			t.Fatal("ordinary text took the slow way")
		}
	})
}

func TestFrameParsingAgreesWithXNet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		payload := rapid.SliceOfN(rapid.ByteMax(12), 0, 16).Draw(t, "payload")
		h := http2.FrameHeader{Flags: http2.Flags(rapid.Byte().Draw(t, "flags")), StreamID: 1}
		theirs := func(kind http2.FrameType) (http2.Frame, error) {
			return http2.NewFramer(nil, bytes.NewReader(append(appendFrameHeader(nil, kind, h.Flags, 1, len(payload)), payload...))).ReadFrame()
		}
		data, ok := unpadded(h, payload)
		if want, err := theirs(http2.FrameData); ok != (err == nil) || ok && !bytes.Equal(data, want.(*http2.DataFrame).Data()) {
			t.Fatalf("DATA: %x, %v; x/net says %v", data, ok, err)
		}
		f, ok := parseHeaders(h, payload)
		if want, err := theirs(http2.FrameHeaders); ok != (err == nil) || ok && !bytes.Equal(f.fragment, want.(*http2.HeadersFrame).HeaderBlockFragment()) {
			t.Fatalf("HEADERS: %x, %v; x/net says %v", f.fragment, ok, err)
		}
	})
}

func writeWithXNet(e *hpack.Encoder, m *sbi.Message) {
	pseudo := [...]sbi.Field{{Name: ":method", Value: m.Method}, {Name: ":scheme", Value: m.Scheme}, {Name: ":authority", Value: m.Authority}, {Name: ":path", Value: m.Path}}
	for _, list := range [][]sbi.Field{pseudo[:], m.Header} {
		for _, f := range list {
			varies := f.Name == ":path" || f.Name == "content-length" || f.Name == sbi.HeaderCorrelationInfo
			_ = e.WriteField(hpack.HeaderField{Name: f.Name, Value: f.Value, Sensitive: varies})
		}
	}
}

// BenchmarkHPACK gives x/net its best case: it is told which fields not to index.
func BenchmarkHPACK(b *testing.B) {
	var encoded bytes.Buffer
	var heads [1024]*sbi.Message
	var blocks [len(heads) + 1][]byte
	theirs := hpack.NewEncoder(&encoded)
	for i := range blocks {
		heads[i%len(heads)] = sendSMSHead(i)
		encoded.Reset()
		writeWithXNet(theirs, heads[i%len(heads)])
		blocks[i] = bytes.Clone(encoded.Bytes())
	}
	run := func(name string, step func(i int)) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				step(i % len(heads))
			}
		})
	}

	var e encoder
	e.init()
	buf := make([]byte, 0, 1024)
	run("encode/ours", func(i int) { e.encode(buf, heads[i]) })
	run("encode/xnet", func(i int) { encoded.Reset(); writeWithXNet(theirs, heads[i]) })

	var d decoder
	d.init()
	into, x := newBlock(), hpack.NewDecoder(tableSize, func(hpack.HeaderField) {})
	_ = d.decode(blocks[0], into)
	_, _ = x.Write(blocks[0])
	run("decode/ours", func(i int) { into.reset(); _ = d.decode(blocks[1+i], into) })
	run("decode/xnet", func(i int) { _, _ = x.Write(blocks[1+i]); _ = x.Close() })
}

func TestDecimalAgreesWithStrconv(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := rapid.OneOf(rapid.StringMatching(`[0-9]{0,25}`), rapid.StringMatching(`[0-9+ :/-]{0,4}`)).Draw(t, "s")
		want, err := strconv.ParseUint(s, 10, 63)
		if got := decimal(s); err != nil && got != -1 || err == nil && want < math.MaxInt64-7 && got != int64(want) {
			t.Fatalf("%q: got %d, and strconv %d, %v", s, got, want, err)
		}
	})
}

func TestConnectionsShareTableStringsButNoSecret(t *testing.T) {
	block := newPeer(t, new(recording)).encode("accept", "application/json", "authorization", "Bearer abc")
	var headers [2]sbi.Header
	for i := range headers {
		var d decoder
		d.init()
		b := newBlock()
		if err := d.decode(block, b); err != nil {
			t.Fatal(err)
		}
		headers[i] = b.Header
	}
	if a, b := headers[0], headers[1]; !slices.Equal(a, b) || !identical(a[0].Value, b[0].Value) || identical(a[1].Value, b[1].Value) {
		t.Errorf("%v and %v", a, b)
	}
}
