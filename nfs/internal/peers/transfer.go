package peers

import "regexp"

// An AMF reports only the failure of a transfer, and may do so long after its
// answer (TS 29.518 5.2.2.3.2). Nsmf_NIDD has no way to pass that on, so our NEF
// and SMF add two headers to Deliver. Other NFs ignore them.
const (
	// HeaderFailureURI, on the request, is where the SMF posts the AMF's
	// N1N2MsgTxfrFailureNotification if that comes after the response.
	HeaderFailureURI = "sbiproxy-failure-uri"
	// HeaderTransfer, on the 204, says that the SMF will. Its value is one of the two below.
	HeaderTransfer = "sbiproxy-transfer"

	// TransferInitiated says that the AMF is sending the packet.
	TransferInitiated = "initiated"
	// TransferStored says that the AMF keeps it until the device is reachable.
	TransferStored = "stored"
)

var failureURI = regexp.MustCompile(`^https?://[^?#\s]+/nef-callback/v1/transfer-failure/[\w~][\w.~-]*$`)

// IsFailureURI reports whether uri has the form of our NEF's HeaderFailureURI. An SMF
// posts to no other: it does so as itself, on the word of a callback that needs no token.
func IsFailureURI(uri string) bool { return failureURI.MatchString(uri) }
