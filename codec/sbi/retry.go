package sbi

import (
	"slices"
	"strings"
)

// ResponseInfo is a 3gpp-Sbi-Response-Info (TS 29.500 5.2.3.3.8).
type ResponseInfo struct {
	Retransmitted      bool
	ContextTransferred bool
	NoRetry            bool
	// Instances are the NF instances that the request was sent to.
	Instances []string
}

// ResponseInfo reads every 3gpp-Sbi-Response-Info of h.
func (h Header) ResponseInfo() ResponseInfo {
	var info ResponseInfo
	for _, f := range h {
		if f.Name != HeaderResponseInfo {
			continue
		}
		for name, value := range params(f.Value, "=") {
			switch name {
			case "request-retransmitted":
				info.Retransmitted = isTrue(value)
			case "context-transferred":
				info.ContextTransferred = isTrue(value)
			case "no-retry":
				info.NoRetry = isTrue(value)
			case "nfinst":
				info.Instances = append(info.Instances, identifier(value))
			}
		}
	}
	return info
}

func (info ResponseInfo) String() string {
	var parts []string
	if info.Retransmitted {
		parts = append(parts, "request-retransmitted=true")
	}
	for _, id := range info.Instances {
		parts = append(parts, "nfinst="+escapeToken(id))
	}
	if info.ContextTransferred {
		parts = append(parts, "context-transferred=true")
	}
	if info.NoRetry {
		parts = append(parts, "no-retry=true")
	}
	return strings.Join(parts, "; ")
}

// OutcomeUnknown reports whether resp is the proxy's word that a request may or
// may not have been processed. Sending a POST again after it risks a duplicate.
func OutcomeUnknown(resp *Message) bool {
	return (resp.Status == 502 || resp.Status == 504) && resp.Header.ResponseInfo().NoRetry
}

// SelectionInfo is a 3gpp-Sbi-Selection-Info (TS 29.500 5.2.3.3.10).
type SelectionInfo struct {
	// Reselection forbids the use of the request's Target-apiRoot.
	Reselection bool
	// Avoid lists what must not be selected. An entry with a ServiceInstance
	// excludes only that; its other fields say whose service instance it is.
	Avoid []ProducerID
}

// Add merges one header value into info.
func (info *SelectionInfo) Add(value string) {
	for element := range splitOutsideQuotes(value, ',') {
		var services []string
		var others []ProducerID
		for name, value := range params(element, "=") {
			switch name {
			case "reselection":
				info.Reselection = info.Reselection || isTrue(value)
			case "not-select-nfservinst":
				services = append(services, unescapeToken(value))
			case "not-select-nfinst":
				others = append(others, ProducerID{Instance: identifier(value)})
			case "not-select-nfserviceset":
				others = append(others, ProducerID{ServiceSet: identifier(value)})
			case "not-select-nfset":
				info.Avoid = append(info.Avoid, ProducerID{Set: identifier(value)})
			}
		}
		if len(services) == 0 {
			info.Avoid = append(info.Avoid, others...)
		}
		for i, service := range services {
			var owner ProducerID
			if len(others) > 0 {
				owner = others[min(i, len(others)-1)]
			}
			owner.ServiceInstance = service
			info.Avoid = append(info.Avoid, owner)
		}
	}
}

// Excludes reports whether the producer must not be selected.
func (info *SelectionInfo) Excludes(p ProducerID) bool {
	return slices.ContainsFunc(info.Avoid, func(scope ProducerID) bool { return scope.covers(p) })
}

// NoRetries reports whether a 3gpp-Sbi-Retry-Info value forbids a second
// attempt (TS 29.500 5.2.3.3.13).
func NoRetries(value string) bool { return strings.EqualFold(trimSpace(value), "no-retries") }

func isTrue(value string) bool { return strings.EqualFold(value, "true") }
