package smsrouter

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter/internal/isc"
)

const (
	maxTransfersPerPhone = 16
	maxLateReports       = 16
	// lateReportLifetime outlasts the centre's longest wait by default.
	lateReportLifetime = 2 * time.Hour
	// A delivery's Call-ID is callIDPrefix, the digest of its TPDU, a dot and a token. So a
	// report names its message to a node that never had the transfer.
	callIDPrefix = "sm."
	digestLength = 16
)

// transfer is a message that waits for a phone's report.
type transfer struct {
	number, digest, callID string
	// reference is the RP reference, which no other transfer to the phone has on this node.
	reference uint8
	// earlier are the late reports that were there before the message went.
	earlier []lateReport
	// reported is closed once report is set.
	reported chan struct{}
	report   sms.RP
}

func newTransfer(number string, tpdu []byte, earlier *lateReports) *transfer {
	t := &transfer{number: number, earlier: earlier.list(), reported: make(chan struct{})}
	t.digest = fmt.Sprintf("%0*x", digestLength, digest(0, tpdu[0]&^tpNoMoreMessages, tpdu[1:]))
	t.callID = callIDPrefix + t.digest + "." + isc.NewToken()
	return t
}

// transfers are those of this node.
type transfers struct {
	mu       sync.Mutex
	byNumber map[string][]*transfer
	byCallID map[string]*transfer
}

func (ts *transfers) add(t *transfer) bool {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if ts.byNumber == nil {
		ts.byNumber, ts.byCallID = map[string][]*transfer{}, map[string]*transfer{}
	}
	others := ts.byNumber[t.number]
	if len(others) == maxTransfersPerPhone {
		return false
	}
	for t.reference = uint8(rand.Uint32()); slices.ContainsFunc(others, func(o *transfer) bool { return o.reference == t.reference }); {
		t.reference++
	}
	ts.byNumber[t.number], ts.byCallID[t.callID] = append(others, t), t
	return true
}

// remove reports false if a report has taken the transfer first.
func (ts *transfers) remove(t *transfer) bool {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	waiting := ts.byCallID[t.callID] != nil
	ts.removeLocked(t)
	return waiting
}

func (ts *transfers) removeLocked(t *transfer) {
	delete(ts.byCallID, t.callID)
	if others := slices.DeleteFunc(ts.byNumber[t.number], func(o *transfer) bool { return o == t }); len(others) > 0 {
		ts.byNumber[t.number] = others
	} else {
		delete(ts.byNumber, t.number)
	}
}

// take removes the transfer that a report answers, and returns it. The Call-ID cannot be
// guessed, so it counts under whichever of its identities the phone has answered.
func (ts *transfers) take(number, inReplyTo string, late lateReport) *transfer {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	t := ts.byCallID[inReplyTo]
	if i := slices.IndexFunc(ts.byNumber[number], late.answers); t == nil && i >= 0 {
		t = ts.byNumber[number][i]
	}
	if t != nil {
		ts.removeLocked(t)
	}
	return t
}

// lateReports are a phone's reports that found no transfer on the node that they reached.
// The transfer may be on another node, or have ended with its timer or its process.
type lateReports struct {
	Reports []lateReport `json:"reports"`
	Expires time.Time    `json:"expires"`
}

type lateReport struct {
	// ID is the report's own Call-ID.
	ID string `json:"id"`
	// Digest is that of the message, and empty if the report had no In-Reply-To.
	Digest string `json:"digest,omitempty"`
	RP     sms.RP `json:"-"`
	RPDU   []byte `json:"rpdu"`
}

func newLateReports(m *member.Member, limit int) *boundedTable[lateReports] {
	return newBoundedTable(m, limit, member.Spec[lateReports]{Name: "reports", Expires: func(l *lateReports) time.Time { return l.Expires }})
}

// list returns the reports, decoded. The record may be nil.
func (l *lateReports) list() []lateReport {
	if l == nil {
		return nil
	}
	for i := range l.Reports {
		l.Reports[i].RP, _ = sms.DecodeRP(l.Reports[i].RPDU) // we have encoded it
	}
	return l.Reports
}

// answers takes an RP-ACK for an earlier attempt at the same message too.
func (r lateReport) answers(t *transfer) bool {
	if r.Digest == "" {
		return r.RP.Reference == t.reference
	}
	return r.Digest == t.digest && (r.RP.Type == sms.RPAck || r.RP.Reference == t.reference)
}

// acknowledgedBefore finds that the phone has the message already.
func (t *transfer) acknowledgedBefore() (lateReport, bool) {
	return find(t.earlier, func(r lateReport) bool { return r.Digest == t.digest && r.RP.Type == sms.RPAck })
}

func (t *transfer) answeredIn(late *lateReports) (lateReport, bool) {
	return find(late.list(), func(r lateReport) bool { return r.answers(t) && !slices.ContainsFunc(t.earlier, r.is) })
}

func (r lateReport) is(other lateReport) bool { return r.ID == other.ID }

func find(reports []lateReport, match func(lateReport) bool) (lateReport, bool) {
	if i := slices.IndexFunc(reports, match); i >= 0 {
		return reports[i], true
	}
	return lateReport{}, false
}

// serveReport takes a phone's RP-ACK or RP-ERROR.
func (g *ims) serveReport(req *isc.Request, from sender, rp sms.RP) {
	late := lateReport{ID: req.CallID().Value(), RP: rp}
	inReplyTo, _, _ := strings.Cut(isc.Field(req, "In-Reply-To"), ",")
	if inReplyTo = strings.TrimSpace(inReplyTo); inReplyTo != "" {
		rest, ours := strings.CutPrefix(inReplyTo, callIDPrefix)
		if late.Digest, _, _ = strings.Cut(rest, "."); !ours || len(late.Digest) != digestLength {
			req.Refuse(sip.StatusNotAcceptableHere, "In-Reply-To names no message of ours")
			return
		}
	}
	switch t := g.transfers.take(from.Number, inReplyTo, late); {
	case t != nil:
		req.Respond(sip.StatusAccepted)
		t.report = rp
		close(t.reported)
	case from.Number == "":
		req.Refuse(sip.StatusForbidden, "P-Asserted-Identity gives no number")
	case !g.m.Store.Shared() && (late.Digest == "" || rp.Type != sms.RPAck):
		req.Respond(sip.StatusAccepted) // nothing could use it
	default:
		g.admitted(req, func(req *isc.Request) { g.keepReport(req, from, late) })
	}
}

func (g *ims) keepReport(req *isc.Request, from sender, late lateReport) {
	ctx := g.m.Context()
	late.RPDU, _ = late.RP.Encode() // a report that was decoded is within its bounds
	_, err := g.lateReports.Update(ctx, from.Number, func(old member.Item[lateReports]) (*lateReports, error) {
		reports := old.Value.list()
		if slices.ContainsFunc(reports, late.is) {
			return nil, member.ErrUnchanged
		}
		if old.Value == nil {
			if err := g.lateReports.admit(ctx); err != nil {
				return nil, err
			}
		}
		reports = append(reports[max(0, len(reports)+1-maxLateReports):], late)
		return &lateReports{reports, g.m.Clock.Now().Add(lateReportLifetime)}, nil
	})
	if err != nil {
		g.fail(req, err)
		return
	}
	req.Respond(sip.StatusAccepted)
	if late.RP.Type == sms.RPAck {
		_ = g.alert(ctx, from.id) // the centre's timer remains
	}
}

// takeLateReport uses a report up. If it cannot be removed, it only expires later.
func (g *ims) takeLateReport(ctx context.Context, t *transfer, m *message, late lateReport) attempt {
	_, _ = g.lateReports.Update(ctx, t.number, func(old member.Item[lateReports]) (*lateReports, error) {
		if rest := slices.DeleteFunc(old.Value.list(), late.is); len(rest) > 0 {
			return &lateReports{rest, old.Value.Expires}, nil
		}
		return nil, nil
	})
	return reported(m, late.RP)
}
