package nrf

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/http"
	"net/url"
	"path"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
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

// watch subscribes to an NF type, once. Only the types of TS 29.510 are
// watched, which bounds what consumers can make the node subscribe to.
func (c *Client) watch(nfType string) {
	if sbi.KnownNFType(nfType) != nfType || nfType == "" || c.subscriptionTo(nfType) != nil {
		return
	}
	sub := &subscription{client: c, nfType: nfType, due: make(chan struct{}, 1)}
	if _, raced := c.watched.LoadOrStore(nfType, sub); !raced {
		c.spawn(sub.keep)
	}
}

// subscription keeps one NFStatusSubscribe alive (TS 29.510 5.2.2.5).
type subscription struct {
	client  *Client
	nfType  string
	changes atomic.Uint64
	due     chan struct{}

	// id is empty while the NRF has no subscription of ours.
	id       string
	lifetime time.Duration
	// missed is set where notifications may have been lost.
	missed bool
	retry  backoff
}

type subscriptionData struct {
	URI       string `json:"nfStatusNotificationUri"`
	Requester string `json:"reqNfInstanceId"`
	Type      string `json:"reqNfType"`
	Condition struct {
		NFType string `json:"nfType"`
	} `json:"subscrCond"`
	ValidityTime string `json:"validityTime"`
}

func (s *subscription) wake() {
	select {
	case s.due <- struct{}{}:
	default:
	}
}

func (s *subscription) keep() {
	c := s.client
	for c.life.Err() == nil {
		step := s.renew
		if s.id == "" {
			step = s.subscribe
		}
		if pause := step(); pause > 0 {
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
	return s.client.clock.Now().Add(s.lifetime).UTC().Format(time.RFC3339)
}

func (s *subscription) subscribe() (pause time.Duration) {
	c := s.client
	s.lifetime = askedLifetime
	data := subscriptionData{
		URI:       c.options.OwnAPIRoot.String() + notificationPath + c.secret + "/" + s.nfType,
		Requester: c.options.InstanceID, Type: sbi.NFTypeSCP, ValidityTime: s.validityTime(),
	}
	data.Condition.NFType = s.nfType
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
	s.id, s.missed = "", true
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
