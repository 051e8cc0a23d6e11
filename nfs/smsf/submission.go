package smsf

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// submission is stored before a message goes to the service centre. Only one
// member can create it, so a repeat that reaches another member, or this one
// after a restart, is not submitted. It holds nothing of the message's text.
type submission struct {
	// Expires is in Unix milliseconds.
	Expires int64 `json:"expires"`
	// Report is the RP-ACK or RP-ERROR, kept only if the phone may have missed it.
	Report []byte `json:"report,omitempty"`
}

// report answers a repeat. Without a report we do not know that the centre has
// the message, so the phone is not told that it has.
func (s *submission) report() sms.RP {
	if report, err := sms.DecodeRP(s.Report); err == nil {
		return report
	}
	return sms.RP{Type: sms.RPError, Cause: sms.RPTemporaryFailure}
}

// submissionRecord is one transfer's dealings with its submission.
type submissionRecord struct {
	t *moTransfer
	// item has a Value once the transfer has created or found the submission.
	item member.Item[submission]
	own  bool
}

// submissionID is the same for a message and its repeats.
func (t *moTransfer) submissionID() string {
	scratch := make([]byte, 0, 256)
	digest := sha256.Sum256(append(append(scratch, t.ti), t.rpdu...))
	return string(hex.AppendEncode(append(append(scratch, t.supi...), '/'), digest[:12]))
}

// claim creates the submission, or returns the one that was there.
func (r *submissionRecord) claim(ctx context.Context) (earlier *submission, err error) {
	s := r.t.s
	item := member.Item[submission]{ID: r.t.submissionID()}
	fresh := &submission{Expires: s.m.Clock.Now().Add(s.options.DuplicateWindow).UnixMilli()}
	for range 3 {
		if r.item, err = s.submissions.Swap(ctx, item, fresh); !errors.Is(err, store.ErrConflict) {
			r.own = err == nil
			break
		}
		if item, err = s.submissions.Get(ctx, item.ID); err != nil {
			break
		}
		if item.Value != nil {
			r.item = item
			return item.Value, nil
		}
		err = store.ErrConflict // it has expired or gone, so try again
	}
	if err != nil {
		s.m.Logger.Warn("an SMS was refused because its submission could not be recorded", zap.Error(err))
	}
	return nil, err
}

// keep stores the report, for the member that gets the phone's repeat. If it
// fails, that member answers with an error.
func (r *submissionRecord) keep(ctx context.Context, report []byte) {
	if !r.own || r.item.Value.Report != nil {
		return
	}
	if kept, err := r.t.s.submissions.Swap(ctx, r.item, &submission{r.item.Value.Expires, report}); err == nil {
		r.item = kept
	}
}

// settle removes the submission where the same octets may be submitted again.
// That is so if the centre surely has not got them. It is also so once the phone
// has closed the transaction, unless other members share the store: one of them
// may have stalled with a copy of the CP-DATA unread.
func (r *submissionRecord) settle(ctx context.Context, o outcome, closedByPhone bool) {
	s := r.t.s
	notTaken := o == outcomeRejected || o == outcomeFailed
	if r.item.Value != nil && (notTaken || closedByPhone && !s.m.Store.Shared()) {
		_, _ = s.submissions.Swap(ctx, r.item, nil) // one that stays expires
	}
}
