// Package smf is the part of an SMF that carries non-IP data: it serves
// Nsmf_NIDD (TS 29.542) and is the consumer of Nnef_SMContext (TS 29.541).
// It has no Nsmf_PDUSession; its methods open, feed and close the sessions.
package smf

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// Options configure an SMF. A zero value stands for the default.
type Options struct {
	nfs.Options
	// PagingWait is how long a Deliver waits, after the AMF has begun to page the
	// device, for word that this failed. An AMF sends no word of success,
	// and a later failure is passed on to the NEF.
	// Default: 8 s.
	PagingWait time.Duration
	// Reader bounds the bodies that are read.
	Reader model.Reader
}

const defaultPagingWait = 8 * time.Second

// running names the embedded field, which would otherwise be exported.
type running = nfs.NF

// SMF is a running SMF. It is an nfs.NF.
type SMF struct {
	running

	m            *member.Member
	reader       model.Reader
	pagingWait   time.Duration
	subscribers  *member.Table[subscriber]
	releases     *queue.Queue[release]
	lateFailures *queue.Queue[lateFailure]
	// watches has, by its token, each transfer whose Deliver is under way. The
	// proxy's admission bounds those.
	watches sync.Map

	uplinks, downlinks, events *prometheus.CounterVec
}

// New starts an SMF.
func New(o Options) *SMF {
	s := &SMF{m: member.New(sbi.NFTypeSMF, o.Options), reader: o.Reader, pagingWait: cmp.Or(o.PagingWait, defaultPagingWait)}
	packets := promauto.With(o.Registerer).NewCounterVec(prometheus.CounterOpts{Name: "sbiproxy_smf_packets_total",
		Help: "Non-IP packets at the SMF, by what became of them."}, []string{"direction", "outcome"})
	s.uplinks = packets.MustCurryWith(prometheus.Labels{"direction": "uplink"})
	s.downlinks = packets.MustCurryWith(prometheus.Labels{"direction": "downlink"})
	s.events = promauto.With(o.Registerer).NewCounterVec(prometheus.CounterOpts{Name: "sbiproxy_smf_session_events_total",
		Help: "PDU sessions opened, refused and ended."}, []string{"event"})

	s.subscribers = member.NewTable(s.m, member.Spec[subscriber]{Name: "sessions", Format: subscriberFormat, Migrate: s.migrateSubscriber,
		Expires: (*subscriber).expires, View: func(sub *subscriber) any { return sub.view(s.m.Clock.Now()) }})
	pace := queue.Backoff{Min: time.Second, Max: 128 * time.Second}
	s.releases = queue.New(s.m, queue.Spec[release]{Name: "releases", Backoff: pace, Handle: s.repeatRelease})
	s.lateFailures = queue.New(s.m, queue.Spec[lateFailure]{Name: "late-failures", Backoff: pace, MaxItems: maxLateFailures, Handle: s.reportFailure})
	s.running = s.m.Start(member.Service{Handler: sbi.HandlerFunc(s.serve)})
	return s
}

const (
	callbackService = "smf-callback"
	statusPath      = "/" + callbackService + "/v1/sm-context-status/"
	failurePath     = "/" + callbackService + "/v1/n1n2-failure/"
)

// ServeSBI answers Nsmf_NIDD and the SMF's callbacks.
func (s *SMF) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	// The Deliver that waits for this is here, also while the member drains.
	if path, _ := sbi.SplitPath(req.Path); req.Method == http.MethodPost && strings.HasPrefix(path, failurePath) {
		return s.transferFailed(ctx, path[len(failurePath):], req)
	}
	return s.running.ServeSBI(ctx, req)
}

func (s *SMF) serve(ctx context.Context, req *sbi.Message) *sbi.Message {
	route := sbi.Classify(req.Method, req.Path)
	if route.Op == sbi.OpDeliverDownlink {
		return s.deliver(ctx, route.Key, req)
	}
	if route.Service != callbackService {
		return sbi.NoSuchOperation(req.Method, req.Path)
	}
	path, _ := sbi.SplitPath(req.Path)
	escaped, known := strings.CutPrefix(path, statusPath)
	ref, err := url.PathUnescape(escaped)
	if req.Method != http.MethodPost {
		return peers.WrongCallbackMethod()
	}
	if !known || err != nil {
		return sbi.Problemf(http.StatusNotFound, sbi.CauseResourceURINotFound, "the SMF has no such callback").Response()
	}
	return s.statusNotify(ctx, ref, req)
}

func noContent() *sbi.Message { return &sbi.Message{Status: http.StatusNoContent} }
