package headers

import (
	"errors"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const otherAccessScopes = "3gpp-sbi-other-access-scopes"

// singleValued returns a bit of its own for each header that may come only once
// (RFC 9110 5.3), and 0 for any other. If such a header could repeat, the token
// check, the caches and the producer might each read another of its values.
func singleValued(name string) uint32 {
	switch name {
	case sbi.HeaderAuthorization:
		return 1 << 0
	case sbi.HeaderContentType:
		return 1 << 1
	case sbi.HeaderUserAgent:
		return 1 << 2
	case sbi.HeaderTargetAPIRoot:
		return 1 << 3
	case sbi.HeaderRoutingBinding:
		return 1 << 4
	case sbi.HeaderCallback:
		return 1 << 5
	case sbi.HeaderNRFURI:
		return 1 << 6
	case sbi.HeaderAccessScope:
		return 1 << 7
	case otherAccessScopes:
		return 1 << 8
	case sbi.HeaderClientCredentials:
		return 1 << 9
	case sbi.HeaderMaxForwardHops:
		return 1 << 10
	case sbi.HeaderMaxRspTime:
		return 1 << 11
	case sbi.HeaderSenderTimestamp:
		return 1 << 12
	case sbi.HeaderRetryInfo:
		return 1 << 13
	}
	return 0
}

// listParams are the discovery parameters that are comma-separated lists in TS
// 29.510 A.3, and so may come on several header lines.
var listParams = []string{
	"aiot-area-ids", "dnai-list", "dns-sec-protoc", "event-id-list", "exclude-nfinst-list", "exclude-nfserviceset-list",
	"exclude-nfset-list", "group-id-list", "media-capability-list", "n32-purposes", "nsi-list", "nwdaf-event-list",
	"operator-config-capabilities", "pdu-session-types", "pra-id-list", "preferences-precedence",
	"preferred-collocated-nf-types", "preferred-nf-instances", "preferred-operator-config-capabilities",
	"preferred-upf-packet-inspection-func", "required-features", "scp-domain-list", "service-names", "serving-scope",
	"target-nf-instance-id-list", "upf-event-list", "upf-packet-inspection-func", "vendor-ids", "vfl-caps",
}

var errRepeated = errors.New("it may be sent only once")
