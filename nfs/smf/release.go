package smf

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// release is an Nnef_SMContext_Delete that is repeated until an NEF answers: at least once.
type release struct {
	Ref string `json:"ref"`
}

// giveUpAfter is how long a queued call to an NEF is repeated.
const giveUpAfter = 7 * 24 * time.Hour

// Release closes a session and returns it, with the rate status that the NEF
// gave. If the NEF does not answer, the session is Releasing until it does.
func (s *SMF) Release(ctx context.Context, ref string, header sbi.Header) (*Session, error) {
	ctx = member.WithReadCache(ctx)
	ses, err := s.findActive(ctx, ref)
	if err == nil {
		released, answered := s.releaseContext(ctx, ses, header)
		ses, err = s.change(context.WithoutCancel(ctx), ref, func(tx *member.Tx, ses *session) {
			if answered {
				ses.end(released)
			} else if ses.State == Active {
				s.queueRelease(tx, ses, time.Second)
			}
		})
	}
	if err != nil {
		return nil, s.m.Problem(err)
	}
	s.events.WithLabelValues("closed").Inc()
	return &ses.Session, nil
}

// queueRelease gives each session a key of its own, since its NEF may be the only one down.
func (s *SMF) queueRelease(tx *member.Tx, ses *session, after time.Duration) {
	ses.State, ses.Until = Releasing, time.Time{}
	s.releases.EnqueueTx(tx, queue.Item[release]{Key: rand.Text(), Value: &release{ses.Ref}, NotBefore: s.m.Clock.Now().Add(after)})
}

// releaseContext is one attempt at Nnef_SMContext_Delete (TS 23.502 4.25.7).
func (s *SMF) releaseContext(ctx context.Context, ses *session, header sbi.Header) (released model.SmContextReleasedData, answered bool) {
	req := model.NewRequest(http.MethodPost, "", &model.SmContextReleaseData{Cause: model.ReleaseCausePDUSession})
	req.Header.Inherit(header)
	ctx, cancel := context.WithTimeout(ctx, nefTimeout)
	defer cancel()
	resp := s.m.CallURI(ctx, ses.context().Action("release"), req)
	if resp.Status == http.StatusOK && s.reader.Response(resp, &released) != nil {
		released = model.SmContextReleasedData{}
	}
	return released, resp.Succeeded() || peers.Refused(resp)
}

func (s *SMF) repeatRelease(ctx context.Context, d *queue.Delivery[release]) queue.Result {
	ctx = member.WithReadCache(ctx)
	item, err := s.subscribers.Get(ctx, supiOf(d.Value.Ref))
	if ses := item.Value.session(d.Value.Ref); ses != nil && ses.State == Releasing {
		released, answered := s.releaseContext(ctx, ses, nil)
		if !answered && !s.givesUp(d.Enqueued, "a release") {
			return queue.Retry()
		}
		_, err = s.end(ctx, ses.Ref, released)
	}
	if _, gone := errors.AsType[*sbi.Problem](err); err != nil && !gone {
		return queue.Retry()
	}
	return queue.Done()
}

func (s *SMF) givesUp(since time.Time, what string) bool {
	over := s.m.Clock.Now().Sub(since) >= giveUpAfter
	if over {
		s.m.Logger.Warn(what + " is dropped: no NEF has answered it for seven days")
	}
	return over
}

// statusNotify is Nnef_SMContext_StatusNotify (TS 23.502 4.25.8).
func (s *SMF) statusNotify(ctx context.Context, ref string, req *sbi.Message) *sbi.Message {
	var note model.SmContextStatusNotification
	if refusal := s.reader.JSON(req, &note); refusal != nil {
		return refusal
	}
	ses, err := s.find(ctx, ref)
	if err == nil && note.Status == model.SmContextReleased && ses.State != Released {
		if _, err = s.end(ctx, ref, note.SmContextReleasedData); err == nil {
			s.events.WithLabelValues("released_by_nef").Inc()
		}
	}
	if err != nil {
		return s.m.Fail(req, err)
	}
	return noContent()
}
