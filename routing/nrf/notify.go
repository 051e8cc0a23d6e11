package nrf

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// notificationPath is followed by the secret and the NF type.
const notificationPath = "/scp-callback/v1/nf-status/"

const (
	eventRegistered   = "NF_REGISTERED"
	eventDeregistered = "NF_DEREGISTERED"
	eventChanged      = "NF_PROFILE_CHANGED"
)

// notification is a NotificationData (TS 29.510 6.1.6.2.17).
type notification struct {
	Event           string                   `json:"event" check:"required"`
	InstanceURI     string                   `json:"nfInstanceUri" check:"required"`
	Profile         json.RawMessage          `json:"nfProfile"`
	CompleteProfile json.RawMessage          `json:"completeNfProfile"`
	Changes         model.Nullable[[]change] `json:"profileChanges"`
	Condition       string                   `json:"conditionEvent"`
}

type change struct {
	Path     string          `json:"path"`
	NewValue json.RawMessage `json:"newValue"`
}

// ServeSBI takes the NRF's status notifications (TS 29.510 5.2.2.6). Whoever
// does not know the path that the NRF was given gets 404.
func (c *Client) ServeSBI(_ context.Context, req *sbi.Message) *sbi.Message {
	target, _ := sbi.SplitPath(req.Path)
	secret, nfType, _ := strings.Cut(strings.TrimPrefix(target, notificationPath), "/")
	sub := c.subscriptionTo(nfType)
	var n notification
	var resp *sbi.Message
	switch {
	case subtle.ConstantTimeCompare([]byte(secret), []byte(c.secret)) != 1 || sub == nil:
		resp = sbi.Problemf(http.StatusNotFound, "SUBSCRIPTION_NOT_FOUND", "this node has no such subscription").Response()
	case req.Method != http.MethodPost:
		resp = sbi.Problemf(http.StatusMethodNotAllowed, "", "a notification is a POST").Response()
		resp.Header.Add("allow", http.MethodPost)
	default:
		resp = model.Reader{}.JSON(req, &n)
	}
	if resp != nil {
		resp.Header.Add(sbi.HeaderServer, sbi.NFTypeSCP+"-"+c.options.InstanceID)
		return resp
	}
	sub.apply(&n)
	return &sbi.Message{Status: http.StatusNoContent}
}

// apply makes what a notification says hold at once, even if the NRF then goes
// down. Unless an NF has merely left or changed its load, only the NRF knows
// which queries it now matches, so the results expire as well.
func (s *subscription) apply(n *notification) {
	c := s.client
	id, text := strings.ToLower(path.Base(n.InstanceURI)), n.Profile
	p := readProfile(text, c.clock.Now())
	if p == nil {
		text = n.CompleteProfile
		p = readProfile(text, c.clock.Now())
	}
	if p != nil {
		id, p.digest = p.ID, digestOf(text)
	}
	switch last, known := c.digests.Get(id); {
	case n.left(p) && !known && model.NfInstanceID(id).Validate() != nil:
		s.expireResults() // OAI's NRF gives an address in place of the URI
	case n.left(p):
		c.digests.Remove(id)
		c.fallback.replace(id, nil)
		s.changed(func(_ *search, r *result) ([]*profile, bool) {
			return slices.DeleteFunc(slices.Clone(r.profiles), hasID(id)), slices.ContainsFunc(r.profiles, hasID(id))
		}, false)
		if n.Event == eventDeregistered && c.options.Departed != nil {
			c.options.Departed(id)
		}
	case p == nil && n.onlyLoad():
		c.setLoad(id, n.newLoad())
	case p == nil:
		c.digests.Remove(id)
		s.expireResults()
	case known && last == p.digest && n.Event == eventChanged && n.Condition == "":
		c.setLoad(id, p.load())
	default:
		c.digests.Add(id, p.digest)
		c.fallback.replace(p.ID, p)
		s.changed(func(q *search, r *result) ([]*profile, bool) {
			others := slices.DeleteFunc(slices.Clone(r.profiles), hasID(p.ID))
			return append(others, p), len(others) < len(r.profiles) || q.takesAny() && len(others) < mostProducers
		}, true)
	}
}

// left reports whether the NF can no longer be selected.
func (n *notification) left(p *profile) bool {
	return n.Event == eventDeregistered || n.Condition == "NF_REMOVED" || p != nil && !selectable(p.Status) ||
		slices.ContainsFunc(n.Changes.Value, func(c change) bool {
			var status string
			return c.Path == "/nfStatus" && json.Unmarshal(c.NewValue, &status) == nil && !selectable(status)
		})
}

// onlyLoad reports whether it is a change that some NRFs tell at every heartbeat.
func (n *notification) onlyLoad() bool {
	return len(n.Changes.Value) > 0 && !slices.ContainsFunc(n.Changes.Value, func(c change) bool {
		return !strings.HasSuffix(c.Path, "/load") && !strings.HasSuffix(c.Path, "/loadTimeStamp")
	})
}

// newLoad returns the NF's load from the changes, if it is among them.
func (n *notification) newLoad() (load *int) {
	for _, c := range n.Changes.Value {
		if c.Path == "/load" && json.Unmarshal(c.NewValue, &load) != nil {
			return nil
		}
	}
	return load
}

// setLoad leaves the cached results as they are: routing keeps the load by instance.
func (c *Client) setLoad(id string, load *int) {
	if load == nil {
		return
	}
	now := c.clock.Now()
	for _, group := range c.interned.groups.Values() {
		group.SetLoad(id, min(max(*load, 0), 100), now)
	}
}

// takesAny reports whether the search asks for nothing but a type and a service.
func (s *search) takesAny() bool {
	return encode(s.params, func(name string) bool {
		return name == paramTargetType || name == paramServices || strings.HasPrefix(name, "requester-")
	}) == ""
}

func (s *subscription) expireResults() {
	s.changed(func(*search, *result) ([]*profile, bool) { return nil, false }, true)
}

// changed edits the cached results of the subscription's NF type, and may expire them.
func (s *subscription) changed(edit func(*search, *result) (profiles []*profile, edited bool), expire bool) {
	c := s.client
	s.changes.Add(1)
	for _, e := range c.results.Values() {
		for e.search.nfType() == s.nfType {
			old := e.result.Load()
			next := old
			if profiles, edited := edit(e.search, old); edited {
				next = c.resultOf(e.search, profiles, old.expires)
			}
			if expire || !next.hasProducers() {
				next = next.until(time.Time{})
			}
			if e.result.CompareAndSwap(old, next) {
				break
			}
		}
	}
}
