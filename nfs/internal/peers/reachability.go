package peers

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// The events of Nudm_EE that end a wait for a device (TS 29.503 6.4.6.3.3).
const (
	ReachableForData = "UE_REACHABILITY_FOR_DATA"
	ReachableForSMS  = "UE_REACHABILITY_FOR_SMS"
	MemoryAvailable  = "UE_MEMORY_AVAILABLE_FOR_SMS"
)

// EventSubscription asks a UDM for one report of each event (TS 29.503 5.5.2.2).
// It ends with its reports or at Expiry, so nobody has to delete it.
type EventSubscription struct {
	// Identity is a GPSI or a SUPI.
	Identity string
	Events   []string
	Callback string
	Expiry   time.Time
	// AfID, if set, names the application that waits.
	AfID string
}

type eeSubscription struct {
	CallbackReference        string                             `json:"callbackReference"`
	MonitoringConfigurations map[string]monitoringConfiguration `json:"monitoringConfigurations"`
	ReportingOptions         reportingOptions                   `json:"reportingOptions"`
}

type monitoringConfiguration struct {
	EventType              string                 `json:"eventType"`
	AfID                   string                 `json:"afId,omitempty"`
	ReachabilityForDataCfg reachabilityForDataCfg `json:"reachabilityForDataCfg,omitzero"`
}

type reachabilityForDataCfg struct {
	ReportCfg string `json:"reportCfg"`
}

type reportingOptions struct {
	MaxNumOfReports int       `json:"maxNumOfReports"`
	Expiry          time.Time `json:"expiry,omitzero"`
}

// Request returns the CreateEeSubscription, which a UDM answers with 201.
func (s EventSubscription) Request(origin sbi.Header) *sbi.Message {
	body := &eeSubscription{s.Callback, map[string]monitoringConfiguration{}, reportingOptions{1, s.Expiry.UTC()}}
	for i, event := range s.Events {
		config := monitoringConfiguration{EventType: event, AfID: s.AfID}
		if event == ReachableForData {
			// By default the AMF would report, in the form of another API.
			config.ReachabilityForDataCfg.ReportCfg = "INDIRECT_REPORT"
		}
		body.MonitoringConfigurations[strconv.Itoa(i+1)] = config
	}
	return AboutUE(model.NewRequest(http.MethodPost, "/nudm-ee/v1/"+url.PathEscape(s.Identity)+"/ee-subscriptions", body), s.Identity, origin)
}

// AboutUE addresses a request to the UDM that serves a SUPI, a GPSI or an external group ID.
func AboutUE(req *sbi.Message, identity string, origin sbi.Header) *sbi.Message {
	parameter := "supi"
	switch kind, _, _ := strings.Cut(identity, "-"); kind {
	case "msisdn", "extid":
		parameter = "gpsi"
	case "extgroupid":
		parameter = "external-group-identity"
	}
	Discover(Address(req, sbi.NFTypeUDM, origin), parameter, identity)
	return req
}

type monitoringReport struct {
	EventType          string `json:"eventType" check:"required"`
	ReachabilityReport struct {
		Reachability string `json:"reachability"`
	} `json:"reachabilityReport"`
}

// Reachable reads the notification of an EventSubscription (TS 29.503 5.5.2.4), and
// reports whether the device is worth another attempt.
func Reachable(reader model.Reader, req *sbi.Message) (reachable bool, refusal *sbi.Message) {
	var reports []monitoringReport
	refusal = reader.JSON(req, &reports)
	return refusal == nil && slices.ContainsFunc(reports, func(r monitoringReport) bool {
		state := r.ReachabilityReport.Reachability
		return slices.Contains([]string{ReachableForData, ReachableForSMS, MemoryAvailable}, r.EventType) && (state == "" || state == "REACHABLE")
	}), refusal
}

// NotOffered reports whether no NF is known for a request, or the one that got it
// lacks the API. It says nothing about the subscriber.
func NotOffered(resp *sbi.Message) bool {
	switch cause := sbi.ProblemOf(resp).Cause; resp.Status {
	case http.StatusNotImplemented, http.StatusMethodNotAllowed:
		return true
	case http.StatusBadRequest:
		// Open5GS gives no cause for an API name that it does not know.
		return cause == "" || cause == sbi.CauseNFDiscoveryFailure || cause == sbi.CauseInvalidAPI
	case http.StatusNotFound:
		return cause == "" || cause == sbi.CauseResourceURINotFound
	}
	return false
}
