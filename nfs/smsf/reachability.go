package smsf

import (
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

const (
	absenceLifetime = 24 * time.Hour
	// maxReports bounds the AMF's reports in one absence. An AMF that takes a
	// silent phone for a reachable one would otherwise keep the centre retrying.
	maxReports = 3

	reachable          = "REACHABLE"
	reachabilityReport = "REACHABILITY_REPORT"
)

// absence is stored from a delivery that did not reach a phone until the phone is
// heard from. There are none without Options.Notify.
type absence struct {
	// Token is the secret in the callback URI of our subscription at the AMF. It
	// is empty once that has reported.
	Token   string    `json:"token,omitempty"`
	Reports int       `json:"reports,omitempty"`
	Expires time.Time `json:"expires"`
}

// beginAbsence notes that the phone was not reached, and asks the AMF to report
// its return. If either fails, the centre's own retry remains.
func (t *transfer) beginAbsence() {
	s := t.s
	if s.options.Notify == nil {
		return
	}
	token := rand.Text()
	item, err := s.absences.Update(s.m.Context(), t.supi, func(old member.Item[absence]) (*absence, error) {
		switch a := old.Value; {
		case a == nil:
			return &absence{Token: token, Expires: s.m.Clock.Now().Add(absenceLifetime).UTC().Truncate(time.Second)}, nil
		case a.Token == "" && a.Reports < maxReports:
			a.Token = token
			return a, nil
		}
		return nil, member.ErrUnchanged
	})
	if err == nil && item.Value.Token == token {
		own := *t // the transfer goes on beside the call
		s.m.Go(func() { own.subscribeToReachability(s.m.Context(), item.Value) })
	}
}

// endAbsence reports whether a phone that has been heard from was absent.
func (s *smsf) endAbsence(ctx context.Context, supi string) bool {
	if s.options.Notify == nil {
		return false
	}
	item, err := s.absences.Get(ctx, supi)
	if err != nil || item.Value == nil {
		return false
	}
	_, _ = s.absences.Swap(ctx, item, nil) // one that stays expires
	return true
}

// The types of Namf_EventExposure (TS 29.518 6.2.6.2), as far as one report of
// reachability needs them.
type (
	amfCreateEventSubscription struct {
		Subscription amfEventSubscription `json:"subscription"`
		OldGuami     *model.Guami         `json:"oldGuami,omitempty"`
	}
	amfEventSubscription struct {
		EventList           []amfEvent   `json:"eventList"`
		EventNotifyURI      string       `json:"eventNotifyUri"`
		NotifyCorrelationID string       `json:"notifyCorrelationId"`
		NfID                string       `json:"nfId"`
		Supi                string       `json:"supi"`
		Options             amfEventMode `json:"options"`
	}
	amfEvent struct {
		Type               string `json:"type"`
		ReachabilityFilter string `json:"reachabilityFilter"`
	}
	amfEventMode struct {
		Trigger string    `json:"trigger"`
		Expiry  time.Time `json:"expiry"`
	}
	// amfEventReports is the part that a notification and a created subscription share.
	amfEventReports struct {
		ReportList []amfEventReport `json:"reportList"`
	}
	amfEventReport struct {
		Type         string `json:"type" check:"required"`
		Reachability string `json:"reachability"`
	}
)

func (r amfEventReports) reachable() bool {
	return slices.Contains(r.ReportList, amfEventReport{reachabilityReport, reachable})
}

// subscribeToReachability is TS 29.518 5.3.2.2.2.
func (t *transfer) subscribeToReachability(ctx context.Context, a *absence) {
	s := t.s
	resp := t.callAMF(ctx, amfTimeout, func() *sbi.Message {
		req := model.NewRequest(http.MethodPost, "/namf-evts/v1/subscriptions", amfCreateEventSubscription{amfEventSubscription{
			EventList:      []amfEvent{{reachabilityReport, "UE_REACHABLE_DL_TRAFFIC"}},
			EventNotifyURI: s.callbackURI(callbackReachable, t.supi, a.Token), NotifyCorrelationID: a.Token,
			NfID: s.m.InstanceID, Supi: t.supi, Options: amfEventMode{"ONE_TIME", a.Expires},
		}, t.backup.oldGuami})
		req.Header.Add(sbi.HeaderBinding, s.m.Binding())
		return req
	})
	var immediate amfEventReports
	if resp.Succeeded() && s.options.Reader.Response(resp, &immediate) == nil && immediate.reachable() {
		_ = s.reportReachable(ctx, t.supi, a.Token) // the centre's own retry remains
	}
}

func (s *smsf) reachabilityReported(ctx context.Context, req *sbi.Message, supi, token string) *sbi.Message {
	var reports amfEventReports
	if refusal := s.options.Reader.JSON(req, &reports); refusal != nil {
		return refusal
	}
	if reports.reachable() {
		if err := s.reportReachable(ctx, supi, token); err != nil {
			return s.m.Fail(req, err)
		}
	}
	return &sbi.Message{Status: http.StatusNoContent}
}

// reportReachable uses up the token before it tells the centre, whose next
// delivery may fail at once and has then to subscribe again.
func (s *smsf) reportReachable(ctx context.Context, supi, token string) error {
	_, err := s.absences.Update(ctx, supi, func(item member.Item[absence]) (*absence, error) {
		a := item.Value
		if a == nil || !sameToken(a.Token, token) {
			return nil, noSubscription()
		}
		a.Token, a.Reports = "", a.Reports+1
		return a, nil
	})
	if err != nil {
		return err
	}
	item, err := s.contexts.Get(ctx, supi)
	if err != nil || item.Value == nil {
		return err
	}
	return s.notify(ctx, Reachable, supi, item.Value)
}
