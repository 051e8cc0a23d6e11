package lab

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	resource3GPP    = "smsf-3gpp-access"
	resourceNon3GPP = "smsf-non-3gpp-access"
)

// UDM is a simulated UDM (TS 29.503): SMSF and IP-SM-GW registrations, SMS subscription data
// with its subscriptions, identity translation, and routing and alerts for a GMSC.
type UDM struct {
	peer
	mu            sync.Mutex
	records       map[*Phone]*udmRecord
	subscriptions uint64
}

// udmRecord is what the UDM has learned of one subscriber.
type udmRecord struct {
	smsf          map[string]*registration // by resource
	ipSMGW        *gateway
	barring       Barring
	subscriptions []subscription
	monitors      []monitor
}

// registration is an SmsfRegistration or an SmsfRegistrationModification.
type registration struct {
	InstanceID string          `json:"smsfInstanceId"`
	SetID      string          `json:"smsfSetId,omitempty"`
	PLMN       json.RawMessage `json:"plmnId,omitempty"`
	OverSBI    bool            `json:"smsfSbiSupInd,omitempty"`
	// MemoryAvailable is only ever in a modification.
	MemoryAvailable bool `json:"ueMemoryAvailableInd,omitempty"`
}

func newUDM(l *Lab) *UDM {
	u := &UDM{records: map[*Phone]*udmRecord{}}
	const uecm, sdm = "/nudm-uecm/v1/*/registrations/", "/nudm-sdm/v2/*/"
	u.peer = peer{lab: l, nfType: sbi.NFTypeUDM, id: UDMID, routes: []route{
		{http.MethodPost, uecm + "send-routing-info-sm", u.sendRoutingInfo},
		{http.MethodGet, sdm + "sms-mng-data", u.locked(u.getManagementData)},
		{http.MethodGet, sdm + "sms-data", u.locked(u.getSubscriptionData)},
		{http.MethodGet, sdm + "id-translation-result", u.locked(u.translate)},
		{http.MethodPost, sdm + "sdm-subscriptions", u.locked(u.subscribe)},
		{http.MethodDelete, sdm + "sdm-subscriptions/*", u.locked(u.unsubscribe)},
		{http.MethodPost, "/nudm-ee/v1/*/ee-subscriptions", u.locked(u.subscribeToEvents)},
		{http.MethodPut, uecm + "ip-sm-gw", u.locked(registerGateway)},
		{http.MethodDelete, uecm + "ip-sm-gw", u.locked(deregisterGateway)},
		// It keeps no message waiting data, and so has no use for the report (TS 29.503 5.10).
		{http.MethodPost, "/nudm-rsds/v1/*/sm-delivery-status", u.locked(func(udmRequest) *sbi.Message { return noContent() })},
	}}
	for _, resource := range []string{resource3GPP, resourceNon3GPP} {
		a := access(resource)
		u.routes = append(u.routes,
			route{http.MethodPut, uecm + resource, u.locked(a.register)},
			route{http.MethodGet, uecm + resource, u.locked(a.get)},
			route{http.MethodPatch, uecm + resource, u.locked(a.modify)},
			route{http.MethodDelete, uecm + resource, u.locked(a.deregister)})
	}
	return u
}

// udmRequest is a request about a known subscriber.
type udmRequest struct {
	*sbi.Message
	keys   []string
	phone  *Phone
	record *udmRecord
}

// locked finds the subscriber in the path, and serves with the UDM's lock held.
func (u *UDM) locked(serve func(udmRequest) *sbi.Message) func(context.Context, *sbi.Message, []string) *sbi.Message {
	return func(_ context.Context, req *sbi.Message, keys []string) *sbi.Message {
		phone := u.lab.phoneOrGuest(keys[0])
		if phone == nil {
			return noSuchUser()
		}
		u.mu.Lock()
		defer u.mu.Unlock()
		return serve(udmRequest{req, keys, phone, u.recordOf(phone)})
	}
}

func noSuchUser() *sbi.Message {
	return refuse(http.StatusNotFound, sbi.CauseUserNotFound, "the simulated UDM has no such subscriber")
}

func (u *UDM) recordOf(p *Phone) *udmRecord {
	if u.records[p] == nil {
		u.records[p] = &udmRecord{smsf: map[string]*registration{}}
	}
	return u.records[p]
}

// Registration is what the NFs have left at the UDM for one subscriber.
type Registration struct {
	// These are NF instance IDs, or "".
	SMSF3GPP, SMSFNon3GPP, IPSMGW string
	Subscriptions                 int
}

// Registration returns what the UDM holds for a phone.
func (u *UDM) Registration(p *Phone) Registration {
	u.mu.Lock()
	defer u.mu.Unlock()
	record := u.recordOf(p)
	r := Registration{Subscriptions: len(record.subscriptions)}
	if smsf := record.smsf[resource3GPP]; smsf != nil {
		r.SMSF3GPP = smsf.InstanceID
	}
	if smsf := record.smsf[resourceNon3GPP]; smsf != nil {
		r.SMSFNon3GPP = smsf.InstanceID
	}
	if record.ipSMGW != nil {
		r.IPSMGW = record.ipSMGW.InstanceID
	}
	return r
}

// access is the resource of one access type's SMSF (TS 29.503 6.2.3.6, 6.2.3.7).
type access string

func (a access) register(req udmRequest) *sbi.Message {
	var r registration
	if refusal := readJSON(req.Message, sbi.MediaJSON, &r); refusal != nil {
		return refusal
	}
	switch {
	case r.InstanceID == "":
		return missing("/smsfInstanceId")
	case r.PLMN == nil:
		return missing("/plmnId")
	}
	resp := answerJSON(http.StatusOK, r)
	if req.record.smsf[string(a)] == nil {
		resp.Status = http.StatusCreated
		resp.Header.Add(sbi.HeaderLocation, uriOf(req.Message))
	}
	req.record.smsf[string(a)] = &r
	req.phone.lab.UDM.alert(req.phone, eventReachable)
	return resp
}

func (a access) get(req udmRequest) *sbi.Message {
	if r := req.record.smsf[string(a)]; r != nil {
		return answerJSON(http.StatusOK, r)
	}
	return notRegistered()
}

// modify is how an SMSF passes on RP-SMMA (TS 23.540 5.1.8).
func (a access) modify(req udmRequest) *sbi.Message {
	var change registration
	if refusal := readJSON(req.Message, sbi.MediaMergePatch, &change); refusal != nil {
		return refusal
	}
	switch r := req.record.smsf[string(a)]; {
	case change.InstanceID == "":
		return missing("/smsfInstanceId")
	case r == nil:
		return notRegistered()
	case change.InstanceID != r.InstanceID && (r.SetID == "" || change.SetID != r.SetID):
		return refuse(http.StatusUnprocessableEntity, "UNPROCESSABLE_REQUEST", "another SMSF is registered")
	case change.MemoryAvailable:
		req.phone.lab.UDM.alert(req.phone, eventMemory)
	}
	return noContent()
}

func (a access) deregister(req udmRequest) *sbi.Message {
	if req.record.smsf[string(a)] == nil {
		return notRegistered()
	}
	delete(req.record.smsf, string(a))
	return noContent()
}

func notRegistered() *sbi.Message {
	return refuse(http.StatusNotFound, sbi.CauseContextNotFound, "no SMSF is registered for this access type")
}
