package nef

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// device is the state of one device, or of one group, under one application.
// Whatever waits is an item in a queue, with the record's ID as its key.
type device struct {
	// Identity is a GPSI or an external group ID, in its SBI form.
	Identity string         `json:"id"`
	Config   *configuration `json:"config,omitempty"`
	// LastDestination is that of the configuration that ended last.
	LastDestination string `json:"lastTo,omitempty"`
	// Sessions are in the order of their creation.
	Sessions []*session `json:"sessions,omitempty"`
	// APN has the APN rate controls by DNN. They outlast the sessions.
	APN map[string]*rateControl `json:"apn,omitempty"`

	// Queued has the queues that may hold items of this record. A packet that need
	// not wait therefore costs one read.
	Queued queueSet `json:"queued,omitempty"`

	// Sending is the ID of the buffered packet whose Deliver may have begun.
	Sending       string  `json:"sending,omitempty"`
	DownlinkRetry backoff `json:"downlinkRetry,omitzero"`
	// Delivered has the last few buffered packets that arrived, and Failed the last
	// few that an AMF has reported late.
	Delivered recentPackets `json:"delivered,omitempty"`
	Failed    recentPackets `json:"failed,omitempty"`

	// application is nil if the settings no longer have it.
	application *Application
}

// recentPackets holds the nonces of packet IDs.
type recentPackets []string

const maxRecentPackets = 4

func (r *recentPackets) add(packetID string) {
	*r = append((*r)[max(len(*r)-maxRecentPackets+1, 0):], packetID[digestLength:])
}

func (r *recentPackets) remove(packetID string) {
	*r = slices.DeleteFunc(*r, func(nonce string) bool { return nonce == packetID[digestLength:] })
}

func (r recentPackets) has(packetID string) bool { return slices.Contains(r, packetID[digestLength:]) }

// configRef names a configuration and outlives it, in what is still to be reported.
type configRef struct {
	ID string `json:"id"`
	// APIRoot is the start of its URI, the same whichever node writes that.
	APIRoot     string `json:"root"`
	Destination string `json:"to"`
}

// digest is that of the record that holds the configuration.
func (c configRef) digest() string { return c.ID[:digestLength] }

func (c configRef) uri(application string) string {
	return c.APIRoot + apiPrefix + url.PathEscape(application) + "/configurations/" + c.ID
}

func (c configRef) deliveryURI(application, id string) string {
	return c.uri(application) + "/downlink-data-deliveries/" + id
}

// configuration is an NIDD configuration (TS 29.122 5.6.2.1.2).
type configuration struct {
	configRef
	// Expires is the duration that was Requested, or the end of the UDM's authorization.
	Expires          instant                 `json:"expires,omitempty"`
	Requested        instant                 `json:"requested,omitempty"`
	PDNOption        string                  `json:"pdn,omitempty"`
	Provider         string                  `json:"provider,omitempty"`
	Features         model.SupportedFeatures `json:"features,omitempty"`
	TestNotification bool                    `json:"test,omitempty"`
}

// session is an SM context (TS 29.541 6.1.3.3).
type session struct {
	Nonce        string `json:"n"`
	SUPI         string `json:"supi"`
	PDUSessionID int    `json:"psi"`
	DNN          string `json:"dnn"`
	// Snssai and NefID are unknown for a session that was stored in format 1.
	Snssai  *model.Snssai `json:"snssai,omitempty"`
	NefID   *string       `json:"nefId,omitempty"`
	Created instant       `json:"at"`
	// APIRoot is that of the member that created it, and so starts its URI.
	APIRoot string `json:"root"`
	// Group is the external group ID that the SMF named.
	Group string `json:"group,omitempty"`

	Endpoint  string `json:"dl"`
	NotifyURI string `json:"notify"`
	Binding   string `json:"binding,omitempty"`

	SmallData   *rateControl `json:"small,omitempty"`
	ServingPLMN *rateControl `json:"plmn,omitempty"`
	// apn points into device.APN.
	apn *rateControl

	// Asleep is set from UE_NOT_REACHABLE until the device is heard from. With a
	// maxWaitingTime, nothing is sent before Wakes (TS 23.502 4.25.5, step 8).
	Asleep bool    `json:"asleep,omitempty"`
	Wakes  instant `json:"wakes,omitempty"`
	// Activity counts the times that the device is heard from while data waits. If
	// it changes during a Deliver, that Deliver's UE_NOT_REACHABLE is stale.
	Activity int `json:"signs,omitempty"`
	// Subscribed is when the subscription to the device's reachability expires.
	Subscribed instant `json:"subscribed,omitempty"`
}

// packet is downlink data that an application has been given a URI for.
type packet struct {
	ID     string    `json:"id"`
	Config configRef `json:"origin"`
	payload
	// ForGroup is set on a member's copy, whose result goes to the group.
	ForGroup bool `json:"broadcast,omitempty"`
	// Revision counts the application's changes.
	Revision int `json:"revision,omitempty"`
}

// payload is what an application asks to have sent.
type payload struct {
	Data []byte `json:"data"`
	// Header holds the SBI priority and the tracing context.
	Header  sbi.Header `json:"header,omitempty"`
	Expires instant    `json:"expires"`
	// These are kept as given, to be shown again.
	Latency   int    `json:"latency"`
	Priority  *int   `json:"priority,omitempty"`
	PDNOption string `json:"pdn,omitempty"`
}

func isGroup(identity string) bool { return strings.HasPrefix(identity, "extgroupid-") }

// activeConfig returns the record's own configuration, unless that has expired.
func (d *device) activeConfig(now instant) *configuration {
	if d.Config == nil || d.Config.Expires != 0 && d.Config.Expires <= now {
		return nil
	}
	return d.Config
}

func (d *device) hasConfig(configID string, now instant) bool {
	return d.activeConfig(now) != nil && d.Config.ID == configID
}

func (s *session) groupDigest() string {
	if s.Group == "" {
		return ""
	}
	return recordOf("", s.Group).digest
}

func (d *device) session(nonce string) *session {
	return find(d.Sessions, func(s *session) bool { return s.Nonce == nonce })
}

// downlinkSession returns the newest session that is the application's, or nil.
func (d *device) downlinkSession() *session {
	for _, s := range slices.Backward(d.Sessions) {
		if d.application == nil || d.application.serves(s) {
			return s
		}
	}
	return nil
}

// wakesAfter returns when the device is due to be reachable, if that is after now.
func (d *device) wakesAfter(now instant) instant {
	if s := d.downlinkSession(); s != nil && s.Wakes > now {
		return s.Wakes
	}
	return 0
}

func (d *device) inUse() bool { return d.Config != nil || len(d.Sessions) > 0 || d.Queued != 0 }

// expires keeps a record that is not in use for as long as it has APN rate periods.
func (d *device) expires() time.Time {
	if d.inUse() {
		return time.Time{}
	}
	until := atOnce
	for _, r := range d.APN {
		until = max(until, r.Until)
	}
	return until.time()
}

// orNone returns nil, which deletes the record, once it holds nothing.
func (d *device) orNone() *device {
	if !d.inUse() && len(d.APN) == 0 {
		return nil
	}
	return d
}

func find[T any](list []*T, matches func(*T) bool) *T {
	if i := slices.IndexFunc(list, matches); i >= 0 {
		return list[i]
	}
	return nil
}

func without[T any](list []*T, element *T) []*T {
	return slices.DeleteFunc(list, func(e *T) bool { return e == element })
}
