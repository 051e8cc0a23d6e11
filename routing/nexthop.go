package routing

import (
	"encoding/json"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// NextHop sends some requests through another SCP (TS 29.500 6.10.2.5). A rule
// with no Hosts, Networks or PLMNs is the default: it takes the requests for
// which this node knows no producer.
type NextHop struct {
	SCP sbi.APIRoot
	// Hosts are target host names in lower case; "*.example.net" covers a domain.
	Hosts    []string
	Networks []netip.Prefix
	PLMNs    []PLMN
}

// PLMN identifies a network.
type PLMN struct {
	MCC string `json:"mcc"`
	MNC string `json:"mnc"`
}

// label is how the PLMN is written in FQDNs and set IDs (TS 23.003 28.2, 28.12).
func (p PLMN) label() string {
	return ".mnc" + strings.Repeat("0", max(3-len(p.MNC), 0)) + p.MNC + ".mcc" + p.MCC
}

type nextHop struct {
	NextHop
	scp *Member
}

func (t *table) firstHop(matches func(*nextHop) bool) *Member {
	for i := range t.hops {
		if matches(&t.hops[i]) {
			return t.hops[i].scp
		}
	}
	return nil
}

func (t *table) defaultHop() *Member {
	return t.firstHop(func(h *nextHop) bool { return len(h.Hosts)+len(h.Networks)+len(h.PLMNs) == 0 })
}

func (t *table) hopForHost(root sbi.APIRoot) *Member {
	if len(t.hops) == 0 {
		return nil
	}
	host := strings.TrimSuffix(root.Host(), ".")
	addr, _ := netip.ParseAddr(host)
	return t.firstHop(func(h *nextHop) bool {
		return slices.ContainsFunc(h.Hosts, func(pattern string) bool { return hostMatches(pattern, host) }) ||
			slices.ContainsFunc(h.Networks, func(n netip.Prefix) bool { return n.Contains(addr.Unmap()) }) ||
			slices.ContainsFunc(h.PLMNs, func(p PLMN) bool { return strings.HasSuffix(host, p.label()+".3gppnetwork.org") })
	})
}

func hostMatches(pattern, host string) bool {
	if domain, ok := strings.CutPrefix(pattern, "*"); ok {
		return strings.HasSuffix(host, domain)
	}
	return pattern == host
}

// hopForPLMN finds the rule for a request that names another network by
// Discovery-target-plmn-list or by a set ID.
func (t *table) hopForPLMN(plmnList, setID string) *Member {
	if len(t.hops) == 0 || plmnList == "" && setID == "" {
		return nil
	}
	if decoded, err := url.PathUnescape(plmnList); err == nil {
		plmnList = decoded
	}
	var wanted []PLMN
	_ = json.Unmarshal([]byte(plmnList), &wanted) // a malformed list is the NRF's to refuse
	return t.firstHop(func(h *nextHop) bool {
		return slices.ContainsFunc(h.PLMNs, func(p PLMN) bool {
			return slices.Contains(wanted, p) || strings.HasSuffix(setID, p.label())
		})
	})
}
