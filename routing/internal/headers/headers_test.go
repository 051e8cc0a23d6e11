package headers

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

func TestDiscoveryHeadersAreSortedAndAListKeepsItsOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for n := range mostDiscovery + 1 {
		var header, got sbi.Header
		for _, i := range random.Perm(n) {
			name := sbi.HeaderDiscoveryPrefix + strconv.Itoa(i)
			if i%4 == 0 {
				name = sbi.HeaderDiscoveryServiceNames
			}
			header.Add(name, strconv.Itoa(i))
		}
		var p Parsed
		if problem := p.Read(header); problem != nil {
			t.Fatal(problem)
		}
		for name, value := range p.Discovery() {
			got.Add(name, value)
		}
		if slices.SortStableFunc(header, func(a, b sbi.Field) int { return strings.Compare(a.Name, b.Name) }); !slices.Equal(got, header) {
			t.Fatalf("got %v, want %v", got, header)
		}
	}
}

func TestOnlyAnotherHeaderListIsReadAgain(t *testing.T) {
	header := sbi.Header{{Name: sbi.HeaderUserAgent, Value: "AMF"}}
	var p Parsed
	_ = p.Read(header)
	header[0].Value = "SMF"
	if same, other, none := Of(&p, header), Of(&p, slices.Clone(header)), Of(nil, header); same.UserAgent != "AMF" || other.UserAgent != "SMF" || none.UserAgent != "SMF" {
		t.Errorf("read %s, %s and %s", same.UserAgent, other.UserAgent, none.UserAgent)
	}
}
