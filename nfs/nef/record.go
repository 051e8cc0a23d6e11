package nef

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// device is all that one application has to do with one device. It is one record
// because a record is what the store changes atomically: a packet leaves the
// buffer in the write that queues its result. A group has a record of this kind
// too, with broadcasts in place of sessions.
type device struct {
	// Identity is a GPSI or an external group ID, in its SBI form.
	Identity string         `json:"id"`
	Config   *configuration `json:"config,omitempty"`
	// Sessions are in the order of their creation.
	Sessions []*session `json:"sessions,omitempty"`

	// Downlink is in the order of sending.
	Downlink      []*packet `json:"downlink,omitempty"`
	DownlinkRetry retry     `json:"downlinkRetry,omitzero"`
	// Delivered names the last few buffered packets that arrived.
	Delivered []string `json:"delivered,omitempty"`

	// Outbox is what the application has yet to be told, in order.
	Outbox      []*notification `json:"outbox,omitempty"`
	OutboxRetry retry           `json:"outboxRetry,omitzero"`
	// Releases are what SMFs have yet to be told.
	Releases []*release `json:"releases,omitempty"`

	// Broadcasts are a group's deliveries. Dissolved is the ID of its configuration
	// that has ended, until the members' sessions have been released.
	Broadcasts []*broadcast `json:"broadcasts,omitempty"`
	Dissolved  string       `json:"dissolved,omitempty"`
	// Shares are a member's part in broadcasts, by the digest of the group.
	Shares map[string]*share `json:"shares,omitempty"`
}

// origin names a configuration and outlives it, in what is still to be reported.
type origin struct {
	ID string `json:"id"`
	// APIRoot is the start of its URI, the same whichever node writes that.
	APIRoot     string `json:"root"`
	Destination string `json:"to"`
}

func (o origin) uri(application string) string {
	return o.APIRoot + apiPrefix + application + "/configurations/" + o.ID
}

func (o origin) deliveryURI(application, id string) string {
	return o.uri(application) + "/downlink-data-deliveries/" + id
}

// configuration is an NIDD configuration (TS 29.122 5.6.2.1.2).
type configuration struct {
	origin
	Expires          instant                 `json:"expires,omitempty"`
	WithoutSession   string                  `json:"pdn,omitempty"`
	Provider         string                  `json:"provider,omitempty"`
	Features         model.SupportedFeatures `json:"features,omitempty"`
	TestNotification bool                    `json:"test,omitempty"`
	// Serial is that of a group's last broadcast.
	Serial int64 `json:"serial,omitempty"`
}

// session is an SM context (TS 29.541 6.1.3.3).
type session struct {
	Nonce        string  `json:"n"`
	SUPI         string  `json:"supi"`
	PDUSessionID int     `json:"psi"`
	DNN          string  `json:"dnn"`
	Created      instant `json:"at"`
	// APIRoot is that of the member that created it, and so starts its URI.
	APIRoot string `json:"root"`
	// Group is the external group ID that the SMF named.
	Group string `json:"group,omitempty"`

	Endpoint  string `json:"dl"`
	NotifyURI string `json:"notify"`
	Binding   string `json:"binding,omitempty"`

	SmallData   *rateControl `json:"small,omitempty"`
	ServingPLMN *rateControl `json:"plmn,omitempty"`

	// Asleep is set from UE_NOT_REACHABLE until the device shows itself. With a
	// maxWaitingTime, nothing is sent before Wakes (TS 23.502 4.25.5, step 8).
	Asleep bool    `json:"asleep,omitempty"`
	Wakes  instant `json:"wakes,omitempty"`
	// Signs counts signs of life while data waits. One that comes during a
	// Deliver is newer than that Deliver's UE_NOT_REACHABLE.
	Signs int `json:"signs,omitempty"`
}

// packet is buffered downlink data.
type packet struct {
	ID     string `json:"id"`
	Origin origin `json:"origin"`
	payload
	// Broadcast is set on a member's copy, whose result goes to the group.
	Broadcast bool `json:"broadcast,omitempty"`
	// Sending is written before the Deliver, so that it is never made twice.
	Sending instant `json:"sending,omitempty"`
}

// payload is what an application asks to have sent.
type payload struct {
	Data []byte `json:"data"`
	// Header holds the SBI priority and the tracing context.
	Header  sbi.Header `json:"header,omitempty"`
	Expires instant    `json:"expires"`
	// These are kept as given, to be shown again.
	Latency        int    `json:"latency"`
	Priority       *int   `json:"priority,omitempty"`
	WithoutSession string `json:"pdn,omitempty"`
}

// notification is a POST to an application.
type notification struct {
	// Key is the same on every attempt, so that the application can tell a repeat.
	Key     string          `json:"key"`
	Kind    string          `json:"kind"`
	Origin  origin          `json:"origin"`
	Header  sbi.Header      `json:"header,omitempty"`
	Body    json.RawMessage `json:"body"`
	Created instant         `json:"at"`
}

func isGroup(identity string) bool { return strings.HasPrefix(identity, "extgroupid-") }

// activeConfig returns the record's own configuration, unless that has expired.
func (d *device) activeConfig(now instant) *configuration {
	if d.Config == nil || d.Config.Expires != 0 && d.Config.Expires <= now {
		return nil
	}
	return d.Config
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

// newestSession returns the session that downlink data takes, or nil.
func (d *device) newestSession() *session {
	if len(d.Sessions) == 0 {
		return nil
	}
	return d.Sessions[len(d.Sessions)-1]
}

// wakesAfter returns when the device is due to be reachable, if that is after now.
func (d *device) wakesAfter(now instant) instant {
	if s := d.newestSession(); s != nil && s.Wakes > now {
		return s.Wakes
	}
	return 0
}

func (d *device) packet(id string) *packet {
	return find(d.Downlink, func(p *packet) bool { return p.ID == id })
}

// orNone returns nil, which deletes the record, once it holds nothing.
func (d *device) orNone() *device {
	if d.Config == nil && d.Dissolved == "" &&
		len(d.Sessions)+len(d.Downlink)+len(d.Outbox)+len(d.Releases)+len(d.Broadcasts)+len(d.Shares) == 0 {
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
