// Package tap is the seam by which the applications' ports show their traffic to a capture.
package tap

import (
	"net"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Tap sees traffic in clear text. Its methods do not block, copy what they keep,
// and cost next to nothing while nobody captures.
type Tap interface {
	// TapSMPP takes one PDU.
	TapSMPP(client, server net.Addr, fromServer bool, pdu []byte)
	// TapHTTP takes one HTTP/1.1 exchange, as its answer is sent.
	TapHTTP(client, server net.Addr, arrived time.Time, req, resp *sbi.Message)
}
