package smf

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// watch awaits the failure of one transfer. Whoever takes it from SMF.watches
// first decides whether a failure goes into the Deliver's answer or comes late.
type watch struct {
	// token ends the AMF's callback URI. It is a nonce, the NEF's failure URI and binding, and the
	// SUPI, so that any member can record and pass on a late failure with nothing stored for each packet.
	token   string
	failed  chan struct{}
	failure model.N1N2MsgTxfrErrDetail
}

func isFailureURI(uri string) bool {
	return len(uri) <= maxLocation && peers.IsFailureURI(uri) && model.URI(uri).Validate() == nil
}

func (s *SMF) watchTransfer(ses *session, failureURI string) *watch {
	var target string
	if failureURI != "" {
		target = failureURI + " " + ses.Binding
	}
	encode := base64.RawURLEncoding.EncodeToString
	w := &watch{token: rand.Text() + "." + encode([]byte(target)) + "." + encode([]byte(ses.Supi)), failed: make(chan struct{})}
	s.watches.Store(w.token, w)
	return w
}

// readToken returns "" for a part that is absent or invalid, since anybody may call the callback.
func readToken(token string) (failureURI, binding, supi string) {
	_, rest, _ := strings.Cut(token, ".")
	encodedTarget, encodedSUPI, _ := strings.Cut(rest, ".")
	if decoded, err := base64.RawURLEncoding.DecodeString(encodedSUPI); err == nil && model.Supi(decoded).Validate() == nil {
		supi = string(decoded)
	}
	target, err := base64.RawURLEncoding.DecodeString(encodedTarget)
	failureURI, binding, _ = strings.Cut(string(target), " ")
	if err != nil || !isFailureURI(failureURI) {
		return "", "", supi
	}
	return failureURI, peers.RoutingBinding(sbi.Header{{Name: sbi.HeaderBinding, Value: binding}}), supi
}

// awaitFailure waits for PagingWait at most, since an AMF reports no success.
func (s *SMF) awaitFailure(ctx context.Context, w *watch) {
	wait := s.pagingWait
	if deadline, ok := ctx.Deadline(); ok {
		wait = min(wait, time.Until(deadline)*9/10)
	}
	elapsed := make(chan struct{})
	defer s.m.Clock.AfterFunc(wait, func() { close(elapsed) }).Stop()
	select {
	case <-w.failed:
	case <-elapsed:
	case <-ctx.Done():
	}
}

// endWatch returns the failure that has been reported so far, or nil.
func (s *SMF) endWatch(w *watch) *model.N1N2MsgTxfrErrDetail {
	if _, waiting := s.watches.LoadAndDelete(w.token); waiting {
		return nil
	}
	<-w.failed
	return &w.failure
}

// transferFailed is N1N2TransferFailureNotification (TS 29.518 5.2.2.3.2).
func (s *SMF) transferFailed(ctx context.Context, token string, req *sbi.Message) *sbi.Message {
	var note model.N1N2MsgTxfrFailureNotification
	if refusal := s.reader.JSON(req, &note); refusal != nil {
		return refusal
	}
	if waiting, ok := s.watches.LoadAndDelete(token); ok {
		w := waiting.(*watch)
		w.failure = note.N1N2MsgTxfrErrDetail
		close(w.failed)
		return noContent()
	}
	uri, binding, supi := readToken(token)
	s.notePacket(journal.Entry{Direction: journal.Downlink, SUPI: supi}, "paging_failed_late", note.Cause, s.m.Clock.Now())
	if uri == "" {
		s.m.Logger.Warn("an AMF reports a failed downlink packet after the Deliver was answered, and its NEF takes no such report; raise smf.pagingWait")
		return noContent()
	}
	note.Cause, note.N1N2MsgDataURI = note.Cause[:min(len(note.Cause), maxLocation)], note.N1N2MsgDataURI[:min(len(note.N1N2MsgDataURI), maxLocation)]
	if _, err := s.lateFailures.Enqueue(ctx, queue.Item[lateFailure]{Key: rand.Text(), Value: &lateFailure{uri, binding, note}}); err != nil {
		return s.m.Fail(req, err)
	}
	return noContent()
}

// lateFailure is an AMF's notification on its way to the NEF: at least once.
type lateFailure struct {
	URI          string                               `json:"uri"`
	Binding      string                               `json:"binding,omitempty"`
	Notification model.N1N2MsgTxfrFailureNotification `json:"notification"`
}

const maxLateFailures = 100_000

func (s *SMF) reportFailure(ctx context.Context, d *queue.Delivery[lateFailure]) queue.Result {
	req := model.NewRequest(http.MethodPost, "", &d.Value.Notification)
	req.Header.Add(sbi.HeaderCallback, "Nsmf_NIDD_TransferFailure")
	ctx, cancel := context.WithTimeout(ctx, nefTimeout)
	defer cancel()
	resp := s.m.CallURI(ctx, member.Target{URI: d.Value.URI, Service: "nef-callback", Binding: d.Value.Binding}, req)
	if resp.Succeeded() || peers.Refused(resp) || s.givesUp(d.Enqueued, "the report of a failed packet") {
		return queue.Done()
	}
	return queue.Retry()
}
