package bench

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// shape is a workload, and how many connections of how many streams carry it.
type shape struct {
	name string
	workload
	conns, streams int
}

func baseShape(w workload) shape { return shape{w.name, w, baseConns, baseStreams} }

var shapes = []shape{
	baseShape(smsWorkload),
	{"one-at-a-time", smsWorkload, 1, 1},
	{"200-connections", smsWorkload, 200, 1},
	{"GET-100KB", largeWorkload, baseConns, 4},
	baseShape(open5gsWorkload),
}

// load returns what drives a proxy. h2load cannot change a header from one request to the next.
func (s shape) load(b *testing.B, proxy string, u upstream) func(requests int) {
	if !s.namesTarget {
		return h2load(b, s, proxy, u.cert != nil)
	}
	pinSelf(b)
	g := newGenerator(b, proxy, s.workload, s.conns, baseSubscribers)
	g.nameTargets(u.addrs)
	return func(requests int) { g.closedLoop(requests, s.streams) }
}

// BenchmarkShapes compares this checkout with HAProxy, and with the binaries that -baseline names.
func BenchmarkShapes(b *testing.B) {
	starters := []contenderStarter{contendHAProxy, contendSbiproxy}
	for binary := range strings.FieldsFuncSeq(*baseline, func(r rune) bool { return r == ',' }) {
		starters = append(starters, func(t testing.TB, u upstream) contender {
			n := testnode.New(t)
			n.Binary, n.Wrapper = binary, proxyCore.wrapper()
			n.Configure(relayConfig(u))
			n.Start()
			return contender{"baseline-" + filepath.Base(binary), n.SBI, n.PID()}
		})
	}
	for _, s := range shapes {
		b.Run(s.name, func(b *testing.B) { sideBySide(b, s, nil, starters...) })
	}
}
