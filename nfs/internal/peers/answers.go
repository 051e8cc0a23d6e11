package peers

import (
	"net/http"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// FromProxy reports whether an error is an SCP's and not the peer's own, so that
// no producer saw the request or its answer was lost (TS 29.500 6.10.8.2).
func FromProxy(resp *sbi.Message) bool {
	return strings.HasPrefix(resp.Header.Get(sbi.HeaderServer), sbi.NFTypeSCP+"-")
}

// NoneKnown reports whether no NF is configured or discoverable for a request.
func NoneKnown(resp *sbi.Message) bool {
	return resp.Status == http.StatusBadRequest && sbi.ProblemOf(resp).Cause == sbi.CauseNFDiscoveryFailure
}

// Refused reports whether a peer has given an error that it would give again.
func Refused(resp *sbi.Message) bool {
	passing := resp.Status == http.StatusRequestTimeout || resp.Status == http.StatusTooManyRequests
	return resp.Status/100 == 4 && !passing && !FromProxy(resp)
}

// Failure words a peer's failure for our own consumer. It is never 503 or
// 429, which would say that this NF is congested (TS 29.500 6.4.2).
func Failure(peer string, resp *sbi.Message) *sbi.Problem {
	problem := sbi.ProblemOf(resp)
	switch {
	case NoneKnown(resp):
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
