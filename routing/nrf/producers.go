package nrf

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/routing"
)

const (
	// mostProducers bounds one result, and mostAddresses one service.
	mostProducers = 1024
	mostAddresses = 8
	// The defaults are those of a configured instance.
	defaultPriority, defaultCapacity = 0, 100
)

// readProfile returns nil for a profile that cannot be read. One attribute of
// the wrong type costs only that attribute.
func readProfile(text []byte, now time.Time) *profile {
	p := &profile{received: now}
	_ = json.Unmarshal(text, p)
	if p.ID = strings.ToLower(p.ID); p.ID == "" {
		return nil
	}
	for _, mark := range [...]string{`Ranges"`, `"routingIndicators"`, `"groupId"`} {
		p.partitioned = p.partitioned || bytes.Contains(text, []byte(mark))
	}
	return p
}

// producers returns where each profile serves the search, or INVALID_API where
// the service is there in other versions alone (TS 29.500 6.10.3.2).
func (s *search) producers(profiles []*profile, nrfScheme string) ([]routing.Spec, *sbi.Problem) {
	var specs []routing.Spec
	var otherVersions []string
	for _, p := range profiles {
		if !selectable(p.Status) || p.NFType != "" && s.nfType() != "" && p.NFType != s.nfType() {
			continue
		}
		services := p.services()
		if len(services) == 0 {
			services = []service{{Name: s.service, Scheme: nrfScheme}}
		}
		if s.departures.Has(compat.AnyServiceName) && s.service != "" && !p.hasService(s.service) {
			services = []service{services[0]}
			services[0].Name, services[0].Versions = s.service, nil
		}
		for i := range services {
			switch svc := &services[i]; {
			case !selectable(svc.Status) || s.service != "" && svc.Name != s.service && !s.isNotification():
			case s.isNotification() || svc.serves(s.version) || s.departures.Has(compat.AnyAPIVersion):
				specs = s.appendSpecs(specs, p, svc)
			default:
				for _, v := range svc.Versions {
					otherVersions = append(otherVersions, v.InURI)
				}
			}
		}
	}
	if len(specs) == 0 && len(otherVersions) > 0 {
		slices.Sort(otherVersions)
		return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidAPI, "the NRF knows %.64q in %.64q, but not in %.16q",
			s.service, strings.Join(slices.Compact(otherVersions), ", "), s.version)
	}
	return specs, nil
}

func (svc *service) serves(inURI string) bool {
	return inURI == "" || len(svc.Versions) == 0 || slices.ContainsFunc(svc.Versions, func(v version) bool { return v.InURI == inURI })
}

func (s *search) isNotification() bool { return s.params.Has("notification-type") }

func (s *search) appendSpecs(specs []routing.Spec, p *profile, svc *service) []routing.Spec {
	spec := s.specOf(p, svc)
	roots := rootsOf(p, svc)
	if whole, err := sbi.ParseAPIRoot(svc.Prefix); err == nil && s.departures.Has(compat.APIPrefixIsAPIRoot) {
		roots = []sbi.APIRoot{whole}
	}
	if s.isNotification() {
		roots, spec.CallbackPath = s.subscribedAt(slices.Concat(svc.Subscriptions, p.Subscriptions))
	}
	for _, root := range roots {
		if spec.Root = root; s.service == "" {
			spec.Root.Prefix = "" // a callback's path is whole
		}
		// Several services at one address are one receiver of callbacks.
		repeated := s.service == "" && slices.ContainsFunc(specs, func(other routing.Spec) bool {
			return other.Root == spec.Root && other.ID.Instance == p.ID && other.ID.ServiceSet == spec.ID.ServiceSet
		})
		if !repeated && len(specs) < mostProducers {
			specs = append(specs, spec)
		}
	}
	return specs
}

// specOf lets a service's values override its profile's (TS 29.510 6.2.6.2.4).
func (s *search) specOf(p *profile, svc *service) routing.Spec {
	spec := routing.Spec{
		ID: sbi.ProducerID{
			Instance: p.ID, ServiceInstance: svc.ID,
			Set: oneOf(p.Sets, s.params.Get(paramSet)), ServiceSet: oneOf(svc.Sets, s.params.Get(paramServiceSet)),
		},
		NFType:   cmp.Or(p.NFType, s.nfType()),
		Priority: min(max(*cmp.Or(svc.Priority, p.Priority, new(defaultPriority)), 0), 65535),
		Capacity: min(max(*cmp.Or(svc.Capacity, p.Capacity, new(defaultCapacity)), 0), 65535),
		GroupID:  cmp.Or(p.UDMInfo, p.AUSFInfo, p.PCFInfo, p.UDRInfo, p.CHFInfo).GroupID,
		// A consumer that names the NRF also chooses what it answers.
		Guarded: s.nrf != "",
	}
	if strings.ContainsFunc(spec.GroupID, func(c rune) bool { return c < ' ' || c > '~' }) {
		spec.GroupID = "" // it would go into a header
	}
	if load := cmp.Or(svc.Load, p.Load); load != nil {
		spec.Load, spec.LoadAt = min(max(*load, 0), 100), p.received
	}
	return spec
}

// oneOf returns the set that was asked for, if it is listed, and else the first.
func oneOf(sets []string, asked string) string {
	if len(sets) == 0 {
		return ""
	}
	i := slices.IndexFunc(sets, func(set string) bool { return strings.EqualFold(set, asked) })
	return strings.ToLower(sets[max(i, 0)])
}

// rootsOf returns a service's apiRoots. TLS needs the name (TS 29.510
// 6.2.6.2.4); without it, the service's own addresses spare the DNS.
func rootsOf(p *profile, svc *service) []sbi.APIRoot {
	fqdn := cmp.Or(svc.FQDN, p.FQDN)
	endpoints := svc.Endpoints
	if len(endpoints) == 0 {
		endpoints = []endpoint{{}}
	}
	var roots []sbi.APIRoot
	for _, at := range endpoints {
		hosts := slices.Concat(p.IPv4, p.IPv6)
		if at.IPv4 == "0.0.0.0" { // OAI's NRF writes this where there is none
			at.IPv4 = ""
		}
		if ip := cmp.Or(at.IPv4, at.IPv6); ip != "" && (svc.Scheme != "https" || fqdn == "") {
			hosts = []string{ip}
		} else if fqdn != "" {
			hosts = []string{fqdn}
		}
		for _, host := range hosts {
			root, err := svc.rootAt(host, at.Port)
			if err == nil && !slices.Contains(roots, root) && len(roots) < mostAddresses {
				roots = append(roots, root)
			}
		}
	}
	return roots
}

func (svc *service) rootAt(host string, port int) (sbi.APIRoot, error) {
	prefix := svc.Prefix
	// free5GC puts the whole apiRoot in apiPrefix.
	if whole, err := sbi.ParseAPIRoot(prefix); err == nil {
		prefix = whole.Prefix
	}
	authority := strings.TrimSuffix(net.JoinHostPort(host, strconv.Itoa(port)), ":0")
	return sbi.ParseAPIRoot(cmp.Or(svc.Scheme, "http") + "://" + authority + "/" + strings.TrimLeft(prefix, "/"))
}

// subscribedAt finds the default subscription for a notification (TS 29.500 6.10.3.3).
func (s *search) subscribedAt(subscriptions []defaultSubscription) (origins []sbi.APIRoot, path string) {
	n1, n2 := s.params.Get("n1-msg-class"), s.params.Get("n2-info-class")
	for _, sub := range subscriptions {
		origin, path, err := sbi.SplitURI(sub.URI)
		if err == nil && sub.Type == s.params.Get("notification-type") && (n1 == "" || n1 == sub.N1Class) && (n2 == "" || n2 == sub.N2Class) {
			return []sbi.APIRoot{origin}, path
		}
	}
	return nil, ""
}
