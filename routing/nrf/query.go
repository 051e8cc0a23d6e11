package nrf

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/routing"
	"github.com/sbiproxy/sbiproxy/routing/internal/headers"
)

// longestQuery bounds the Discovery headers of one request, and so a cache key.
const longestQuery = 4096

// The query parameters that sbiproxy itself reads or writes (TS 29.510 6.2.3.2.3.1).
const (
	paramTargetType    = "target-nf-type"
	paramRequesterType = "requester-nf-type"
	paramServices      = "service-names"
	paramInstance      = "target-nf-instance-id"
	paramSet           = "target-nf-set-id"
	paramServiceSet    = "target-nf-service-set-id"
)

// appendKey writes all that a result depends on, in an order that does not depend
// on that of the headers. It runs for every request, so it does not decode: a
// value with and without percent-encoding gets an entry each.
func appendKey(key []byte, q *routing.Query) []byte {
	h := headers.Of(q.Parsed, q.Header)
	requester, _ := readAgent(h.UserAgent)
	for _, text := range [...]string{q.NFType, q.Service, q.Version, q.Scope.Instance, q.Scope.Set, q.Scope.ServiceSet, requester, h.NRFURI} {
		key = append(append(key, text...), 0)
	}
	for name, value := range h.Discovery() {
		key = append(append(append(append(key, name[len(sbi.HeaderDiscoveryPrefix):]...), 0), value...), 0)
	}
	return key
}

// search is a routing.Query in the NRF's terms. It does not change, and shares
// no memory with the request.
type search struct {
	// nrf is the URI of Nnrf_NFDiscovery from 3gpp-Sbi-Nrf-Uri, or "" for the configured NRF.
	nrf    string
	params url.Values
	// service and version are what a producer must serve; either may be empty.
	service, version string
	departures       compat.Departures
}

func (c *Client) searchOf(q routing.Query) (*search, *sbi.Problem) {
	h := headers.Of(q.Parsed, q.Header)
	s := &search{params: discoveryParams(&h), departures: c.options.Departures}
	var problem *sbi.Problem
	if s.nrf, problem = c.otherNRF(h.NRFURI, "nnrf-disc"); problem != nil {
		return nil, problem
	}
	if q.Scope != (sbi.ProducerID{}) {
		s.set(paramInstance, q.Scope.Instance)
		s.set(paramSet, q.Scope.Set)
		s.set(paramServiceSet, q.Scope.ServiceSet)
	}
	s.set(paramTargetType, cmp.Or(q.NFType, nfTypeOfScope(q.Scope)))
	requester, _ := readAgent(h.UserAgent)
	s.set(paramRequesterType, cmp.Or(strings.ToUpper(s.params.Get(paramRequesterType)), requester, sbi.NFTypeSCP))
	s.chooseService(strings.Clone(q.Service), strings.Clone(q.Version))
	// The NRF of Open5GS 2.7.0 crashes on an empty result for a query with no
	// optional parameter that it knows. "No features" changes no NRF's answer.
	if !s.params.Has(paramServices) && !s.params.Has("requester-features") {
		s.set("requester-features", "0")
	}
	if s.departures.Has(compat.Release15Queries) && s.nrf == "" {
		s.limitToRelease15()
	}
	return s, nil
}

// release15Types are the NF types that every NRF knows.
var release15Types = []string{
	"NRF", "UDM", "AMF", "SMF", "AUSF", "NEF", "PCF", "SMSF", "NSSF", "UDR", "LMF", "GMLC", "5G_EIR", "SEPP",
	"UPF", "N3IWF", "AF", "UDSF", "BSF", "CHF", "NWDAF",
}

// limitToRelease15 leaves out what would make such an NRF refuse the whole query.
// Of the requesters that it knows, an AF is the one with the fewest rights.
func (s *search) limitToRelease15() {
	if !slices.Contains(release15Types, s.params.Get(paramRequesterType)) {
		s.set(paramRequesterType, "AF")
	}
	if !strings.HasPrefix(s.params.Get("supi"), "imsi-") {
		s.set("supi", "")
	}
}

// unanswerable reports whether the NRF is known to refuse any query for the target type.
func (s *search) unanswerable() bool {
	return s.departures.Has(compat.Release15Queries) && s.nrf == "" && !slices.Contains(release15Types, s.nfType())
}

func (s *search) set(name, value string) {
	if s.params.Del(name); value != "" {
		s.params.Set(name, strings.Clone(value))
	}
}

func (s *search) nfType() string { return s.params.Get(paramTargetType) }

// chooseService trusts the path, unless service-names does not list its API:
// then the first name is the service (TS 29.500 6.10.3.2).
func (s *search) chooseService(inPath, version string) {
	names := strings.FieldsFunc(s.params.Get(paramServices), func(c rune) bool { return c == ',' || c == ' ' })
	switch {
	case inPath == "":
		// No NF registers the "namf-callback" and the like that Open5GS names here.
		names = slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, "-callback") })
	case len(names) > 0 && !slices.Contains(names, inPath):
		s.service = names[0]
	default:
		if s.service, s.version = inPath, version; len(names) == 0 {
			names = []string{inPath}
		}
	}
	s.set(paramServices, strings.Join(names, ","))
}

// discoveryParams takes every Discovery header, known or not (TS 29.500 6.10.3.2).
// A repeated one is a list.
func discoveryParams(h *headers.Parsed) url.Values {
	params := url.Values{}
	for name, value := range h.Discovery() {
		if name = name[len(sbi.HeaderDiscoveryPrefix):]; name != "" && value != "" {
			value = plainValue(value)
			if before := params.Get(name); before != "" && before != value {
				value = before + "," + value
			}
			params.Set(strings.Clone(name), strings.Clone(value))
		}
	}
	return params
}

// plainValue undoes the percent-encoding that Open5GS gives some values,
// against TS 29.500 5.2.3.2.7.
func plainValue(value string) string {
	if decoded, err := url.PathUnescape(value); err == nil && !isJSON(value) {
		return decoded
	}
	return value
}

func isJSON(value string) bool { return value != "" && (value[0] == '{' || value[0] == '[') }

// encode leaves the commas of a simple list as they are, as the OpenAPI file has them.
func encode(params url.Values, skip func(name string) bool) string {
	var pairs []string
	for name := range params {
		if skip != nil && skip(name) {
			continue
		}
		value := strings.ReplaceAll(url.QueryEscape(params.Get(name)), "+", "%20")
		if !isJSON(params.Get(name)) {
			value = strings.NewReplacer("%2C%20", ",", "%2C", ",").Replace(value)
		}
		pairs = append(pairs, url.QueryEscape(name)+"="+value)
	}
	slices.Sort(pairs)
	return strings.Join(pairs, "&")
}

// readAgent reads a User-Agent of the form "AMF" or "AMF-<anything>" (TS 29.500 5.2.2.2).
func readAgent(agent string) (nfType, rest string) {
	name, rest, _ := strings.Cut(agent, "-")
	return sbi.KnownNFType(name), rest
}

// nfTypeOfScope reads the type out of a set's or a service set's ID (TS 23.003 28.12, 28.13).
func nfTypeOfScope(scope sbi.ProducerID) string {
	labels := strings.Split(cmp.Or(scope.Set, scope.ServiceSet), ".")
	switch {
	case len(labels) < 2:
		return ""
	case scope.Set == "":
		return sbi.NFTypeOf(strings.TrimPrefix(labels[1], "sn"))
	}
	for _, label := range labels[1:] { // an AMF set has its region in between
		if name, ok := strings.CutSuffix(label, "set"); ok {
			return sbi.KnownNFType(name)
		}
	}
	return ""
}

// otherNRF returns the URI that 3gpp-Sbi-Nrf-Uri gives for a service, or ""
// where that is to be the configured NRF (TS 29.500 5.2.3.2.12).
func (c *Client) otherNRF(nrfURI, service string) (string, *sbi.Problem) {
	for param := range strings.SplitSeq(nrfURI, ";") {
		name, value, _ := strings.Cut(param, ":")
		if !strings.EqualFold(strings.TrimSpace(name), service) {
			continue
		}
		root, err := sbi.ParseAPIRoot(strings.Trim(value, " \t\""))
		if err == nil {
			err = checkNRFPath(root.Prefix)
		}
		if err != nil {
			return "", sbi.Problemf(http.StatusBadRequest, sbi.CauseOptionalIEIncorrect, "the %s URI of 3gpp-Sbi-Nrf-Uri is malformed", service).
				WithParam("header: "+sbi.HeaderNRFURI, err.Error())
		}
		if home := c.options.APIRoot; root.Scheme != home.Scheme || root.Authority != home.Authority {
			return root.String(), nil
		}
	}
	return "", nil
}

// checkNRFPath keeps a consumer from having the node call some other API. The
// node calls in its own name, so with its own token and past the token check.
func checkNRFPath(path string) error {
	switch segments, ok := plainSegments(path); {
	case !ok:
		return errors.New("it has " + unclearParts)
	case serviceIndex(segments) >= 0, slices.Contains(segments, "nnrf-nfm"):
		return errors.New("it names another API")
	}
	return nil
}

// requestTo returns a request for a resource of one of the NRF's APIs. The
// proxy holds another NRF's address to allowTargets.
func requestTo(otherAPI, homeAPI, method, resource string) *sbi.Message {
	if otherAPI == "" {
		return &sbi.Message{Method: method, Path: homeAPI + resource}
	}
	// Peers give the API's URI, the resource's, or just the apiRoot.
	name, _ := sbi.SplitPath(resource)
	if otherAPI = strings.TrimSuffix(otherAPI, name); strings.Count(otherAPI, "/") == 2 {
		otherAPI += homeAPI
	}
	req, _ := sbi.NewRequest(method, otherAPI+resource) // otherNRF has checked the one, and encode made the other
	return req
}
