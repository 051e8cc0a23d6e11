package proxy

import (
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// inbound is a request as it has arrived, and what the first stages have found
// out about it. None of it depends on the producer.
type inbound struct {
	settings *settings
	consumer *consumer
	req      *sbi.Message
	// unread says why the transport did not take the request whole.
	unread h2.Refusal
	// outlivesConsumer is set on a request that is carried out even if its consumer goes.
	outlivesConsumer  bool
	arrival, deadline time.Time

	route              sbi.Route
	agent, contentType string
	statedPriority     string
	priorityHeaders    int
	// headerBytes is the size of the header list, as the transport has counted it.
	headerBytes int
	// scps counts the SCPs in Via, and looped is set where this one is among them.
	scps                  int
	looped                bool
	noRetries, compressed bool
	priority              sbi.Priority
	mps                   bool
	// completes is set on the acknowledgement of a transfer under way.
	completes bool
	// fault is what inspection refuses, held back until the token is checked.
	fault *sbi.Problem
}

// classify finds the operation, the deadline and the priority, and refuses what is not a whole SBI request.
func classify(x *exchange) stage {
	x.readHeaders()
	x.prioritise()
	startTrace(x)
	if refusal := x.checkRead(); refusal != nil {
		return x.refuse(refusal)
	}
	return proceed
}

// readHeaders reads those that the proxy itself obeys.
func (in *inbound) readHeaders() {
	in.req.Path = withoutCacheKey(withoutPrefix(in.req.Path, in.settings.self.Prefix))
	in.route = sbi.Classify(in.req.Method, in.req.Path)
	var timestamp, maxRspTime string
	for i := range in.req.Header {
		switch f := &in.req.Header[i]; f.Name {
		case sbi.HeaderUserAgent:
			in.agent = f.Value
		case sbi.HeaderContentType:
			in.contentType = f.Value
		case "content-encoding":
			in.compressed = !strings.EqualFold(f.Value, "identity")
		case sbi.HeaderMessagePriority:
			in.statedPriority = f.Value
			in.priorityHeaders++
		case sbi.HeaderVia:
			scps, isSelf := sbi.ReadVia(f.Value, in.settings.name)
			in.scps, in.looped = in.scps+scps, in.looped || isSelf
		case sbi.HeaderRetryInfo:
			in.noRetries = sbi.NoRetries(f.Value)
		case sbi.HeaderSenderTimestamp:
			timestamp = f.Value
		case sbi.HeaderMaxRspTime:
			maxRspTime = f.Value
		}
	}
	in.setDeadline(timestamp, maxRspTime)
}

// setDeadline follows TS 29.500 6.11.2. A caller's context may have set one already.
func (in *inbound) setDeadline(timestamp, maxRspTime string) {
	timeouts := &in.settings.Timeouts
	allowed, stated := sbi.ParseMaxRspTime(maxRspTime)
	switch {
	case stated && timestamp != "" && timeouts.SenderTimestamp:
		if sent, ok := sbi.ParseTimestamp(timestamp); !ok {
			in.metrics().malformed(sbi.HeaderSenderTimestamp)
		} else if age := in.arrival.Sub(sent); age > 0 { // a clock that runs ahead buys no time
			allowed -= min(age, time.Hour)
		}
	case stated:
	case !in.deadline.IsZero():
		return
	case in.awaitsPhone():
		allowed = timeouts.MTDelivery
	default:
		allowed = timeouts.Request
	}
	if !stated && maxRspTime != "" {
		in.metrics().malformed(sbi.HeaderMaxRspTime)
	}
	if deadline := in.arrival.Add(allowed); in.deadline.IsZero() || deadline.Before(in.deadline) {
		in.deadline = deadline
	}
}

func (in *inbound) awaitsPhone() bool { return in.route.Op != nil && in.route.Op.AwaitsPhone }

// repeatable reports whether it is harmless to process the request twice.
func (in *inbound) repeatable() bool {
	if op := in.route.Op; op != nil {
		return op.Repeatable
	}
	switch in.req.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodPut, http.MethodDelete:
		return true
	}
	return false
}

func (in *inbound) metrics() *metrics { return in.consumer.proxy.metrics }

// withoutPrefix takes the node's own apiRoot prefix off a path that has it (TS 29.500 6.10.2.4).
func withoutPrefix(target, prefix string) string {
	if rest, ok := strings.CutPrefix(target, prefix); ok && strings.HasPrefix(rest, "/") {
		return rest
	}
	return target
}

// withoutCacheKey removes the ck parameter, which is for the consumer's cache
// alone (TS 29.500 6.10.2.6). The rest of the query stays as it was written.
func withoutCacheKey(target string) string {
	path, query := sbi.SplitPath(target)
	if !strings.HasPrefix(query, "ck=") && !strings.Contains(query, "&ck=") {
		return target
	}
	var kept []string
	for parameter := range strings.SplitSeq(query, "&") {
		if !strings.HasPrefix(parameter, "ck=") {
			kept = append(kept, parameter)
		}
	}
	if len(kept) == 0 {
		return path
	}
	return path + "?" + strings.Join(kept, "&")
}

// checkRead words the refusal of a request that the transport did not take whole.
func (in *inbound) checkRead() *sbi.Message {
	limits := &in.settings.Limits
	switch {
	case in.unread == h2.BodyTooLarge, len(in.req.Body) > limits.Body:
		return sbi.Problemf(http.StatusRequestEntityTooLarge, "", "the body is larger than limits.body, which is %d bytes", limits.Body).Response()
	case in.unread == h2.HeadersTooLarge:
		return headersTooLarge(limits.Headers).Response()
	case in.unread == h2.TooSlow:
		return tooSlow().Response()
	case in.unread == h2.OverBudget:
		return in.congested(shedBuffers, time.Second)
	case in.req.Method == http.MethodConnect:
		return sbi.Problemf(http.StatusNotImplemented, "", "an SCP does not tunnel (TS 29.500 6.10.1)").Response()
	case !strings.HasPrefix(in.req.Path, "/"):
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "the path must start with /").Response()
	}
	return nil
}

func headersTooLarge(limit int) *sbi.Problem {
	return sbi.Problemf(http.StatusRequestHeaderFieldsTooLarge, "", "the headers are larger than limits.headers, which is %d bytes", limit)
}

func tooSlow() *sbi.Problem {
	return sbi.Problemf(http.StatusRequestTimeout, "", "the request did not arrive within timeouts.read")
}
