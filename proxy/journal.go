package proxy

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
)

// mostRecorded is how many errors of one run go to the history. A flood of refusals
// therefore stays cheap, and does not push out all others.
const mostRecorded = 200

// recordFailure gives a failed request to the history.
func recordFailure(x *exchange, key seriesKey, instance string, resp *sbi.Message) {
	history := x.proxy.options.History
	if history == nil || isRoutineFailure(x, resp.Status) {
		return
	}
	api, operation := key.names()
	e := journal.Entry{
		NF: sbi.NFTypeSCP, Direction: journal.Request, Outcome: "failed", Cause: strconv.Itoa(resp.Status),
		Operation: api + " " + operation, From: x.consumer.name, Took: x.now.Sub(x.arrival),
	}
	if x.route.Op == nil {
		e.Operation = x.req.Method + " /" + x.route.Service
	}
	if sbi.OutcomeUnknown(resp) {
		e.Outcome = "unknown"
	}
	if x.upstream != nil {
		e.Peer = instance
	}
	if len(resp.Body) <= largestParsed {
		problem := problemIn(resp)
		e.Cause, e.Detail = strings.TrimSpace(e.Cause+" "+problem.Cause), problem.Detail
	}
	if x.attempts > 1 {
		e.Detail = "after " + strconv.Itoa(int(x.attempts)) + " attempts: " + cmp.Or(e.Detail, http.StatusText(resp.Status))
	}
	for _, text := range [...]string{x.req.Path, x.req.Header.Get(sbi.HeaderCorrelationInfo), x.req.Header.Get("3gpp-sbi-discovery-supi"),
		string(x.req.Body[:min(len(x.req.Body), largestParsed)])} {
		e.SUPI = cmp.Or(e.SUPI, identityIn(text, "imsi-", "nai-"))
		e.GPSI = cmp.Or(e.GPSI, identityIn(text, "msisdn-", "extid-"))
	}
	history.Record(e)
}

// problemIn also finds the ProblemDetails that the AMF wraps in an N1N2MessageTransferError.
func problemIn(resp *sbi.Message) *sbi.Problem {
	var wrapper struct {
		Error *sbi.Problem `json:"error"`
	}
	if json.Unmarshal(resp.Body, &wrapper) == nil && wrapper.Error != nil {
		return wrapper.Error
	}
	return sbi.ProblemOf(resp)
}

// isRoutineFailure is true where an embedded NF has read an SMS or a packet and refused it,
// which it records itself, and where one has asked a peer for something optional that it lacks.
func isRoutineFailure(x *exchange, status int) bool {
	if member := x.choice.Member; !x.own && member != nil && member.Embedded {
		if x.route.Op == nil || status == http.StatusBadRequest || status == http.StatusRequestEntityTooLarge || status == http.StatusUnsupportedMediaType {
			return false
		}
		switch x.route.Op.Body {
		case sbi.BodyUplinkSMS, sbi.BodySMS, sbi.BodyUplinkData, sbi.BodyDownlinkData:
			return true
		}
		return x.consumer.own && status == http.StatusNotFound
	}
	return x.consumer.own && (status == http.StatusBadRequest || status == http.StatusNotFound ||
		status == http.StatusMethodNotAllowed || status == http.StatusNotImplemented)
}

// identityIn returns the first word of a path, a header or JSON that has one of the prefixes.
func identityIn(text string, prefixes ...string) string {
	for word := range strings.FieldsFuncSeq(text, func(c rune) bool { return strings.ContainsRune("/?&=~\";, ", c) }) {
		for _, prefix := range prefixes {
			if strings.HasPrefix(word, prefix) {
				decoded, _ := url.PathUnescape(word)
				return cmp.Or(decoded, word)
			}
		}
	}
	return ""
}
