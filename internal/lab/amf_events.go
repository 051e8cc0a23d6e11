package lab

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// eventSubscription is an AmfEventSubscription. The simulated AMF takes each for
// one report of reachability.
type eventSubscription struct {
	Events []struct {
		Type string `json:"type"`
	} `json:"eventList"`
	Callback      string `json:"eventNotifyUri"`
	CorrelationID string `json:"notifyCorrelationId"`
	SUPI          string `json:"supi"`
	// binding is the subscriber's, by which a proxy finds another of its set.
	binding string
}

type eventReport struct {
	Type  string `json:"type"`
	State struct {
		Active bool `json:"active"`
	} `json:"state"`
	Time         time.Time `json:"timeStamp"`
	SUPI         string    `json:"supi"`
	Reachability string    `json:"reachability"`
}

const reachabilityReport = "REACHABILITY_REPORT"

func (a *AMF) reportsOf(p *Phone) []eventReport {
	return []eventReport{{Type: reachabilityReport, Time: a.lab.clock.Now().UTC(), SUPI: p.SUPI, Reachability: "REACHABLE"}}
}

// subscribe is TS 29.518 5.3.2.2.2. A phone that can be paged is reported in the answer.
func (a *AMF) subscribe(_ context.Context, req *sbi.Message, _ []string) *sbi.Message {
	var created struct {
		Subscription json.RawMessage `json:"subscription"`
		ID           string          `json:"subscriptionId"`
		Reports      []eventReport   `json:"reportList,omitempty"`
	}
	if refusal := readJSON(req, sbi.MediaJSON, &created); refusal != nil {
		return refusal
	}
	s := eventSubscription{binding: req.Header.Get(sbi.HeaderBinding)}
	if json.Unmarshal(created.Subscription, &s) != nil || s.Callback == "" {
		return missing("/subscription/eventNotifyUri")
	}
	phone := a.lab.phoneBySUPI(s.SUPI)
	switch {
	case len(s.Events) != 1 || s.Events[0].Type != reachabilityReport:
		return refuse(http.StatusNotImplemented, "", "the simulated AMF reports reachability alone")
	case phone == nil:
		return refuse(http.StatusForbidden, "UE_NOT_SERVED_BY_AMF", "the simulated AMF has no such device")
	}
	created.ID, created.Reports = uriOf(req)+"/"+strconv.FormatUint(a.records.Add(1), 10), nil
	a.mu.Lock()
	defer a.mu.Unlock()
	if phone.Behaviour().Unreachable {
		all := append(a.subscriptions[phone], s)
		a.subscriptions[phone] = all[max(0, len(all)-maxSubscriptions):]
	} else {
		created.Reports = a.reportsOf(phone)
	}
	resp := answerJSON(http.StatusCreated, created)
	resp.Header.Add(sbi.HeaderLocation, created.ID)
	return resp
}

// reportReachable notifies those who wait for a phone (TS 29.518 5.3.2.4).
func (a *AMF) reportReachable(p *Phone) {
	a.mu.Lock()
	waiting := a.subscriptions[p]
	delete(a.subscriptions, p)
	a.mu.Unlock()
	for _, s := range waiting {
		req, err := sbi.NewRequest(http.MethodPost, s.Callback)
		if err != nil {
			continue
		}
		req.Header.Add(sbi.HeaderCallback, "Namf_EventExposure_Notify")
		if s.binding != "" {
			req.Header.Add(sbi.HeaderRoutingBinding, s.binding)
		}
		withJSON(req, struct {
			CorrelationID string        `json:"notifyCorrelationId"`
			Reports       []eventReport `json:"reportList"`
		}{s.CorrelationID, a.reportsOf(p)})
		a.lab.spawn(func() { a.call(a.lab.ctx, req, p.header()) })
	}
}
