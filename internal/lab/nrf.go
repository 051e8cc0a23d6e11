package lab

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// NRFID is the NF instance ID of the simulated NRF, and the issuer of its tokens.
const NRFID = "1ab00000-0000-4000-8000-0000000000f1"

// nrfCapacity bounds the profiles, and the subscriptions.
const nrfCapacity = 1024

// NRFOptions are an NRF's settings. The zero value of each is a working default.
type NRFOptions struct {
	// Heartbeat is the interval that NFs are told (10 s), Validity that of a
	// discovery result (1 min), Subscription the longest that one is granted for
	// (1 h), and Token the lifetime of one (1 h).
	Heartbeat, Validity, Subscription, Token time.Duration
	// Unknown lists NF types whose profiles are refused, as an older NRF would.
	Unknown []string
}

// NRF is a simulated NRF (TS 29.510). It matches a query on type, service,
// instance, set and allowedNfTypes alone, and suspends nobody.
type NRF struct {
	peer
	options NRFOptions
	key     *ecdsa.PrivateKey

	mu            sync.Mutex
	profiles      map[string]*nfProfile
	subscriptions map[string]*nfSubscription
}

// nfProfile is the text that was registered, and what queries are matched on.
type nfProfile struct {
	text     json.RawMessage
	ID       string               `json:"nfInstanceId"`
	Type     string               `json:"nfType"`
	Status   string               `json:"nfStatus"`
	Sets     []string             `json:"nfSetIdList"`
	Allowed  []string             `json:"allowedNfTypes"`
	Services []nfService          `json:"nfServices"`
	ByID     map[string]nfService `json:"nfServiceList"`
}

type nfService struct {
	Name string `json:"serviceName"`
}

// NewNRF returns an NRF that knows no NF. Give it a port with Serve. Its
// notifications go where the other peers' calls do.
func (l *Lab) NewNRF(o NRFOptions) *NRF {
	o.Heartbeat, o.Validity = cmp.Or(o.Heartbeat, 10*time.Second), cmp.Or(o.Validity, time.Minute)
	o.Subscription, o.Token = cmp.Or(o.Subscription, time.Hour), cmp.Or(o.Token, time.Hour)
	n := &NRF{options: o, key: newSigningKey()}
	n.Restart()
	const instance, subscription = "/nnrf-nfm/v1/nf-instances/*", "/nnrf-nfm/v1/subscriptions/*"
	n.peer = peer{lab: l, nfType: sbi.NFTypeNRF, id: NRFID, routes: []route{
		{http.MethodPut, instance, n.register},
		{http.MethodPatch, instance, n.heartbeat},
		{http.MethodDelete, instance, n.deregister},
		{http.MethodGet, instance, n.retrieve},
		{http.MethodGet, "/nnrf-disc/v1/nf-instances", n.search},
		{http.MethodPost, "/nnrf-nfm/v1/subscriptions", n.subscribe},
		{http.MethodPatch, subscription, n.renew},
		{http.MethodDelete, subscription, n.unsubscribe},
		{http.MethodPost, "/oauth2/token", n.token},
	}}
	return n
}

// Restart forgets every profile and subscription, and tells nobody.
func (n *NRF) Restart() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.profiles, n.subscriptions = map[string]*nfProfile{}, map[string]*nfSubscription{}
}

// Registered returns the NF types of the profiles, sorted.
func (n *NRF) Registered() (nfTypes []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.profiles {
		nfTypes = append(nfTypes, p.Type)
	}
	slices.Sort(nfTypes)
	return nfTypes
}

func (n *NRF) profile(id string) *nfProfile {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.profiles[id]
}

func (n *NRF) register(_ context.Context, req *sbi.Message, keys []string) *sbi.Message {
	p := new(nfProfile)
	if refusal := readJSON(req, sbi.MediaJSON, p); refusal != nil {
		return refusal
	}
	if p.ID != keys[0] || p.Type == "" || p.Status == "" || slices.Contains(n.options.Unknown, p.Type) {
		return refuse(http.StatusBadRequest, sbi.CauseMandatoryIEIncorrect, "nfInstanceId, nfType or nfStatus is missing or not known")
	}
	p.text = amend(req.Body, func(attributes map[string]json.RawMessage) {
		attributes["heartBeatTimer"], _ = json.Marshal(n.options.Heartbeat / time.Second)
	})
	n.mu.Lock()
	defer n.mu.Unlock()
	status, event := http.StatusOK, "NF_PROFILE_CHANGED"
	if n.profiles[p.ID] == nil {
		if len(n.profiles) == nrfCapacity {
			return refuse(http.StatusInternalServerError, sbi.CauseInsufficientResources, "the simulated NRF is full")
		}
		status, event = http.StatusCreated, "NF_REGISTERED"
	}
	n.profiles[p.ID] = p
	n.notify(event, uriOf(req), p)
	resp := answerJSON(status, p.text)
	resp.Header.Add(sbi.HeaderLocation, uriOf(req))
	return resp
}

// amend edits the attributes of a JSON object that is known to be one.
func amend(object []byte, edit func(map[string]json.RawMessage)) json.RawMessage {
	var attributes map[string]json.RawMessage
	_ = json.Unmarshal(object, &attributes)
	edit(attributes)
	text, _ := json.Marshal(attributes)
	return text
}

func noSuchNF() *sbi.Message { return refuse(http.StatusNotFound, "", "no such NF is registered") }

func (n *NRF) heartbeat(_ context.Context, req *sbi.Message, keys []string) *sbi.Message {
	if refusal := readJSON(req, sbi.MediaJSONPatch, new([]json.RawMessage)); refusal != nil {
		return refusal
	}
	if n.profile(keys[0]) == nil {
		return noSuchNF()
	}
	return noContent()
}

func (n *NRF) retrieve(_ context.Context, _ *sbi.Message, keys []string) *sbi.Message {
	if p := n.profile(keys[0]); p != nil {
		return answerJSON(http.StatusOK, p.text)
	}
	return noSuchNF()
}

func (n *NRF) deregister(_ context.Context, req *sbi.Message, keys []string) *sbi.Message {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := n.profiles[keys[0]]
	if p == nil {
		return noSuchNF()
	}
	delete(n.profiles, p.ID)
	n.notify("NF_DEREGISTERED", uriOf(req), p)
	return noContent()
}

func (n *NRF) search(_ context.Context, req *sbi.Message, _ []string) *sbi.Message {
	_, text := sbi.SplitPath(req.Path)
	query, err := url.ParseQuery(text)
	if err != nil || !query.Has("target-nf-type") || !query.Has("requester-nf-type") {
		return refuse(http.StatusBadRequest, "MANDATORY_QUERY_PARAM_MISSING", "a query needs target-nf-type and requester-nf-type")
	}
	found := []json.RawMessage{}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(n.profiles)) {
		if p := n.profiles[id]; p.matches(query) {
			found = append(found, p.text)
		}
	}
	return answerJSON(http.StatusOK, struct {
		Validity  int               `json:"validityPeriod"`
		Instances []json.RawMessage `json:"nfInstances"`
	}{int(n.options.Validity / time.Second), found})
}

func (p *nfProfile) matches(query url.Values) bool {
	names, id, set := query.Get("service-names"), query.Get("target-nf-instance-id"), query.Get("target-nf-set-id")
	services := slices.AppendSeq(slices.Clone(p.Services), maps.Values(p.ByID))
	return p.Status == "REGISTERED" && p.Type == query.Get("target-nf-type") && (id == "" || id == p.ID) &&
		(p.Allowed == nil || slices.Contains(p.Allowed, query.Get("requester-nf-type"))) &&
		(set == "" || slices.ContainsFunc(p.Sets, func(own string) bool { return strings.EqualFold(own, set) })) &&
		(names == "" || slices.ContainsFunc(services, func(s nfService) bool { return slices.Contains(strings.Split(names, ","), s.Name) }))
}
