// Package testset runs real sbiproxy processes as one set of each NF, on a real
// Redis, among the lab's simulated peers.
package testset

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
)

// Options say what to start.
type Options struct {
	Nodes int
	// Lease is both redis.lease and redis.timeout.
	Lease time.Duration
	// Volatile keeps Redis off the disk, which can stall for seconds on a busy machine.
	Volatile bool
	// Store, if set, is the URL of a Redis that the test has started, in place of Set.Redis.
	Store string
	// Config is added to each node's file, and SetConfig to each of its embedded sets.
	Config, SetConfig string
	// Lab.NoCentre has the nodes embed the service centre.
	Lab lab.Options
	// Prepare, if set, may change each node before its first start.
	Prepare func(*testnode.Node)
}

// Set is what runs until the test ends. The lab reaches the nodes through the Balancer.
type Set struct {
	Redis    *testredis.Server
	Nodes    []*testnode.Node
	Balancer *Balancer
	Lab      *lab.Lab
	NIDD     *lab.NIDD
}

var nfTypes = []string{sbi.NFTypeSMSF, sbi.NFTypeSMSRouter, sbi.NFTypeNEF, sbi.NFTypeSMF, sbi.NFTypeSMSIWMSC}

// InstanceID returns the ID of a node's NF of a type.
func InstanceID(node int, nfType string) string {
	return fmt.Sprintf("5e700000-0000-4000-8000-%06d%06d", slices.Index(nfTypes, nfType), node)
}

// Start returns once every node is ready.
func Start(t testing.TB, o Options) *Set {
	t.Helper()
	settings := testredis.Durable
	if o.Volatile {
		settings = nil
	}
	s := &Set{}
	if o.Store == "" {
		s.Redis = testredis.Start(t, settings...)
		o.Store = s.Redis.URL()
	}
	for range o.Nodes {
		s.Nodes = append(s.Nodes, testnode.New(t))
	}
	o.Lab.Gateway = sbi.APIRouter
	s.Lab = lab.New(o.Lab)
	t.Cleanup(s.Lab.Close)
	peers, err := s.Lab.Listen()
	if err != nil {
		t.Fatal(err)
	}
	for i, n := range s.Nodes {
		if n.Configure(s.config(i, o) + peers); o.Prepare != nil {
			o.Prepare(n)
		}
		n.Start()
	}
	s.Balancer = startBalancer(t, s.Nodes)
	s.Lab.Connect(s.Balancer)
	s.NIDD = s.Lab.StartNIDD(lab.Port{URL: func() string { return "http://" + s.Balancer.ready().Admin }})
	return s
}

// ApplicationPort reaches the NEF of a node that is ready.
func (s *Set) ApplicationPort() lab.Port {
	return lab.Port{URL: func() string { return "http://" + s.Balancer.ready().NEF }}
}

// CentreURL reaches the HTTP API of the service centre of a node that is ready.
func (s *Set) CentreURL() string { return "http://" + s.Balancer.ready().SMSC }

func (s *Set) config(self int, o Options) string {
	var text strings.Builder
	// Whatever else keeps the machine busy must not make a node shed.
	fmt.Fprintf(&text, "fqdn: node%d.test\nstore: %s\nredis: {lease: %v, timeout: %v}\noverload: {maxLag: 0s}\n%s\nsets:\n",
		self, o.Store, o.Lease, o.Lease, o.Config)
	for _, nfType := range nfTypes {
		if nfType == sbi.NFTypeSMSIWMSC && !o.Lab.NoCentre {
			continue
		}
		name := strings.ToLower(strings.ReplaceAll(nfType, "_", "-"))
		fmt.Fprintf(&text, "  - id: set1.%sset.5gc.mnc001.mcc001\n    nfType: %s\n    %s\n    instances:\n", name, nfType, o.SetConfig)
		for i, n := range s.Nodes {
			place := "apiRoot: " + n.APIRoot()
			if i == self {
				place = "embedded: true"
			}
			fmt.Fprintf(&text, "      - id: %s\n        %s\n", InstanceID(i, nfType), place)
		}
	}
	return text.String()
}
