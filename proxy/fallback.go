package proxy

import (
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// fallBack finds the answer to a request that no further attempt will be made for.
func fallBack(x *exchange) stage {
	switch {
	case x.interrupted != notInterrupted:
		return x.refuse(expired(x))
	case x.congestion != nil:
		return x.refuse(x.congested(x.congestion, x.congestionWait))
	case x.kept != nil:
		x.plan.Pass(x.choice)
		x.choice, x.upstream, x.response = *x.keptFrom, upstreamOf(x.keptFrom.Peer()), x.kept
		return stageAnswer
	case x.failure != nil:
		return x.refuse(x.failure.Response())
	}
	return x.refuse(x.plan.NoProducer().Response())
}

// expired words the answer to a request whose time is over, or whose consumer has gone.
func expired(x *exchange) *sbi.Message {
	what, fate := "the deadline passed", "it was not processed"
	if x.interrupted == cancelled {
		what = "the consumer cancelled the request"
	} else if !x.arrival.Before(x.deadline) {
		what = "by 3gpp-Sbi-Sender-Timestamp the deadline had passed on arrival (if the clocks differ, see timeouts.senderTimestamp)"
	}
	if x.uncertain {
		fate = "the producer may have processed it"
	}
	return sbi.Problemf(http.StatusGatewayTimeout, sbi.CauseTimedOutRequest, "%s; %s", what, fate).Response()
}
