package proxy

import (
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// facts are what the stages have found out about a request.
type facts struct {
	route              sbi.Route
	agent, contentType string
	statedPriority     string
	priorityHeaders    int
	// headerBytes is about what the path and the header list take in memory.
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

// classify finds the operation, reads the headers that the proxy itself obeys
// and sets the deadline.
func (x *exchange) classify() {
	x.req.Path = withoutCacheKey(withoutPrefix(x.req.Path, x.settings.self.Prefix))
	x.route = sbi.Classify(x.req.Method, x.req.Path)
	const fieldCost = 32
	x.headerBytes = len(x.req.Path)
	var timestamp, maxRspTime string
	for i := range x.req.Header {
		f := &x.req.Header[i]
		x.headerBytes += len(f.Name) + len(f.Value) + fieldCost
		switch f.Name {
		case sbi.HeaderUserAgent:
			x.agent = f.Value
		case sbi.HeaderContentType:
			x.contentType = f.Value
		case "content-encoding":
			x.compressed = !strings.EqualFold(f.Value, "identity")
		case sbi.HeaderMessagePriority:
			x.statedPriority = f.Value
			x.priorityHeaders++
		case sbi.HeaderVia:
			scps, isSelf := sbi.ReadVia(f.Value, x.settings.name)
			x.scps, x.looped = x.scps+scps, x.looped || isSelf
		case sbi.HeaderRetryInfo:
			x.noRetries = sbi.NoRetries(f.Value)
		case sbi.HeaderSenderTimestamp:
			timestamp = f.Value
		case sbi.HeaderMaxRspTime:
			maxRspTime = f.Value
		}
	}
	x.setDeadline(timestamp, maxRspTime)
}

// setDeadline follows TS 29.500 6.11.2. A caller's context may have set one already.
func (x *exchange) setDeadline(timestamp, maxRspTime string) {
	timeouts := &x.settings.Timeouts
	allowed, stated := sbi.ParseMaxRspTime(maxRspTime)
	switch {
	case stated && timestamp != "" && timeouts.SenderTimestamp:
		if sent, ok := sbi.ParseTimestamp(timestamp); !ok {
			x.proxy.metrics.malformed(sbi.HeaderSenderTimestamp)
		} else if age := x.now.Sub(sent); age > 0 { // a clock that runs ahead buys no time
			allowed -= min(age, time.Hour)
		}
	case stated:
	case !x.deadline.IsZero():
		return
	case x.awaitsPhone():
		allowed = timeouts.MTDelivery
	default:
		allowed = timeouts.Request
	}
	if !stated && maxRspTime != "" {
		x.proxy.metrics.malformed(sbi.HeaderMaxRspTime)
	}
	if deadline := x.now.Add(allowed); x.deadline.IsZero() || deadline.Before(x.deadline) {
		x.deadline = deadline
	}
}

func (x *exchange) awaitsPhone() bool { return x.route.Op != nil && x.route.Op.AwaitsPhone }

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
func (x *exchange) checkRead(unread h2.Refusal) *sbi.Message {
	limits := &x.settings.Limits
	switch {
	case unread == h2.BodyTooLarge, len(x.req.Body) > limits.Body:
		return sbi.Problemf(http.StatusRequestEntityTooLarge, "", "the body is larger than limits.body, which is %d bytes", limits.Body).Response()
	case unread == h2.HeadersTooLarge:
		return headersTooLarge(limits.Headers).Response()
	case unread == h2.TooSlow:
		return tooSlow().Response()
	case unread == h2.OverBudget:
		return x.congested(shedBuffers, time.Second)
	case x.req.Method == http.MethodConnect:
		return sbi.Problemf(http.StatusNotImplemented, "", "an SCP does not tunnel (TS 29.500 6.10.1)").Response()
	case !strings.HasPrefix(x.req.Path, "/"):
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
