package cluster

import (
	"flag"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testset"
)

var release = flag.String("release", "", "absolute path of a binary that writes store format 1, to upgrade from")

// Requests may fail while both versions run, but the ledger's promises hold.
func TestUpgradeFromTheFirstReleaseLosesAndDuplicatesNothing(t *testing.T) {
	if *release == "" {
		t.Skip("needs -release, the binary of the first release")
	}
	for name, together := range map[string]bool{"all stopped first": false, "old and new together": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := startLoad(t, *seed, testset.Options{
				Lease: 2 * shortLease, Volatile: true,
				Config: "sms: {tc1: 500ms, tr1n: 2s, tr2n: 2s}\nhealth: {probeInterval: 100ms}\ntimeouts: {request: 2s}",
				Lab:    lab.Options{TC1: 500 * time.Millisecond, TR1M: 2 * time.Second},
				Prepare: func(n *testnode.Node) {
					n.Binary, n.Wrapper = *release, []string{"env", "-u", "SBIPROXY_SMSC_LISTEN"}
				},
			})
			if !together {
				for _, n := range l.Nodes {
					n.Stop()
				}
			}
			for _, n := range l.Nodes {
				if together {
					n.Stop()
				}
				n.Binary, n.Wrapper = testnode.Binary(t), nil
				if n.Start(); together {
					time.Sleep(3 * time.Second)
				}
			}
			l.awaitService()
			l.settle()
		})
	}
}
