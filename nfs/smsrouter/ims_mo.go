package smsrouter

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter/internal/isc"
)

const outcomeRepeat = "repeat"

var acceptSMS = sip.NewHeader("Accept", isc.MediaSMS)

// sender is the phone that a MESSAGE came from.
type sender struct {
	isc.User
	// id is its MSISDN as a GPSI, or else its SUPI.
	id string
}

// senderOf believes P-Asserted-Identity alone: From is the phone's own word.
func (g *ims) senderOf(req *isc.Request) (s sender, err error) {
	s.User = isc.UserOf(isc.Addresses(isc.Field(req, "P-Asserted-Identity")), g.homeNetwork)
	if s.Number == "" && s.URI != "" {
		s.Number, err = g.numberOf(g.m.Context(), s.URI)
	}
	switch {
	case s.Number != "":
		s.id = msisdnPrefix + s.Number
	case s.IMSI != "":
		s.id = imsiPrefix + s.IMSI
	}
	return s, err
}

// serveMessage takes whatever a phone sends (TS 24.341 B.5, B.6).
func (g *ims) serveMessage(req *isc.Request) {
	from, err := g.senderOf(req)
	req.About(from.id)
	bodies := isc.Bodies(req.Request, isc.MediaSMS)
	switch {
	case err != nil:
		g.fail(req, err)
		return
	case len(bodies) == 0:
		req.Respond(sip.StatusUnsupportedMediaType, acceptSMS)
		return
	case len(bodies[0]) > smsleg.MaxRPDU:
		req.Refuse(sip.StatusRequestEntityTooLarge, "an RP message has at most 248 octets")
		return
	}
	rp, fault := sms.DecodeRP(bodies[0])
	isReport := rp.Type == sms.RPAck || rp.Type == sms.RPError
	switch {
	case len(bodies[0]) < 2, isReport && rp.Direction != sms.FromPhone:
		req.Refuse(sip.StatusBadRequest, "the body is no RP message of a phone")
	case isReport:
		g.serveReport(req, from, smsleg.DecodeReport(bodies[0]))
	case from.id == "":
		req.Refuse(sip.StatusForbidden, "P-Asserted-Identity gives no number")
	case g.m.Draining():
		req.Refuse(sip.StatusServiceUnavailable, "this node is stopping")
	default:
		g.admitted(req, func(req *isc.Request) { g.originate(req, from, bodies[0], rp, fault) })
	}
}

// originate answers 202, which promises nothing, and then sends the report.
func (g *ims) originate(req *isc.Request, from sender, rpdu []byte, rp sms.RP, fault error) {
	req.Respond(sip.StatusAccepted)
	var origin sbi.Header
	if level, mps := isc.PriorityLevel(isc.Field(req, "Resource-Priority")); mps {
		origin.Add(sbi.HeaderMessagePriority, min(sbi.Priority(level), g.options.MPS).String())
	}
	ctx, cancel := context.WithCancel(g.m.Context())
	defer cancel()
	defer g.m.Clock.AfterFunc(g.config.TR2N, cancel).Stop()

	started, known := g.m.Clock.Now(), g.notePresence(ctx, from.Number)
	report, outcome := rejection(sms.RPUnknownType), outcomeInvalid
	switch malformed, ok := errors.AsType[*sms.Error](fault); {
	case ok:
		report = rejection(sms.RPCause(malformed.Cause))
	case rp.Type == sms.RPSMMA:
		report, outcome = g.announceMemory(ctx, from, known)
	case rp.Direction == sms.FromPhone:
		report, outcome = g.submitOnce(ctx, from, rpdu, rp, origin)
	}
	direction := "mo"
	if rp.Type == sms.RPSMMA {
		direction = "smma"
	}
	g.messages.WithLabelValues(direction, outcome).Inc()
	entry := journal.Entry{Direction: direction, Outcome: outcome, Took: g.m.Clock.Now().Sub(started), RPDU: rpdu}
	if entry.Cause, entry.Detail = smsleg.CauseOfReport(report), smsleg.DetailOfReport(report); from.Number != "" {
		entry.GPSI = from.id
	} else {
		entry.SUPI = from.id
	}
	g.m.Record(entry)

	// Some S-CSCFs route no tel URI, so such a sender is addressed as it is for a delivery.
	uri := from.URI
	if from.Number != "" && strings.HasPrefix(uri, "tel:") {
		uri = g.uriOf(from.Number, known)
	}
	out := g.message(from.id, uri, known, origin.Priority(), smsleg.EncodeReport(report, sms.ToPhone, rp.Reference),
		sip.NewHeader("In-Reply-To", req.CallID().Value()))
	out.CallID = isc.NewToken()
	_, _ = g.endpoint.Do(g.m.Context(), out) // a phone that gets no report sends its message again
}

func rejection(cause sms.RPCause) sms.RP { return sms.RP{Type: sms.RPError, Cause: cause} }

// announceMemory alerts our own centre. For a remote one it registers with the UDM
// again, since Nudm_UECM gives an IP-SM-GW no other way to say that a phone is ready.
func (g *ims) announceMemory(ctx context.Context, from sender, known *registration) (sms.RP, string) {
	err := g.alert(ctx, from.id)
	switch {
	case err != nil || g.config.NoUDM():
	case known != nil:
		err = g.udm.registrations.Put(ctx, g.udmUpdate(from.Number, known))
	case g.config.Alert == nil && from.Number != "":
		// The phone is watched, so that the UDM's registration ends with a record of ours.
		_, err = g.updateRegistration(ctx, from.Number, true, func(_ *member.Tx, r *registration) error {
			r.Missed, r.Available = g.m.Clock.Now(), true
			return nil
		})
	}
	if err != nil {
		return rejection(sms.RPTemporaryFailure), outcomeFailed
	}
	return sms.RP{Type: sms.RPAck}, outcomeAccepted
}

// submitOnce submits a message unless a member of the set has done so. The message is
// recorded before it goes, so that one whose report was lost, in a crash too, is known.
func (g *ims) submitOnce(ctx context.Context, from sender, rpdu []byte, rp sms.RP, origin sbi.Header) (sms.RP, string) {
	hold, item, err := g.submissions.Lock(ctx, from.id)
	if err != nil {
		return rejection(sms.RPTemporaryFailure), outcomeFailed
	}
	defer hold.Release()
	if item.Value == nil && g.submissions.admit(ctx) != nil && origin.Priority() > g.options.MPS {
		return rejection(sms.RPCongestion), outcomeFailed
	}
	table, now := g.submissions.Under(hold), g.m.Clock.Now()
	list := item.Value.current(now)
	this := submission{digest: submissionDigest(rp), expires: now.Add(g.config.DuplicateWindow)}
	earlier := slices.IndexFunc(list, func(s submission) bool { return s.digest == this.digest })
	switch {
	case earlier >= 0 && list[earlier].accepted:
		return sms.RP{Type: sms.RPAck, TPDU: list[earlier].report}, outcomeRepeat
	case earlier >= 0:
		// The centre may have it, and TP-RD makes it look (TS 23.040 9.2.3.25).
		if rp.TPDU[0]&tpTypeMask == tpSubmit {
			rp.TPDU = append([]byte{rp.TPDU[0] | tpRejectDuplicates}, rp.TPDU[1:]...)
			if marked, err := rp.Encode(); err == nil {
				rpdu = marked
			}
		}
		list = slices.Delete(list, earlier, earlier+1)
	}
	if item, err = table.Swap(ctx, item, list.with(this)); err != nil {
		return rejection(sms.RPTemporaryFailure), outcomeFailed
	}
	report, outcome := smsleg.CentreReport(g.options.Reader, g.submit(ctx, from, rpdu, origin))
	// If one of these writes fails, a repeat goes to the centre with TP-RD.
	switch {
	case outcome == outcomeAccepted:
		this.accepted, this.report = true, report.TPDU
		_, _ = table.Swap(g.m.Context(), item, list.with(this))
	case outcome != outcomeUnknown && earlier < 0:
		_, _ = table.Swap(g.m.Context(), item, &list)
	}
	return report, outcome
}

// submit calls the SMS-IWMSC (TS 29.579 5.2.2.2). Its path wants a SUPI. Our own centre
// takes a number there, and a remote one gets a number only if no UDM knows the SUPI.
func (g *ims) submit(ctx context.Context, from sender, rpdu []byte, origin sbi.Header) *sbi.Message {
	id := from.id
	if from.Number != "" && g.config.Alert == nil && !g.config.NoUDM() {
		if supi, problem := g.resolve(ctx, origin, id); problem == nil {
			id = supi
		}
	}
	req := peers.Address(smsleg.Request(sbi.OpIWMSCSendSMS.Path(id), rpdu, g.options.SendCP), sbi.NFTypeSMSIWMSC, origin)
	if from.Number != "" {
		peers.Discover(req, "gpsi", from.id)
	}
	if !strings.HasPrefix(id, msisdnPrefix) {
		peers.Discover(req, "supi", id)
	}
	return g.m.Call(ctx, req)
}
