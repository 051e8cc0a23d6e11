package smsleg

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

// Discover adds a discovery parameter whose value a peer chose. An empty one is left out.
func Discover(req *sbi.Message, parameter, value string) {
	if strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' || r == '%' }) {
		value = url.PathEscape(value)
	}
	if value != "" {
		req.Header.Add(sbi.HeaderDiscoveryPrefix+parameter, value)
	}
}

// FromProxy reports whether an error is an SCP's, and not the peer's own.
func FromProxy(resp *sbi.Message) bool {
	return strings.HasPrefix(resp.Header.Get(sbi.HeaderServer), sbi.NFTypeSCP+"-")
}

// NoSuchPeer reports whether no NF is configured or discoverable for a request.
func NoSuchPeer(resp *sbi.Message) bool {
	return resp.Status == http.StatusBadRequest && sbi.ProblemOf(resp).Cause == sbi.CauseNFDiscoveryFailure
}

// Congested reports whether a request was refused for load.
func Congested(resp *sbi.Message) bool {
	return resp.Status == http.StatusServiceUnavailable || resp.Status == http.StatusTooManyRequests
}

// PeerFailure words a peer's failure for our own consumer. It is never 503 or
// 429, which would say that this NF is congested (TS 29.500 6.4.2).
func PeerFailure(peer string, resp *sbi.Message) *sbi.Problem {
	problem := sbi.ProblemOf(resp)
	switch {
	case NoSuchPeer(resp):
		return sbi.Problemf(http.StatusGatewayTimeout, sbi.CauseTargetNFNotReachable, "the %s is neither in `sets` nor known to the NRF", peer)
	case resp.Status == http.StatusGatewayTimeout:
		return sbi.Problemf(http.StatusGatewayTimeout, sbi.CauseTargetNFNotReachable, "the %s could not be reached, or did not answer in time", peer)
	}
	return sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "the request to the %s ended in %d %.64q", peer, resp.Status, problem.Cause)
}

// Final marks an error after which no proxy may send the request elsewhere. On
// a 504 it says that the message may have arrived.
func Final(resp *sbi.Message) *sbi.Message {
	resp.Header.Set(sbi.HeaderResponseInfo, sbi.ResponseInfo{NoRetry: true}.String())
	return resp
}

// Query returns the value of the only query parameter that an operation has,
// if name is not empty, and refuses any other (TS 29.500 5.2.9).
func Query(req *sbi.Message, name string) (value string, refusal *sbi.Message) {
	_, query := sbi.SplitPath(req.Path)
	if query == "" {
		return "", nil
	}
	values, err := url.ParseQuery(query)
	if err != nil {
		return "", sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "the query is malformed").Response()
	}
	for given := range values {
		if name == "" || given != name {
			given = strings.ToValidUTF8(given[:min(len(given), 64)], "")
			return "", sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidQueryParam, "this operation has no query parameter %q", given).
				WithParam("query: "+given, "is not supported").Response()
		}
	}
	return values.Get(name), nil
}
