package proxy

import (
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
)

// answer is the end of every request.
func answer(x *exchange) stage {
	from, resp := x.consumer, x.response
	urgent := x.urgent(resp)
	if x.own {
		markRefusal(x, resp)
	} else {
		markRelayed(x, resp)
		if from.isHTTP1 && !from.reserve(len(resp.Body), urgent) {
			x.uncertain = true
			return x.refuse(sbi.Problemf(http.StatusBadGateway, sbi.CauseInsufficientResources,
				"the producer has answered, but limits.buffers has no room for the answer beside those that this consumer has yet to read").Response())
		}
	}
	if a := from.usage.Announcement(); a != nil && !from.own {
		resp.Header.Add(sbi.HeaderOCI, a.OCI)
		resp.Header.Add(sbi.HeaderLCI, a.LCI)
	}
	x.waitingFor, x.answered = forNothing, true
	record(x, resp)
	from.open.Add(-1)
	x.responder.Respond(resp, urgent)
	if x.outlivesConsumer {
		x.proxy.port.deletes.Add(-1)
	}
	return suspend
}

// markRelayed adds to a producer's response what TS 29.500 6.10.3.4, 6.10.4 and 6.10.8 ask of an SCP.
func markRelayed(x *exchange, resp *sbi.Message) {
	served := resp.Succeeded()
	if x.choice.Member != nil {
		for i := range resp.Header {
			if f := &resp.Header[i]; f.Name == sbi.HeaderLocation {
				f.Value = absolute(f.Value, &x.choice, x.req.Path)
			}
		}
	}
	if served {
		x.plan.Succeeded(x.choice, x.req.Method, resp)
	} else {
		resp.Header.Add(sbi.HeaderVia, x.settings.via)
		served = resp.Header.ResponseInfo().ContextTransferred
		tellAttempts(x, resp, false)
	}
	nameProducer(x, resp, served)
	if x.token.authorization != "" && served && !x.consumer.own {
		addOnce(resp, sbi.HeaderAccessToken, x.token.authorization)
	}
}

// markRefusal adds to an error of the proxy's own what TS 29.500 6.10.8.2 asks for.
func markRefusal(x *exchange, resp *sbi.Message) {
	addOnce(resp, sbi.HeaderServer, x.settings.name)
	tellAttempts(x, resp, x.uncertain && !x.repeatable())
	nameProducer(x, resp, false)
}

// nameProducer tells the consumer whom the proxy chose, if that one has served
// the request or the consumer means to retry by itself.
func nameProducer(x *exchange, resp *sbi.Message, served bool) {
	c := &x.choice
	if c.Selected() && (served || x.noRetries) {
		addOnce(resp, sbi.HeaderProducerID, c.ProducerID())
	}
	if c.Selected() && served {
		addOnce(resp, sbi.HeaderTargetNFGroupID, c.GroupID())
		if _, located := resp.Header.Lookup(sbi.HeaderLocation); !located {
			addOnce(resp, sbi.HeaderTargetAPIRoot, c.APIRoot())
		}
	}
	// An Open5GS NF takes the whole value for an instance ID, whichever SCP has set it.
	if x.proxy.departures.Has(compat.BareProducerID) && !x.consumer.own {
		if id := sbi.ParseProducerID(resp.Header.Get(sbi.HeaderProducerID)).Instance; id != "" {
			resp.Header.Set(sbi.HeaderProducerID, id)
		}
	}
}

// addOnce leaves a header that a later SCP has set as it is.
func addOnce(resp *sbi.Message, name, value string) {
	if value != "" {
		if _, present := resp.Header.Lookup(name); !present {
			resp.Header.Add(name, value)
		}
	}
}

// tellAttempts says in an error that alternatives were tried, and that a
// request which may have been processed must not be sent again.
func tellAttempts(x *exchange, resp *sbi.Message, noRetry bool) {
	info := sbi.ResponseInfo{Retransmitted: x.attempts > 1, NoRetry: noRetry}
	if resp.Status < 400 || !info.Retransmitted && !noRetry || !noRetry && resp.Header.ResponseInfo().Retransmitted {
		return
	}
	if info.Retransmitted {
		x.plan.Pass(x.choice)
		info.Instances = x.plan.Tried()
	}
	value := info.String()
	if theirs := resp.Header.Get(sbi.HeaderResponseInfo); theirs != "" {
		value += "; " + theirs
	}
	resp.Header.Set(sbi.HeaderResponseInfo, value)
}
