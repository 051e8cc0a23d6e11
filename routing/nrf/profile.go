package nrf

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"
)

const statusRegistered = "REGISTERED"

// profile is what sbiproxy reads and writes of an NFProfile (TS 29.510 6.1.6.2.2).
type profile struct {
	ID     string   `json:"nfInstanceId"`
	NFType string   `json:"nfType"`
	Status string   `json:"nfStatus"`
	Sets   []string `json:"nfSetIdList,omitempty"`
	FQDN   string   `json:"fqdn,omitempty"`
	IPv4   []string `json:"ipv4Addresses,omitempty"`
	IPv6   []string `json:"ipv6Addresses,omitempty"`
	weights
	// ServiceArray is deprecated, but some NRFs know no other form.
	ServiceArray  []service             `json:"nfServices,omitempty"`
	ServiceMap    map[string]service    `json:"nfServiceList,omitempty"`
	Subscriptions []defaultSubscription `json:"defaultNotificationSubscriptions,omitempty"`
	SCPInfo       *scpInfo              `json:"scpInfo,omitempty"`
	NEFInfo       nefInfo               `json:"nefInfo,omitzero"`

	AUSFInfo groupInfo `json:"ausfInfo,omitzero"`
	PCFInfo  groupInfo `json:"pcfInfo,omitzero"`
	UDMInfo  groupInfo `json:"udmInfo,omitzero"`
	UDRInfo  groupInfo `json:"udrInfo,omitzero"`
	CHFInfo  groupInfo `json:"chfInfo,omitzero"`

	// partitioned is set where the NF may serve only some subscribers.
	partitioned bool
	received    time.Time
	// digest changes with anything but the load. Only the configured NRF's profiles have one.
	digest digest
}

type weights struct {
	Priority *int `json:"priority,omitempty"`
	Capacity *int `json:"capacity,omitempty"`
	Load     *int `json:"load,omitempty"`
}

type groupInfo struct {
	GroupID string `json:"groupId"`
}

type nefInfo struct {
	NEFID string `json:"nefId"`
}

type scpInfo struct {
	Prefix string         `json:"scpPrefix,omitempty"`
	Ports  map[string]int `json:"scpPorts,omitempty"`
}

// service is an NFService (TS 29.510 6.1.6.2.3).
type service struct {
	ID        string     `json:"serviceInstanceId"`
	Name      string     `json:"serviceName"`
	Versions  []version  `json:"versions"`
	Scheme    string     `json:"scheme"`
	Status    string     `json:"nfServiceStatus"`
	FQDN      string     `json:"fqdn,omitempty"`
	Endpoints []endpoint `json:"ipEndPoints,omitempty"`
	Prefix    string     `json:"apiPrefix,omitempty"`
	Sets      []string   `json:"nfServiceSetIdList,omitempty"`
	weights
	OAuth2Required bool                  `json:"oauth2Required,omitempty"`
	Subscriptions  []defaultSubscription `json:"defaultNotificationSubscriptions,omitempty"`
}

type version struct {
	InURI string `json:"apiVersionInUri"`
	Full  string `json:"apiFullVersion"`
}

type endpoint struct {
	IPv4 string `json:"ipv4Address,omitempty"`
	IPv6 string `json:"ipv6Address,omitempty"`
	Port int    `json:"port,omitempty"`
}

type defaultSubscription struct {
	Type    string `json:"notificationType"`
	URI     string `json:"callbackUri"`
	N1Class string `json:"n1MessageClass"`
	N2Class string `json:"n2InformationClass"`
}

type digest [sha256.Size]byte

// volatile are the attributes of a profile, and of its services, that change
// with every heartbeat and decide no query.
var volatile = []string{"load", "loadTimeStamp", "heartBeatTimer"}

// digestOf covers attributes that profile does not have, since the NRF matches
// queries on those. The order of attributes does not count.
func digestOf(text []byte) digest {
	var attributes any
	_ = json.Unmarshal(text, &attributes) // readProfile has read it
	dropVolatile(attributes)
	canonical, _ := json.Marshal(attributes)
	return sha256.Sum256(canonical)
}

func dropVolatile(value any) {
	switch value := value.(type) {
	case map[string]any:
		for name, inner := range value {
			if dropVolatile(inner); slices.Contains(volatile, name) {
				delete(value, name)
			}
		}
	case []any:
		for _, inner := range value {
			dropVolatile(inner)
		}
	}
}

// load returns the NF's own, or else that of its first service that has one.
func (p *profile) load() *int {
	load := p.Load
	for _, svc := range p.services() {
		load = cmp.Or(load, svc.Load)
	}
	return load
}

func (p *profile) hasService(name string) bool {
	return slices.ContainsFunc(p.services(), func(svc service) bool { return svc.Name == name })
}

// services returns those of either form, in a stable order.
func (p *profile) services() []service {
	if len(p.ServiceMap) == 0 {
		return p.ServiceArray
	}
	return slices.SortedFunc(maps.Values(p.ServiceMap), func(a, b service) int { return strings.Compare(a.ID, b.ID) })
}

// selectable reports whether a status allows new requests. An NF in a canary
// release is left out: its selection conditions are not evaluated.
func selectable(status string) bool { return status == statusRegistered || status == "" }
