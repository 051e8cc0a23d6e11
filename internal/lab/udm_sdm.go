package lab

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// maxSubscriptions is per subscriber; the oldest gives way.
const maxSubscriptions = 8

// Barring is what a subscriber may not do. Its zero value allows everything.
type Barring struct {
	// Unsubscribed withdraws SMS in both directions.
	Unsubscribed bool
	// Sending and Receiving bar all mobile-originated or -terminated messages.
	Sending, Receiving bool
}

// managementData is an SmsManagementSubscriptionData.
type managementData struct {
	MOSubscribed bool `json:"moSmsSubscribed"`
	MOBarred     bool `json:"moSmsBarringAll"`
	MTSubscribed bool `json:"mtSmsSubscribed"`
	MTBarred     bool `json:"mtSmsBarringAll"`
}

func (b Barring) data() managementData {
	return managementData{!b.Unsubscribed, b.Sending, !b.Unsubscribed, b.Receiving}
}

type subscription struct {
	ID         string   `json:"subscriptionId"`
	InstanceID string   `json:"nfInstanceId"`
	Callback   string   `json:"callbackReference"`
	Monitored  []string `json:"monitoredResourceUris"`
	// binding is the subscriber's, by which a proxy finds another of its set.
	binding string
}

func (u *UDM) getManagementData(req udmRequest) *sbi.Message {
	return answerJSON(http.StatusOK, req.record.barring.data())
}

func (u *UDM) getSubscriptionData(req udmRequest) *sbi.Message {
	return answerJSON(http.StatusOK, struct {
		Subscribed bool `json:"smsSubscribed"`
	}{!req.record.barring.Unsubscribed})
}

func (u *UDM) translate(req udmRequest) *sbi.Message {
	return answerJSON(http.StatusOK, struct {
		SUPI string `json:"supi"`
		GPSI string `json:"gpsi"`
	}{req.phone.SUPI, req.phone.GPSI()})
}

func (u *UDM) subscribe(req udmRequest) *sbi.Message {
	var s subscription
	if refusal := readJSON(req.Message, sbi.MediaJSON, &s); refusal != nil {
		return refusal
	}
	switch {
	case s.InstanceID == "":
		return missing("/nfInstanceId")
	case s.Callback == "":
		return missing("/callbackReference")
	case len(s.Monitored) == 0:
		return missing("/monitoredResourceUris")
	}
	u.subscriptions++
	s.ID, s.binding = strconv.FormatUint(u.subscriptions, 10), req.Header.Get(sbi.HeaderBinding)
	all := append(req.record.subscriptions, s)
	req.record.subscriptions = all[max(0, len(all)-maxSubscriptions):]
	resp := answerJSON(http.StatusCreated, s)
	resp.Header.Add(sbi.HeaderLocation, uriOf(req.Message)+"/"+s.ID)
	return resp
}

func (u *UDM) unsubscribe(req udmRequest) *sbi.Message {
	i := slices.IndexFunc(req.record.subscriptions, func(s subscription) bool { return s.ID == req.keys[1] })
	if i < 0 {
		return refuse(http.StatusNotFound, "SUBSCRIPTION_NOT_FOUND", "there is no such subscription")
	}
	req.record.subscriptions = slices.Delete(req.record.subscriptions, i, i+1)
	return noContent()
}

type notification struct {
	Items          []notifyItem `json:"notifyItems"`
	SubscriptionID string       `json:"subscriptionId"`
}

type notifyItem struct {
	ResourceID string   `json:"resourceId"`
	Changes    []change `json:"changes"`
}

type change struct {
	Op       string `json:"op"`
	Path     string `json:"path"`
	Original bool   `json:"origValue"`
	New      bool   `json:"newValue"`
}

// Bar changes a phone's subscription, and returns once every NF that monitors it
// has answered the notification (TS 29.503 5.2.2.5.2).
func (u *UDM) Bar(ctx context.Context, p *Phone, b Barring) error {
	u.mu.Lock()
	record := u.recordOf(p)
	changes, subscriptions := changesBetween(record.barring.data(), b.data()), slices.Clone(record.subscriptions)
	record.barring = b
	u.mu.Unlock()
	var errs []error
	for _, s := range subscriptions {
		i := slices.IndexFunc(s.Monitored, func(uri string) bool { return strings.Contains(uri, "/sms-mng-data") })
		if i >= 0 && len(changes) > 0 {
			errs = append(errs, u.notify(ctx, s, notifyItem{s.Monitored[i], changes}))
		}
	}
	return errors.Join(errs...)
}

func changesBetween(before, after managementData) []change {
	return slices.DeleteFunc([]change{
		{"REPLACE", "/moSmsSubscribed", before.MOSubscribed, after.MOSubscribed},
		{"REPLACE", "/moSmsBarringAll", before.MOBarred, after.MOBarred},
		{"REPLACE", "/mtSmsSubscribed", before.MTSubscribed, after.MTSubscribed},
		{"REPLACE", "/mtSmsBarringAll", before.MTBarred, after.MTBarred},
	}, func(c change) bool { return c.Original == c.New })
}

func (u *UDM) notify(ctx context.Context, s subscription, item notifyItem) error {
	req, err := sbi.NewRequest(http.MethodPost, s.Callback)
	if err != nil {
		return err
	}
	req.Header.Add(sbi.HeaderCallback, "Nudm_SDM_Notification; apiversion=2")
	if s.binding != "" {
		req.Header.Add(sbi.HeaderRoutingBinding, s.binding)
	}
	return errorOf(u.call(ctx, withJSON(req, notification{[]notifyItem{item}, s.ID}), nil))
}
