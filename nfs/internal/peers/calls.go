// Package peers holds what every embedded NF says to other NFs, and how it reads
// what they say.
package peers

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Address says which NF type and service a request is for. It also gives it the
// priority and the tracing context of the request that it is made for.
func Address(req *sbi.Message, nfType string, origin sbi.Header) *sbi.Message {
	service, _, _ := strings.Cut(req.Path[1:], "/")
	req.Header.Add(sbi.HeaderDiscoveryNFType, nfType)
	req.Header.Add(sbi.HeaderDiscoveryServiceNames, service)
	req.Header.Inherit(origin)
	return req
}

// ToInstance has a request go to an instance, for which another of its set, if that is
// known, may stand in. With neither, any instance will do.
func ToInstance(req *sbi.Message, id sbi.ProducerID) {
	if id.Set != "" {
		req.Header.Add(sbi.HeaderRoutingBinding, sbi.Binding{Level: sbi.BindInstance, ProducerID: id}.String())
	} else if id.Instance != "" {
		req.Header.Add(sbi.HeaderDiscoveryInstanceID, id.Instance)
	}
}

// Discover adds a discovery parameter whose value a peer chose. An empty one is left out.
func Discover(req *sbi.Message, parameter, value string) {
	if strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' || r == '%' }) {
		value = url.PathEscape(value)
	}
	if value != "" {
		req.Header.Add(sbi.HeaderDiscoveryPrefix+parameter, value)
	}
}

// TranslateID returns the request that asks the UDM for the SUPI of a GPSI, or
// the reverse (TS 29.503 5.2.2.2.10). Kind is "gpsi" or "supi", as id is.
func TranslateID(kind, id string, query url.Values, origin sbi.Header) *sbi.Message {
	req := &sbi.Message{Method: http.MethodGet, Path: "/nudm-sdm/v2/" + url.PathEscape(id) + "/id-translation-result"}
	if len(query) > 0 {
		req.Path += "?" + query.Encode()
	}
	Discover(Address(req, sbi.NFTypeUDM, origin), kind, id)
	return req
}
