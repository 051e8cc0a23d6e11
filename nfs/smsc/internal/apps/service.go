// Package apps is the applications' side of the service centre, whichever
// protocol they speak: who they are, what became of their messages, and the
// events that wait for them.
package apps

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// Options configure a Service. A zero limit stands for its default.
type Options struct {
	// Applications are the accounts. With none, there is one without credentials.
	Applications []Account
	// Dial and TLS are for webhooks.
	Dial northbound.DialFunc
	TLS  *tls.Config
	// MPS is the least urgent priority that is never refused for a backlog of events.
	MPS sbi.Priority

	// KeepStatus is how long a message can be looked up after its end, and how
	// long an idempotency key holds.
	KeepStatus time.Duration
	// KeepEvents is how long an event waits for its application.
	KeepEvents time.Duration
	// MaxEvents bounds the events of one kind that wait for one application.
	MaxEvents int
	// WebhookTimeout bounds one attempt at a webhook.
	WebhookTimeout time.Duration
}

// Service is a message.Applications.
type Service struct {
	m       *member.Member
	centre  message.Centre
	options Options

	byID     map[string]*Application
	byToken  map[northbound.Digest]*Application
	byNumber map[string]*Application
	// local is the one application where none is configured.
	local *Application

	ids, shortIDs *idRange
	records       *member.Table[Record]
	keys          *member.Table[idempotencyKey]
	partials      *member.Table[partial]
	joinTimers    *queue.Queue[struct{}]
	drafts        *member.Table[draft]
	draftTimers   *queue.Queue[struct{}]
	binds         *member.Table[bindPresence]
	inbox         *queue.Queue[Event]
	webhooks      *queue.Queue[Event]
	backlogs      backlogCache
	client        *northbound.Client

	reference atomic.Uint32
	events    *prometheus.CounterVec
}

// New declares the service's tables and queues, before m starts.
func New(m *member.Member, centre message.Centre, o Options) (*Service, error) {
	o.KeepStatus, o.KeepEvents = cmp.Or(o.KeepStatus, 24*time.Hour), cmp.Or(o.KeepEvents, 7*24*time.Hour)
	o.MaxEvents, o.WebhookTimeout = cmp.Or(o.MaxEvents, 100_000), cmp.Or(o.WebhookTimeout, 10*time.Second)
	s := &Service{m: m, centre: centre, options: o, client: northbound.NewClient(m.Context(), o.Dial, o.TLS),
		byID: map[string]*Application{}, byToken: map[northbound.Digest]*Application{}, byNumber: map[string]*Application{}}
	for _, account := range o.Applications {
		if err := s.add(account); err != nil {
			return nil, fmt.Errorf("application %q: %w", account.ID, err)
		}
	}
	if len(o.Applications) == 0 {
		s.local = localApplication()
		s.byID[s.local.ID] = s.local
	}
	s.reference.Store(rand.Uint32())
	s.events = promauto.With(m.Registerer).NewCounterVec(prometheus.CounterOpts{Name: "sbiproxy_smsc_application_events_total",
		Help: "Messages, status changes and receipts for applications, by what became of an attempt to hand one over."},
		[]string{"application", "type", "outcome"})
	for id := range s.byID { // so that an alert sees the first failure as a rise
		for _, kind := range []Kind{Messages, Statuses, Receipts} {
			s.events.WithLabelValues(id, string(kind), outcomeFailed)
			s.events.WithLabelValues(id, string(kind), outcomeRefused)
		}
	}

	s.ids, s.shortIDs = newIDRanges(m)
	s.records = member.NewTable(m, member.Spec[Record]{Name: "statuses", Expires: func(r *Record) time.Time { return r.KeepUntil }})
	s.keys = member.NewTable(m, member.Spec[idempotencyKey]{Name: "idempotency-keys", Expires: func(k *idempotencyKey) time.Time { return k.Expires }})
	s.binds = member.NewTable(m, member.Spec[bindPresence]{Name: "binds", Expires: func(b *bindPresence) time.Time { return b.Until }})
	s.partials = member.NewTable(m, member.Spec[partial]{Name: "segments"})
	s.joinTimers = queue.New(m, queue.Spec[struct{}]{Name: "segment-timers", Expire: s.giveUpJoining, MaxPerKey: maxPartialsPerSender, MaxItems: maxPartials})
	s.drafts = member.NewTable(m, member.Spec[draft]{Name: "drafts"})
	s.draftTimers = queue.New(m, queue.Spec[struct{}]{Name: "draft-timers", Expire: s.giveUpDraft, MaxPerKey: maxPartialsPerSender, MaxItems: maxPartials})
	s.inbox = queue.New(m, queue.Spec[Event]{Name: "inbox", Expire: s.expire, MaxPerKey: o.MaxEvents})
	s.webhooks = queue.New(m, queue.Spec[Event]{Name: "webhooks", Handle: s.callWebhook, Expire: s.expire, Backoff: retryBackoff,
		MaxPerKey: s.maxPerPartition(), Workers: 2 * partitions * max(len(o.Applications), 1)})
	return s, nil
}
