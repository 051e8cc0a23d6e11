package nrf

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/http"
	"net/url"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
)

const (
	subscriptionsPath = "/nnrf-nfm/v1/subscriptions"
	// askedLifetime bounds how long the subscription of a node that has died stays at the NRF.
	askedLifetime = time.Hour
)

// subscriptions holds one subscription for each NF type that has been discovered.
type subscriptions struct {
	// secret is the part of the callback path that only the NRF is told.
	secret  string
	watched sync.Map // NF type to *subscription
}

func (s *subscriptions) start() { s.secret = rand.Text() }

func (s *subscriptions) subscriptionTo(nfType string) *subscription {
	found, _ := s.watched.Load(nfType)
	sub, _ := found.(*subscription)
	return sub
}

// changesOf counts the notifications about an NF type.
func (s *subscriptions) changesOf(nfType string) uint64 {
	if sub := s.subscriptionTo(nfType); sub != nil {
		return sub.changes.Load()
	}
	return 0
}

// renewSubscriptions finds out now whether the NRF still has them.
func (s *subscriptions) renewSubscriptions() {
	for _, sub := range s.watched.Range {
		sub.(*subscription).wake()
	}
}

// watch subscribes to an NF type, once, and returns nil where it cannot. Only the
// types of TS 29.510 are watched, which bounds what consumers can make the node
// subscribe to.
func (c *Client) watch(nfType string) *subscription {
	if sub := c.subscriptionTo(nfType); sub != nil || sbi.KnownNFType(nfType) != nfType || nfType == "" || c.polls.Load() {
		return sub
	}
	sub := &subscription{client: c, nfType: nfType, due: make(chan struct{}, 1), tried: make(chan struct{})}
	if first, raced := c.watched.LoadOrStore(nfType, sub); raced {
		return first.(*subscription)
	}
	c.spawn(sub.maintain)
	return sub
}

// longestSubscribeWait bounds how long a type's first query waits for its subscription.
const longestSubscribeWait = 500 * time.Millisecond

// subscribeFirst makes the subscription before the query, so that no change falls
// between the two. It reports false where the subscription is still to come.
func (c *Client) subscribeFirst(s *search) bool {
	if s.nrf != "" || c.polls.Load() || sbi.KnownNFType(s.nfType()) == "" {
		return true
	}
	sub := c.subscriptionTo(s.nfType())
	// A later type must be known to the NRF first: Open5GS 2.7 refuses a query for
	// one that it lacks, but never answers the subscription.
	if sub == nil && slices.Contains(release15Types, s.nfType()) {
		sub = c.watch(s.nfType())
	}
	if sub == nil {
		return false
	}
	wait, cancel := context.WithTimeout(c.life, longestSubscribeWait)
	defer cancel()
	select {
	case <-sub.tried:
		return true
	case <-wait.Done():
		return false
	}
}

// subscription keeps one NFStatusSubscribe alive (TS 29.510 5.2.2.5).
type subscription struct {
	client  *Client
	nfType  string
	changes atomic.Uint64
	due     chan struct{}
	// tried is closed once the first attempt to subscribe has ended.
	tried chan struct{}

	// Only maintain uses the rest. missed is set where results were cached while no notification could come.
	missed bool
	// id is empty while the NRF has no subscription of ours.
	id       string
	lifetime time.Duration
	retry    backoff
}

type subscriptionData struct {
	URI       string `json:"nfStatusNotificationUri"`
	Requester string `json:"reqNfInstanceId"`
	Type      string `json:"reqNfType"`
	Condition struct {
		typeCondition
		// Wrapped is how OAI's NRF reads it.
		Wrapped *typeCondition `json:"NfTypeCond,omitempty"`
	} `json:"subscrCond"`
	// Events is the default, but OAI's NRF notifies none unless they are listed.
	Events       []string `json:"reqNotifEvents"`
	ValidityTime string   `json:"validityTime"`
}

type typeCondition struct {
	NFType string `json:"nfType"`
}

func (s *subscription) wake() {
	select {
	case s.due <- struct{}{}:
	default:
	}
}

func (s *subscription) maintain() {
	c := s.client
	tried := sync.OnceFunc(func() { close(s.tried) })
	for c.life.Err() == nil {
		step := s.renew
		if s.id == "" {
			step = s.subscribe
		}
		pause := step()
		if tried(); pause > 0 {
			timer := c.clock.AfterFunc(pause, s.wake)
			select {
			case <-s.due:
			case <-c.life.Done():
			}
			timer.Stop()
		}
	}
	if s.id != "" && !c.down.Load() {
		c.call(context.Background(), "unsubscribe", &sbi.Message{Method: http.MethodDelete, Path: s.path()})
	}
}

func (s *subscription) path() string { return subscriptionsPath + "/" + url.PathEscape(s.id) }

func (s *subscription) validityTime() string {
	until := s.client.clock.Now().Add(s.lifetime).UTC()
	if s.client.options.Departures.Has(compat.OAISubscriptions) {
		// It is read as the NRF's local time, which is at most 14 hours ahead.
		return until.Add(14 * time.Hour).Format("20060102T150405")
	}
	return until.Format(time.RFC3339)
}

func (s *subscription) subscribe() (pause time.Duration) {
	c := s.client
	oai := c.options.Departures.Has(compat.OAISubscriptions)
	if s.lifetime = askedLifetime; oai {
		s.lifetime = 24 * time.Hour // where it cannot be renewed, each new one adds to the old
	}
	data := subscriptionData{
		URI:       c.options.OwnAPIRoot.String() + notificationPath + c.secret + "/" + s.nfType,
		Requester: c.options.InstanceID, Type: sbi.NFTypeSCP, ValidityTime: s.validityTime(),
		Events: []string{eventRegistered, eventDeregistered, eventChanged},
	}
	if data.Condition.NFType = s.nfType; oai {
		data.Condition.Wrapped = &data.Condition.typeCondition
	}
	// Close waits for the answer, since only that tells which subscription to end.
	resp := c.call(context.Background(), "subscribe", model.NewRequest(http.MethodPost, subscriptionsPath, data))
	if !resp.Succeeded() {
		s.missed = true
		pause, firstRefusal := s.retry.after(resp)
		if firstRefusal {
			c.log.Warn("the NRF refused a subscription; changes are seen when results expire", append(answerFields(resp), zap.String("nfType", s.nfType))...)
		}
		return pause
	}
	if location := resp.Header.Get(sbi.HeaderLocation); location != "" {
		s.id, _ = url.PathUnescape(path.Base(location))
	}
	if s.missed {
		s.missed = false
		c.digests.Purge()
		s.expireResults()
	}
	return s.granted(resp)
}

func (s *subscription) renew() (pause time.Duration) {
	resp := s.client.call(s.client.life, "renew", replacement(s.path(), "validityTime", s.validityTime()))
	switch {
	case resp.Succeeded():
		return s.granted(resp)
	case unavailable(resp):
		pause, _ = s.retry.after(resp)
		return pause
	case resp.Status != http.StatusNotFound:
		// It cannot be renewed, so another takes its place.
		s.client.call(s.client.life, "unsubscribe", &sbi.Message{Method: http.MethodDelete, Path: s.path()})
	}
	s.id = ""
	s.missed = true
	return 0
}

// granted takes up the NRF's terms. A 204 grants what was asked.
func (s *subscription) granted(resp *sbi.Message) (pause time.Duration) {
	var terms struct {
		ID           string `json:"subscriptionId"`
		ValidityTime string `json:"validityTime"`
	}
	_ = readAnswer(resp, &terms) // what is missing stays as it was
	s.id, s.retry = cmp.Or(terms.ID, s.id), backoff{}
	if until, err := time.Parse(time.RFC3339, terms.ValidityTime); err == nil {
		// A time that has passed means that the clocks differ.
		if s.lifetime = min(until.Sub(s.client.clock.Now()), askedLifetime); s.lifetime <= 0 {
			s.lifetime = askedLifetime
			return longestRefused
		}
	}
	pause = max(s.lifetime/2, firstRetry/4)
	// validityTime is written in whole seconds, which must not wear the lifetime down.
	s.lifetime = s.lifetime.Truncate(time.Second) + time.Second
	return pause
}
