package smsf

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	// unsubscribedTTL is how long subscription data is trusted with no subscription to it.
	unsubscribedTTL = 5 * time.Minute
	// maxSubscriptionID bounds what is stored of the UDM's Location.
	maxSubscriptionID = 512
)

func (u *udm) sdmPath(resource string) string {
	return "/nudm-sdm/v2/" + url.PathEscape(u.supi) + "/" + resource
}

// readServices reads the SMS management data. Unless it is told the serving
// network, the UDM gives that of the home network (TS 29.503 6.1.3.10.3.1).
func (u *udm) readServices(ctx context.Context, c *subscriber) error {
	path := u.sdmPath("sms-mng-data")
	if u.isRoamer() {
		serving, _ := json.Marshal(u.s.plmn())
		path += "?plmn-id=" + url.QueryEscape(string(serving))
	}
	resp := u.call(ctx, &sbi.Message{Method: http.MethodGet, Path: path})
	if !resp.Succeeded() {
		return udmRefusal(resp)
	}
	var data model.Verbatim[struct{}]
	if err := u.s.options.Reader.Response(resp, &data); err != nil {
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "the UDM's SMS subscription data: %v", err)
	}
	c.services = servicesOf(data.Text)
	if hasTraceData(data.Text) {
		u.s.options.Trace(u.supi, c.gpsi(), true)
	}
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
	// PlmnID is the serving network of a roamer (TS 29.503 6.1.6.2.3).
	PlmnID model.PlmnID `json:"plmnId,omitzero"`
}

// subscribe asks to be told of changes. Where that fails the subscriber is
// served all the same, and the data is read again after a while.
func (u *udm) subscribe(ctx context.Context, c *subscriber) {
	m, token, collection := u.s.m, rand.Text(), u.sdmPath("sdm-subscriptions")
	subscription := sdmSubscription{
		NfInstanceID: m.InstanceID, ImplicitUnsubscribe: true, UniqueSubscription: true,
		CallbackReference:     u.s.callbackURI(callbackDataChange, u.supi, token),
		MonitoredResourceURIs: []string{u.sdmPath("sms-mng-data")},
	}
	if u.isRoamer() {
		subscription.PlmnID = u.s.plmn()
	}
	req := model.NewRequest(http.MethodPost, collection, subscription)
	req.Header.Add(sbi.HeaderBinding, m.Binding())
	ctx, cancel := u.s.within(ctx, udmTimeout)
	defer cancel()
	resp := u.call(ctx, req)
	c.subscription, c.token, c.staleAt = "", token, m.Clock.Now().Add(unsubscribedTTL).Unix()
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
