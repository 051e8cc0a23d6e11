package lab

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// nfSubscription is a SubscriptionData, with the one condition that is simulated.
type nfSubscription struct {
	ID        string    `json:"subscriptionId"`
	URI       string    `json:"nfStatusNotificationUri"`
	Until     time.Time `json:"validityTime"`
	Condition struct {
		NFType string `json:"nfType"`
	} `json:"subscrCond,omitzero"`
}

// Subscribers returns the callback URIs of the subscriptions that are in force.
func (n *NRF) Subscribers() (uris []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.inForce() {
		uris = append(uris, s.URI)
	}
	return uris
}

// inForce drops the subscriptions that have expired. The caller holds mu.
func (n *NRF) inForce() map[string]*nfSubscription {
	maps.DeleteFunc(n.subscriptions, func(_ string, s *nfSubscription) bool { return n.lab.clock.Now().After(s.Until) })
	return n.subscriptions
}

// grant reports false where it had to shorten what was asked for.
func (n *NRF) grant(s *nfSubscription, asked time.Time) bool {
	if s.Until = n.lab.clock.Now().Add(n.options.Subscription); !asked.IsZero() && !asked.After(s.Until) {
		s.Until = asked
	}
	return s.Until.Equal(asked)
}

func (n *NRF) subscribe(_ context.Context, req *sbi.Message, _ []string) *sbi.Message {
	s := new(nfSubscription)
	if refusal := readJSON(req, sbi.MediaJSON, s); refusal != nil {
		return refusal
	}
	if _, _, err := sbi.SplitURI(s.URI); err != nil {
		return missing("/nfStatusNotificationUri")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.inForce()) == nrfCapacity {
		return refuse(http.StatusInternalServerError, sbi.CauseInsufficientResources, "the simulated NRF is full")
	}
	s.ID = rand.Text()
	n.grant(s, s.Until)
	n.subscriptions[s.ID] = s
	resp := answerJSON(http.StatusCreated, s)
	resp.Header.Add(sbi.HeaderLocation, uriOf(req)+"/"+s.ID)
	return resp
}

func noSuchSubscription() *sbi.Message {
	return refuse(http.StatusNotFound, "SUBSCRIPTION_NOT_FOUND", "there is no such subscription")
}

func (n *NRF) renew(_ context.Context, req *sbi.Message, keys []string) *sbi.Message {
	var patch [1]struct {
		Value time.Time `json:"value"`
	}
	if refusal := readJSON(req, sbi.MediaJSONPatch, &patch); refusal != nil {
		return refusal
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	switch s := n.inForce()[keys[0]]; {
	case s == nil:
		return noSuchSubscription()
	case n.grant(s, patch[0].Value):
		return noContent()
	default:
		return answerJSON(http.StatusOK, s)
	}
}

func (n *NRF) unsubscribe(_ context.Context, _ *sbi.Message, keys []string) *sbi.Message {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.inForce()[keys[0]] == nil {
		return noSuchSubscription()
	}
	delete(n.subscriptions, keys[0])
	return noContent()
}

// notify tells each subscriber once, with no 3gpp-Sbi-Callback, as Open5GS
// does. The caller holds mu.
func (n *NRF) notify(event, instanceURI string, p *nfProfile) {
	data := struct {
		Event   string          `json:"event"`
		URI     string          `json:"nfInstanceUri"`
		Profile json.RawMessage `json:"nfProfile,omitempty"`
	}{Event: event, URI: instanceURI}
	if event != "NF_DEREGISTERED" {
		data.Profile = amend(p.text, func(attributes map[string]json.RawMessage) {
			maps.DeleteFunc(attributes, func(name string, _ json.RawMessage) bool { return strings.HasPrefix(name, "allowed") })
		})
	}
	for _, s := range n.inForce() {
		if s.Condition.NFType == "" || s.Condition.NFType == p.Type {
			req, _ := sbi.NewRequest(http.MethodPost, s.URI) // subscribe has checked it
			n.lab.spawn(func() { n.call(n.lab.ctx, withJSON(req, data), nil) })
		}
	}
}
