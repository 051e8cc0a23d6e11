package lab

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// The events of Nudm_EE that the UDM reports.
const (
	eventReachable = "UE_REACHABILITY_FOR_SMS"
	eventMemory    = "UE_MEMORY_AVAILABLE_FOR_SMS"
)

// maxMonitors bounds the events that wait for one subscriber; the oldest gives way.
const maxMonitors = 16

// monitor is one monitoring configuration of an EeSubscription. It reports once.
type monitor struct {
	callback, event string
	reference       int
}

type eeSubscription struct {
	Callback       string `json:"callbackReference"`
	Configurations map[string]struct {
		Event string `json:"eventType"`
	} `json:"monitoringConfigurations"`
}

type monitoringReport struct {
	Reference int    `json:"referenceId"`
	Event     string `json:"eventType"`
	Time      string `json:"timeStamp"`
}

// subscribeToEvents is TS 29.503 5.5.2.2, for the two events of SMS.
func (u *UDM) subscribeToEvents(req udmRequest) *sbi.Message {
	var s eeSubscription
	if refusal := readJSON(req.Message, sbi.MediaJSON, &s); refusal != nil {
		return refusal
	}
	if _, _, err := sbi.SplitURI(s.Callback); err != nil {
		return missing("/callbackReference")
	}
	for key, c := range s.Configurations {
		reference, err := strconv.Atoi(key)
		if err != nil || c.Event != eventReachable && c.Event != eventMemory {
			return refuse(http.StatusNotImplemented, "UNSUPPORTED_MONITORING_EVENT_TYPE", "the simulated UDM reports only the events of SMS")
		}
		kept := req.record.monitors
		req.record.monitors = append(kept[max(0, len(kept)-maxMonitors+1):], monitor{s.Callback, c.Event, reference})
	}
	u.subscriptions++
	resp := answerJSON(http.StatusCreated, struct {
		Subscription eeSubscription `json:"eeSubscription"`
	}{s})
	resp.Header.Add(sbi.HeaderLocation, uriOf(req.Message)+"/"+strconv.FormatUint(u.subscriptions, 10))
	return resp
}

// Monitors counts the events that somebody waits for about a phone.
func (u *UDM) Monitors(p *Phone) int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(u.recordOf(p).monitors)
}

// alert is TS 23.540 5.1.8. It needs the UDM's lock. The simulated centre is told directly.
func (u *UDM) alert(p *Phone, event string) {
	u.lab.Centre.alert(p.Number)
	record := u.recordOf(p)
	record.monitors = slices.DeleteFunc(record.monitors, func(m monitor) bool {
		if m.event == event {
			u.lab.spawn(func() { u.report(p, m) })
		}
		return m.event == event
	})
}

func (u *UDM) report(p *Phone, m monitor) {
	req, _ := sbi.NewRequest(http.MethodPost, m.callback) // it was checked
	req.Header.Add(sbi.HeaderCallback, "Nudm_EE_EventOccurrenceNotification")
	u.call(u.lab.ctx, withJSON(req, []monitoringReport{{m.reference, m.event, u.lab.clock.Now().Format(time.RFC3339)}}), p.header())
}

// noteReachable stands for the AMF's report to the UDM.
func (u *UDM) noteReachable(p *Phone) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.alert(p, eventReachable)
}
