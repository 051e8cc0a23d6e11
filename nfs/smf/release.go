package smf

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// Release closes a session and returns it, with the rate status that the NEF
// gave. If the NEF does not answer, the session is Releasing until it does.
func (s *SMF) Release(ctx context.Context, ref string, header sbi.Header) (*Session, error) {
	ctx = member.WithRecall(ctx)
	ses, err := s.findActive(ctx, ref)
	if err == nil {
		ses, err = s.releaseContext(ctx, s.subscribers, ses, header)
	}
	if err != nil {
		return nil, s.m.Problem(err)
	}
	s.events.WithLabelValues("closed").Inc()
	return &ses.Session, nil
}

// releaseContext is one attempt at Nnef_SMContext_Delete (TS 23.502 4.25.7).
func (s *SMF) releaseContext(ctx context.Context, table *member.Table[subscriber], ses *session, header sbi.Header) (*session, error) {
	req := model.NewRequest(http.MethodPost, "", &model.SmContextReleaseData{Cause: model.ReleaseCausePDUSession})
	req.Header.Inherit(header)
	call, cancel := context.WithTimeout(ctx, nefTimeout)
	defer cancel()
	resp := s.m.CallURI(call, ses.context().Action("release"), req)

	var released model.SmContextReleasedData
	if resp.Status == http.StatusOK && s.reader.Response(resp, &released) != nil {
		released.SmallDataRateStatus = nil
	}
	return s.change(context.WithoutCancel(ctx), table, ses.Ref, func(ses *session) {
		if resp.Succeeded() || peers.Refused(resp) {
			ses.end(released.SmallDataRateStatus)
			return
		}
		ses.State, ses.Next = Releasing, s.m.Clock.Now().Add(time.Second<<min(ses.Failures, 7))
		ses.Failures++
	})
}

// work repeats one release that is due, or removes the sessions that have had their time.
func (s *SMF) work(ctx context.Context, locked *member.Table[subscriber], item member.Item[subscriber]) error {
	for _, ses := range item.Value.Sessions {
		if ses.State == Releasing && !ses.Next.After(s.m.Clock.Now()) {
			_, err := s.releaseContext(ctx, locked, ses, nil)
			if _, gone := errors.AsType[*sbi.Problem](err); gone {
				return nil
			}
			return err
		}
	}
	_, err := locked.Swap(ctx, item, item.Value.prune(s.m.Clock.Now()))
	return err
}

// statusNotify is Nnef_SMContext_StatusNotify (TS 23.502 4.25.8).
func (s *SMF) statusNotify(ctx context.Context, ref string, req *sbi.Message) *sbi.Message {
	var note model.SmContextStatusNotification
	if refusal := s.reader.JSON(req, &note); refusal != nil {
		return refusal
	}
	ses, err := s.find(ctx, ref)
	if err == nil && note.Status == model.SmContextReleased && ses.State != Released {
		if _, err = s.change(ctx, s.subscribers, ref, func(ses *session) { ses.end(note.SmallDataRateStatus) }); err == nil {
			s.events.WithLabelValues("released_by_nef").Inc()
		}
	}
	if err != nil {
		return s.m.Fail(req, err)
	}
	return noContent()
}
