package smsrouter

import (
	"context"
	"net/http"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// The outcomes of a forward, as the metric has them.
const (
	outcomeAccepted = smsleg.Accepted
	outcomeRejected = smsleg.Rejected
	outcomeFailed   = smsleg.Failed
	outcomeUnknown  = smsleg.Unknown
	outcomeAbsent   = "absent"
	outcomeInvalid  = "invalid"
	outcomeNoRoute  = "no_route"
	outcomeNoUser   = "no_user"
)

// domain is a way to a phone (TS 23.540 5.1.4 steps 7 and 8).
type domain interface {
	// deliver tries a message once. It returns the zero attempt if it has no way to the subscriber.
	deliver(ctx context.Context, m *message) attempt
	// peer names, for the history, what the domain hands a message to.
	peer() string
}

// message is an MtForwardSm.
type message struct {
	smsleg.Delivery
	gpsi string
	// route is nil where the UDM has given none.
	route  *route
	origin sbi.Header
}

// attempt is how a domain's try ended, and the answer that says so.
type attempt struct {
	resp    *sbi.Message
	outcome string
}

// detail says, for the history, why the attempt failed.
func (a attempt) detail() string {
	if a.outcome != outcomeRejected {
		return member.DetailOf(a.resp)
	}
	report, _ := smsleg.ReadReport(model.Reader{}, a.resp) // the answer is our own
	return smsleg.DetailOfReport(report)
}

// mayHaveArrived is true of a message that the phone has refused, too.
func (a attempt) mayHaveArrived() bool {
	return a.outcome == outcomeAccepted || a.outcome == outcomeRejected || a.outcome == outcomeUnknown
}

// failures rises from the most final to the one that brings the next attempt soonest.
var failures = []string{outcomeNoUser, outcomeNoRoute, outcomeAbsent, outcomeFailed}

// forward tries the next domain only if the last has surely not delivered (TS 29.577
// 5.2.2.3, 5.3.2.3; TS 23.540 5.1.6). A CP-ACK is no message, and has no outcome. It adds
// the message and the attempts to the entry.
func (r *router) forward(ctx context.Context, req *sbi.Message, entry *journal.Entry) (result attempt) {
	gpsi := entry.GPSI
	delivery, malformed := smsleg.ReadDelivery(r.options.Reader, req, sms.ToPhone)
	if malformed != nil {
		return attempt{malformed, outcomeInvalid}
	}
	entry.RPDU = delivery.RPDU
	item, err := r.routes.Get(ctx, gpsi)
	switch {
	case err != nil:
		return attempt{r.m.Fail(req, err), outcomeFailed}
	case delivery.IsAck() && (item.Value != nil || r.ims != nil):
		return attempt{resp: delivery.AnswerAck()}
	}
	m := &message{delivery, gpsi, item.Value, withMPS(req.Header, item.Value)}
	domains := r.domains.order(gpsi)
	if r.ims != nil && domains[0] != domain(r.ims) && r.ims.hasLateAck(ctx, m) {
		domains = []domain{r.ims, domains[0]} // IMS answers from the report, and nothing is sent
	}
	for _, d := range domains {
		a := d.deliver(ctx, m)
		if a.resp != nil {
			entry.Attempts = append(entry.Attempts, journal.Attempt{Time: r.m.Clock.Now(), Outcome: a.outcome, Peer: d.peer(), Detail: a.detail()})
		}
		if a.mayHaveArrived() || slices.Index(failures, a.outcome) > slices.Index(failures, result.outcome) {
			result = a
		}
		if a.mayHaveArrived() || ctx.Err() != nil {
			break
		}
	}
	if result.resp == nil {
		return refusal(outcomeNoRoute, http.StatusNotFound, sbi.CauseRoutingInfoNotFound, "the UDM has given no routing information for this GPSI")
	}
	if r.domains.record(gpsi, result.outcome); r.ims != nil {
		r.ims.reportStatus(ctx, m, result.outcome)
	}
	return result
}

func refusal(outcome string, status int, cause, format string, args ...any) attempt {
	return attempt{sbi.Problemf(status, cause, format, args...).Response(), outcome}
}

// reported passes on a phone's report.
func reported(m *message, report sms.RP) attempt {
	if report.Type == sms.RPError {
		return attempt{m.Answer(report), outcomeRejected}
	}
	return attempt{m.Answer(report), outcomeAccepted}
}

// withMPS gives a message with no priority of its own that of its routing
// information, by which the UDM marks an MPS subscriber (TS 29.577 5.2.2.2.1).
func withMPS(header sbi.Header, route *route) sbi.Header {
	if route != nil && route.MPSPriority != "" && header.Priority() == sbi.DefaultPriority {
		header = slices.Clone(header)
		header.Set(sbi.HeaderMessagePriority, route.MPSPriority)
	}
	return header
}
