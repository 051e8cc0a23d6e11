package smsf

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

const (
	// unwatchedFor is how long subscription data is trusted with no subscription to it.
	unwatchedFor = 5 * time.Minute
	// maxSubscriptionID bounds what is stored of the UDM's Location.
	maxSubscriptionID = 512
)

func (u udm) sdmPath(resource string) string {
	return "/nudm-sdm/v2/" + url.PathEscape(u.supi) + "/" + resource
}

func (u udm) readServices(ctx context.Context, c *subscriber) error {
	resp := u.call(ctx, &sbi.Message{Method: http.MethodGet, Path: u.sdmPath("sms-mng-data")})
	if !resp.Succeeded() {
		return udmRefusal(resp)
	}
	var data model.Verbatim[struct{}]
	if err := u.s.options.Reader.Response(resp, &data); err != nil {
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "the UDM's SMS subscription data: %v", err)
	}
	c.services = servicesOf(data.Text)
	return nil
}

// servicesOf reads an SmsManagementSubscriptionData. A flag that is absent is false.
func servicesOf(object []byte) (flags services) {
	for name, value := range membersOf(object) {
		if string(value) == "true" {
			flags |= serviceFlags[name]
		}
	}
	return flags
}

type sdmSubscription struct {
	NfInstanceID          string   `json:"nfInstanceId"`
	ImplicitUnsubscribe   bool     `json:"implicitUnsubscribe"`
	UniqueSubscription    bool     `json:"uniqueSubscription"`
	CallbackReference     string   `json:"callbackReference"`
	MonitoredResourceURIs []string `json:"monitoredResourceUris"`
}

// subscribe asks to be told of changes. Where that fails the subscriber is
// served all the same, and the data is read again after a while.
func (u udm) subscribe(ctx context.Context, c *subscriber) {
	m, token, collection := u.s.m, rand.Text(), u.sdmPath("sdm-subscriptions")
	req := model.NewRequest(http.MethodPost, collection, sdmSubscription{
		NfInstanceID: m.InstanceID, ImplicitUnsubscribe: true, UniqueSubscription: true,
		CallbackReference:     u.s.callbackURI(callbackDataChange, u.supi, token),
		MonitoredResourceURIs: []string{u.sdmPath("sms-mng-data")},
	})
	req.Header.Add(sbi.HeaderBinding, m.Binding())
	ctx, cancel := u.s.within(ctx, udmPatience)
	defer cancel()
	resp := u.call(ctx, req)
	c.subscription, c.token, c.staleAt = "", token, m.Clock.Now().Add(unwatchedFor).Unix()
	location, _ := sbi.SplitPath(resp.Header.Get(sbi.HeaderLocation))
	id, err := url.PathUnescape(location[strings.LastIndexByte(location, '/')+1:])
	if !resp.Succeeded() || id == "" || len(id) > maxSubscriptionID || err != nil {
		u.noteFailure("subscribe", resp)
		return
	}
	c.subscription, c.staleAt = collection+"/"+url.PathEscape(id), 0
	var granted struct {
		Expires model.DateTime `json:"expires"`
	}
	if u.s.options.Reader.Response(resp, &granted) == nil && !granted.Expires.IsZero() {
		c.staleAt = max(granted.Expires.Unix(), m.Clock.Now().Add(time.Minute).Unix())
	}
}

// refresh reads subscription data again that the UDM no longer reports on.
// While the UDM cannot be reached, the old data stands.
func (s *smsf) refresh(ctx context.Context, origin sbi.Header, supi string) (member.Item[subscriber], error) {
	return s.contexts.Update(ctx, supi, func(item member.Item[subscriber]) (*subscriber, error) {
		c := item.Value
		if c == nil || !c.stale(s.m.Clock.Now()) {
			return nil, member.ErrUnchanged
		}
		ctx, cancel := s.within(ctx, udmPatience)
		defer cancel()
		u := s.udm(origin, c.data())
		problem, failed := errors.AsType[*sbi.Problem](u.readServices(ctx, c))
		if !failed {
			u.withdraw(ctx, 0, c.subscription)
			u.subscribe(ctx, c)
			return c, nil
		}
		if problem.Status < http.StatusInternalServerError {
			c.services = 0 // the subscription has been withdrawn
		}
		u.noteFailure("refresh", problem.Response())
		c.staleAt = s.m.Clock.Now().Add(time.Minute).Unix()
		return c, nil
	})
}
