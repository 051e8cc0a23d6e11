package configs

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// NextHop sends the requests that match any of its lists through another SCP.
// One with no list is the default: it takes the requests for which this node
// knows no producer.
type NextHop struct {
	// APIRoot is the other SCP's.
	APIRoot sbi.APIRoot `yaml:"apiRoot"`
	// Hosts are the targets' host names; "*.example.net" covers a domain.
	Hosts []string `yaml:"hosts"`
	// Networks hold the targets that are named by address.
	Networks []netip.Prefix `yaml:"networks"`
	// PLMNs are the targets' networks.
	PLMNs []PLMN `yaml:"plmns"`
}

func (h *NextHop) validate(r report) {
	if h.APIRoot == (sbi.APIRoot{}) {
		r.fail("apiRoot", "a next hop needs an address; add `apiRoot: http://HOST:PORT`")
	}
	for i, host := range h.Hosts {
		if h.Hosts[i] = strings.TrimSuffix(strings.ToLower(host), "."); !isHostName(strings.TrimPrefix(h.Hosts[i], "*.")) {
			r.fail(fmt.Sprintf("hosts[%d]", i), "%q is not a host name; write one such as udm1.example.net or \"*.example.net\"", host)
		}
	}
}
