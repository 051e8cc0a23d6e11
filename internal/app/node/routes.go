package node

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/routing"
)

func (n *Node) routes(c *configs.Config) routing.Config {
	routes := routing.Config{Self: n.ownRoots(c.FQDN)}
	for _, set := range c.Sets {
		routes.Instances = append(routes.Instances, n.specsOf(set)...)
	}
	if nrf := &n.config.NRF; nrf.Enabled() {
		routes.Instances = append(routes.Instances,
			routing.Spec{NFType: sbi.NFTypeNRF, Root: nrf.APIRoot, Capacity: 1},
			// The node's own endpoint, for the NRF's notifications.
			routing.Spec{NFType: sbi.NFTypeSCP, Root: n.apiRoot, Embedded: true, Capacity: 1})
	}
	for _, hop := range c.NextHops {
		rule := routing.NextHop{SCP: hop.APIRoot, Hosts: hop.Hosts, Networks: hop.Networks}
		for _, plmn := range hop.PLMNs {
			rule.PLMNs = append(rule.PLMNs, routing.PLMN(plmn))
		}
		routes.NextHops = append(routes.NextHops, rule)
	}
	return routes
}

func (n *Node) specsOf(set configs.Set) []routing.Spec {
	sharesOurStore := n.storeIsShared() && slices.ContainsFunc(set.Instances, func(i configs.Instance) bool { return i.Embedded })
	var specs []routing.Spec
	for _, i := range set.Instances {
		spec := routing.Spec{
			ID: sbi.ProducerID{Instance: string(i.ID), Set: strings.ToLower(set.ID)}, NFType: string(set.NFType),
			Root: i.APIRoot, Embedded: i.Embedded, Priority: i.Priority, Capacity: i.Capacity, MaxInFlight: i.MaxInFlight,
			RelayRedirects: set.Redirects == configs.RedirectsRelay, SharedState: set.SharedState || sharesOurStore,
		}
		if i.Embedded {
			spec.Root = n.apiRoot
		}
		specs = append(specs, spec)
	}
	return specs
}

// ownRoots lists the apiRoots that name this node, its own first.
func (n *Node) ownRoots(fqdn string) []sbi.APIRoot {
	bound := n.sbiListener.Addr().(*net.TCPAddr).AddrPort()
	addr := bound.Addr().Unmap()
	hosts := []string{fqdn, addr.String()}
	if addr.IsUnspecified() || addr == netip.IPv6Loopback() || addr.String() == "127.0.0.1" {
		hosts = append(hosts, "localhost")
	}
	if addr.IsUnspecified() {
		// Without the list, a request for one of these is only relayed to ourselves and refused as a loop.
		local, _ := net.InterfaceAddrs()
		for _, network := range local {
			host, _, _ := strings.Cut(network.String(), "/")
			hosts = append(hosts, host)
		}
	}
	roots := []sbi.APIRoot{n.apiRoot}
	for _, host := range hosts {
		root, err := sbi.ParseAPIRoot(n.apiRoot.Scheme + "://" + net.JoinHostPort(host, strconv.Itoa(int(bound.Port()))))
		if err == nil && !slices.Contains(roots, root) {
			roots = append(roots, root)
		}
	}
	return roots
}
