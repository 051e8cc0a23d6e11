package history

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
)

// isFailure is true of an attempt that will be repeated, and of an unknown outcome.
func isFailure(outcome string) bool {
	switch outcome {
	case "accepted", "delivered", "delivered_after_paging", "repeat", "duplicate", "buffered", "stored", "stored_by_amf", "cancelled", "replaced":
		return false
	}
	return true
}

func isPacket(e *journal.Entry) bool {
	return e.Direction == journal.Uplink || e.Direction == journal.Downlink
}

// meaning puts an outcome or a cause into words. It is looked up when an entry is shown, and is not stored.
type meaning struct{ explanation, advice string }

const (
	checkStore     = "Check the store, and this node's log at that time."
	checkCoverage  = "Check that the phone is on and in coverage."
	seeRequests    = "The failed requests of this subscriber at that time say which peer it was."
	mayHaveArrived = "Do not send it again unless a duplicate does no harm."
	freeMemory     = "Delete messages on the phone or its SIM. The centre tries again when the phone says that it has room."
	checkNumber    = "Check the number, the dial plan under smsc, and that the phone has registered or is in the number list or the UDM."
	checkBarring   = "Check the subscriber's SMS subscription data in the UDM, and the barring settings under sms."
)

// smsCauses are by the cause label of the SMSF's metric, or by an SBI cause.
var smsCauses = map[string]meaning{
	"no_context":         {"The phone is not registered for SMS at this SMSF.", "Check that the phone has registered and asked for SMS over NAS, and that the AMF's Activate succeeded."},
	"too_many_transfers": {"The SMSF had as many transfers under way as it may.", "Raise sms.maxTransfers, add an instance, or find out why transfers are slow."},
	"queue_full":         {"Too many messages were waiting for this phone.", "Send more slowly, or raise sms.queue."},
	"barred":             {"The subscriber may not receive SMS.", checkBarring},
	"unreachable":        {"The AMF could not reach the phone.", checkCoverage + " A service centre tries again when it is back."},
	"tc1_expired":        {"The phone did not acknowledge the message, although it was sent again.", checkCoverage + " If all phones fail so, check that the AMF passes their answers to this SMSF."},
	"tr1n_expired":       {"The phone acknowledged the message, but sent no delivery report in time.", "The phone probably has the message. If this is frequent, raise sms.tr1n."},
	"cp_error":           {"The phone ended the transfer with an error.", "Trace the subscriber, and look at the message that the phone refuses."},
	"malformed":          {"The phone's answer could not be read.", "Trace the subscriber, and open the trace in Wireshark."},
	"amf_failure":        {"The AMF did not take the message.", "Check the AMF, and that its set is configured or can be discovered. " + seeRequests},
	"abandoned":          {"The sender stopped waiting before the phone answered.", "Give the sender more time, or raise timeouts.mtSms."},
	"interrupted":        {"The node stopped, or lost its store, during the transfer.", checkStore},

	"unassigned_number":                  {"The number, or the service centre's address, is not known.", "Check the number, and the service centre's address on the SIM."},
	"operator_determined_barring":        {"The operator has barred the subscriber from sending SMS.", checkBarring},
	"call_barred":                        {"The subscriber is barred from sending SMS.", checkBarring},
	"requested_facility_not_subscribed":  {"The subscription does not include sending SMS.", checkBarring},
	"short_message_transfer_rejected":    {"The service centre refused the message, most often for its destination.", checkNumber},
	"memory_capacity_exceeded":           {"The phone has no room for the message.", freeMemory},
	"destination_out_of_order":           {"The application behind the number did not take the message.", "Check that the application is running and can be reached."},
	"unidentified_subscriber":            {"The service centre knows no number for the sender.", "Give the subscriber a number in the UDM or in the number list."},
	"unknown_subscriber":                 {"The UDM does not know the subscriber.", "Provision the subscriber in the UDM."},
	"network_out_of_order":               {"The service centre, or the UDM, could not be reached or did not answer.", "Check that an SMS_IWMSC is embedded, configured or registered, and is up. " + seeRequests},
	"temporary_failure":                  {"The store or the UDM failed for a moment.", "The phone may send the message again. " + checkStore},
	"congestion":                         {"The service centre is full or overloaded.", "Look at the centre's queue and its limits under smsc."},
	"requested_facility_not_implemented": {"The service centre does not offer what the message asks for.", "Check the message's type and protocol identifier in a trace."},
}

var smsOutcomes = map[string]meaning{
	"accepted":  {},
	"delivered": {},
	"repeat":    {explanation: "The phone sent a message again that had been passed on already. It was acknowledged, and not passed on twice."},
	"duplicate": {explanation: "The centre already had this message, and did not store it twice."},
	"cancelled": {explanation: "The message was cancelled before it was delivered."},
	"replaced":  {explanation: "A newer message took its place."},

	"rejected":       {"The other side refused the message.", "Trace the subscriber, and look at the report."},
	"refused":        {"The phone refused the message.", "The centre tries a few times more. Check the message's coding and class."},
	"barred":         {"The subscriber is barred from SMS.", checkBarring},
	"failed":         {"The message was not delivered.", "The other entries of this subscriber at that time say where it stopped."},
	"unknown":        {"No answer came, so the message may or may not have arrived.", seeRequests},
	"invalid":        {"The message is malformed, or asks for what is not offered.", "Correct the sender. 'sbiproxy decode' shows what a PDU holds."},
	"absent":         {"The phone could not be reached.", "Check the number, and that the phone is on, in coverage and registered for SMS. The centre tries again when it is back."},
	"memory_full":    {"The phone has no room for the message.", freeMemory},
	"network_fault":  {"The network could not carry the message for now.", "The centre tries again soon. " + seeRequests},
	"expired":        {"The message expired.", "Its attempts say why it waited. Send it again, or give it a longer validity."},
	"no_route":       {"No SMSF or IMS registration is known for the number.", "Check that the phone is registered, and that the UDM gives this gateway its routing information."},
	"no_user":        {"The UDM does not know the number.", "Check the number, and the subscriber's GPSI in the UDM."},
	"wrong_centre":   {"The phone named another service centre.", "Correct the centre's address on the SIM, or add it to smsc.acceptAddresses."},
	"unknown_sender": {"The centre knows no number for the sender.", "Give the subscriber a number in the UDM or in the number list."},
	"unknown_number": {"No subscriber or application has this number.", checkNumber},
	"recipient_full": {"Too many messages wait for this recipient.", "Find out why the recipient takes none, or raise smsc.maxPerRecipient."},
	"sender_full":    {"Too many messages of this sender wait.", "Send more slowly, or raise smsc.maxPerSender or smsc.maxPerApplication."},
	"centre_full":    {"The service centre is full.", "Find out why the queue does not drain, or raise smsc.maxMessages."},
	"no_lookup":      {"The UDM could not say whether the number exists.", "Check the UDM. The sender may try again."},
}

var packetOutcomes = map[string]meaning{
	"delivered":              {},
	"delivered_after_paging": {explanation: "The AMF paged the device, and reported no failure."},
	"buffered":               {explanation: "The packet waits at the NEF until the device can be reached."},
	"stored":                 {explanation: "The packet waits at the NEF until the application takes it."},
	"stored_by_amf":          {explanation: "The AMF keeps the packet until the device wakes."},
	"cancelled":              {explanation: "The application withdrew the packet, or its configuration ended."},

	"not_reachable":          {"The device is asleep or out of coverage.", "Give the packet a maximumLatency, so that it is buffered until the device wakes."},
	"no_session":             {"The device has no PDU session for non-IP data.", "Check that the device has opened a session on the NIDD DNN."},
	"no_context":             {"The NEF does not know this session.", "The device must open its PDU session again."},
	"no_configuration":       {"No application has a NIDD configuration for this device.", "Have the application create one, and check what nef.applications allows it."},
	"next_hop_unavailable":   {"The next NF could not take the packet.", "Check the SMF, the AMF and the NEF. " + seeRequests},
	"next_hop_refused":       {"The SMF or the AMF refused the packet.", seeRequests},
	"refused":                {"The next NF refused the packet.", seeRequests},
	"rate_limited":           {"Rate control allows the device no more packets for now.", "Send fewer packets, or raise the rate in the subscription or under nef."},
	"outcome_unknown":        {"No answer came, so the packet may or may not have arrived. It is not sent again.", mayHaveArrived},
	"failed_late":            {"The AMF took the packet, and later could not reach the device.", "Send it again when the device is next heard from."},
	"paging_failed_late":     {"The AMF reported a failed paging after the packet had been acknowledged.", "If the NEF takes no late reports, raise smf.pagingWait."},
	"expired":                {"The device did not wake before the packet's maximumLatency ended.", "Allow a longer maximumLatency, up to nef.maxLatency."},
	"quota_exceeded":         {"Too many packets or results wait for this device.", "Send fewer, answer the notifications, or raise nef.maxBuffered or nef.maxPending."},
	"too_large":              {"The packet is larger than the session allows.", "Send smaller packets, or raise nef.maxPacketSize."},
	"backlog_full":           {"Too many of the device's packets wait for its application.", "Check the application's notificationDestination, or raise nef.maxPending."},
	"refused_by_application": {"The application refused the packet.", "Look at the application's own log."},
	"failed":                 {"The application did not take the packet.", "Check its notificationDestination. The NEF tries again."},
	"abandoned":              {"The application did not take the packet in time, so it was dropped.", "Check its notificationDestination, or raise nef.giveUpAfter."},
	"store_failed":           {"The store failed.", checkStore},
}

// requestCauses are by the SBI cause, or else by the status or its first digit.
var requestCauses = map[string]meaning{
	sbi.CauseTargetNFNotReachable:      {"No producer could be reached.", "Check that the instances of the set are up, and their addresses."},
	sbi.CauseNFDiscoveryFailure:        {"No producer is known for the request.", "Add its NF type to sets, or check that one is registered at the NRF."},
	sbi.CauseTimedOutRequest:           {"No answer came in time, so the request may have been carried out.", "Check the producer, or raise timeouts.request."},
	sbi.CauseUENotReachable:            {"The device could not be reached.", "Check that it is on and in coverage."},
	sbi.CauseUserNotFound:              {"The subscriber is not known.", "Provision the subscriber in the UDM."},
	sbi.CauseContextNotFound:           {"The producer has no such context.", "The consumer must create it again."},
	"NIDD_CONFIGURATION_NOT_AVAILABLE": {"The NEF refused the device's session.", "Have the application create a NIDD configuration for the device."},

	"401": {"The request had no valid access token.", "Check the consumer's token, and the settings under oauth2."},
	"403": {"The request is not allowed.", "Check the subscription, the token's scope, and allowTargets."},
	"404": {"The producer has no such resource.", "Check the path, and that the subscriber or the context exists."},
	"429": {"The request was refused for load.", "Send more slowly, or look at the limits under overload."},
	"503": {"The producer or the proxy was overloaded or stopping.", "Add capacity, or look at maxInFlight and the settings under priority."},
	"4":   {"The request was refused.", "Correct the consumer. A trace shows what it sent."},
	"5":   {"The request failed on the way or at the producer.", "Look at the producer's log at that time."},
}

func explain(e *journal.Entry) (explanation, advice string) {
	var m meaning
	switch {
	case e.Direction == journal.Request:
		status, cause, _ := strings.Cut(e.Cause, " ")
		m = cmp.Or(requestCauses[cause], requestCauses[status], requestCauses[status[:min(len(status), 1)]])
	case isPacket(e):
		m = packetOutcomes[e.Outcome]
	default:
		m = cmp.Or(smsCauses[e.Cause], smsOutcomes[e.Outcome])
	}
	detail := withCodeLast(e.Detail)
	if e.NF == sbi.NFTypeSMSIWMSC && e.Stage == journal.Try && detail != "" {
		return sentence(detail), m.advice // the centre's reason is the outcome, said more exactly
	}
	// Many details say the same as their explanation, or that and more.
	plain := func(text string) string {
		return strings.ReplaceAll(strings.ToLower(strings.TrimRight(text, ". ")), "cannot", "could not")
	}
	switch general, particular := plain(m.explanation), plain(detail); {
	case strings.Contains(general, particular):
		return m.explanation, m.advice
	case strings.HasPrefix(particular, general):
		return sentence(detail), m.advice
	}
	return m.explanation + " " + sentence(detail), m.advice
}

// problemText matches a ProblemDetails as an error prints it: the status, any cause, and the detail.
var problemText = regexp.MustCompile(`(?s)^(?:the answer was )?(\d{3}(?: [A-Z0-9_]+)?): (.+)`)

// withCodeLast puts the words of an answer before its status and cause, and gives those once.
func withCodeLast(detail string) string {
	parts := problemText.FindStringSubmatch(detail)
	switch {
	case parts == nil:
		return detail
	case strings.Contains(parts[2], parts[1]):
		return parts[2]
	}
	return strings.TrimRight(parts[2], ". ") + " (" + parts[1] + ")"
}

func sentence(detail string) string {
	detail = strings.TrimRight(detail, ". ")
	first, size := utf8.DecodeRuneInString(detail)
	if word, _, _ := strings.Cut(detail, " "); !strings.ContainsAny(word, "-./") { // an ID or a key keeps its case
		first = unicode.ToUpper(first)
	}
	return string(first) + detail[size:] + "."
}

// outcomes lists all that an entry can have.
func outcomes() []string {
	var all []string
	for _, table := range []map[string]meaning{smsOutcomes, packetOutcomes} {
		for outcome := range table {
			all = append(all, outcome)
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}
