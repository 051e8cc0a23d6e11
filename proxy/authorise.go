package proxy

import (
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// authorise refuses what may not be relayed at all. A token's audience is the
// producer, so its check waits for selection, in provideToken.
func authorise(x *exchange) stage {
	if x.looped && x.scps == 1 {
		return x.refuse(loopDetected(x.settings))
	}
	return proceed
}

func loopDetected(s *settings) *sbi.Message {
	return sbi.Problemf(http.StatusBadRequest, sbi.CauseMsgLoopDetected,
		"the request has passed %s before; if that was another node, give each its own fqdn", s.name).Response()
}
