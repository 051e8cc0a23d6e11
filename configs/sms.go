package configs

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// SMS holds the settings of an embedded SMSF, SMS Router and IP-SM-GW.
type SMS struct {
	// TC1 is the wait for a phone's CP-ACK.
	TC1 time.Duration `yaml:"tc1"`
	// Retransmissions is how often CP-DATA is sent again when TC1 expires.
	Retransmissions int `yaml:"retransmissions"`
	// TR1N is the wait for a phone's delivery report.
	TR1N time.Duration `yaml:"tr1n"`
	// TR2N is the wait for the service centre's answer.
	TR2N time.Duration `yaml:"tr2n"`
	// Paging is the wait for the AMF to reach a phone.
	Paging time.Duration `yaml:"paging"`
	// DuplicateWindow is how long a submitted message is remembered.
	DuplicateWindow time.Duration `yaml:"duplicateWindow"`
	// Queue is the most messages that wait for one phone.
	Queue int `yaml:"queue"`
	// MaxTransfers is the most transfers that the SMSF has at one time.
	MaxTransfers int `yaml:"maxTransfers"`
	// Layer is what the SMSF sends to the SMS-IWMSC, and a router to an SMSF.
	Layer string `yaml:"layer"`
	// UDM says whether a UDM decides on subscribers.
	UDM string `yaml:"udm"`
	// Policy decides for subscribers where there is no UDM.
	Policy SMSPolicy `yaml:"policy"`
	// RouteLifetime is how long a router keeps routing information.
	RouteLifetime time.Duration `yaml:"routeLifetime"`
	// MinDeliveryTime and RecommendedDeliveryTime are the IP-SM-GW's guidance.
	MinDeliveryTime         time.Duration `yaml:"minDeliveryTime"`
	RecommendedDeliveryTime time.Duration `yaml:"recommendedDeliveryTime"`
}

// The values of SMS.Layer.
const (
	LayerRP = "rp"
	LayerCP = "cp"
)

// The values of SMS.UDM.
const (
	UDMAuto     = "auto"
	UDMRequired = "required"
	UDMNone     = "none"
)

func (s *SMS) setDefaults() {
	s.UDM = UDMAuto
	s.TC1, s.Retransmissions = 10*time.Second, 2
	s.TR1N, s.TR2N, s.Paging = 40*time.Second, 30*time.Second, 20*time.Second
	s.DuplicateWindow, s.RouteLifetime = 10*time.Minute, 24*time.Hour
	s.Queue, s.MaxTransfers, s.Layer = 16, 20_000, LayerRP
	s.MinDeliveryTime, s.RecommendedDeliveryTime = time.Minute, 2*time.Minute
}

func (s *SMS) validate(r report) {
	between(r, "tc1", s.TC1, time.Millisecond, time.Hour)
	between(r, "retransmissions", s.Retransmissions, 1, 3) // TS 24.011 5.3.2.2
	between(r, "tr1n", s.TR1N, time.Millisecond, time.Hour)
	between(r, "tr2n", s.TR2N, time.Millisecond, time.Hour)
	between(r, "paging", s.Paging, time.Millisecond, time.Hour)
	between(r, "duplicateWindow", s.DuplicateWindow, time.Millisecond, 24*time.Hour)
	between(r, "queue", s.Queue, 1, 4096)
	between(r, "maxTransfers", s.MaxTransfers, 1, 10_000_000)
	r.choice("layer", &s.Layer, LayerRP, LayerCP)
	r.choice("udm", &s.UDM, UDMAuto, UDMRequired, UDMNone)
	if s.UDM == UDMRequired && !r.config.mayFind(sbi.NFTypeUDM) {
		r.Warn("udm", "a UDM is required, but none can be found, so every activation will fail; add a UDM to sets, or set nrf.apiRoot")
	}
	between(r, "routeLifetime", s.RouteLifetime, time.Second, 365*24*time.Hour)
	between(r, "minDeliveryTime", s.MinDeliveryTime, 30*time.Second, 10*time.Minute)
	between(r, "recommendedDeliveryTime", s.RecommendedDeliveryTime, 30*time.Second, 10*time.Minute)
	if s.RecommendedDeliveryTime < s.MinDeliveryTime {
		r.Fail(r.blame("recommendedDeliveryTime", "minDeliveryTime"),
			"the recommended delivery time, %s, is below the minimum, %s; raise it", s.RecommendedDeliveryTime, s.MinDeliveryTime)
	}
	if longest, deadline := s.Paging+s.TR1N, r.config.Timeouts.MTDelivery; longest > deadline && (r.Given("tr1n") || r.Given("paging")) {
		r.Warn("tr1n", "paging and TR1N may take %s, but timeouts.mtSms ends a delivery after %s; raise that too", longest, deadline)
	}
}

// SMSPolicy is the local subscriber policy.
type SMSPolicy struct {
	// Default applies to a subscriber whom no rule names.
	Default SMSAction `yaml:"default"`
	// Rules are tried in order.
	Rules []SMSRule `yaml:"rules"`
}

func (p *SMSPolicy) setDefaults() { p.Default = SMSAllow }

// Action returns what the policy does with a subscriber.
func (p *SMSPolicy) Action(supi string) SMSAction {
	for _, rule := range p.Rules {
		if slices.ContainsFunc(rule.Subscribers, func(s Subscribers) bool { return sbi.KeyRange(s).Holds(supi) }) {
			return rule.Action
		}
	}
	return p.Default
}

// SMSRule is one rule of the local subscriber policy.
type SMSRule struct {
	// Subscribers are SUPIs.
	Subscribers []Subscribers `yaml:"subscribers"`
	// Action is what they may do.
	Action SMSAction `yaml:"action"`
}

func (rule *SMSRule) validate(r report) {
	if len(rule.Subscribers) == 0 {
		r.Fail("subscribers", "a rule needs subscribers; add some such as `subscribers: [imsi-00101*]`")
	}
	if rule.Action == "" {
		r.Fail("action", "a rule needs an action; add one such as `action: allow`")
	}
}

// SMSAction is what the local policy does with a subscriber.
type SMSAction string

// The actions.
const (
	SMSAllow   SMSAction = "allow"
	SMSBarMO   SMSAction = "bar-mo"
	SMSBarMT   SMSAction = "bar-mt"
	SMSBar     SMSAction = "bar"     // 403 SERVICE_NOT_ALLOWED
	SMSUnknown SMSAction = "unknown" // 404 USER_NOT_FOUND
)

// UnmarshalText reads an action, in either case.
func (a *SMSAction) UnmarshalText(text []byte) error {
	return oneOf(a, text, SMSAllow, SMSBarMO, SMSBarMT, SMSBar, SMSUnknown)
}

// Subscribers is one ID, a prefix such as "imsi-00101999*", or a range such as
// "imsi-001010000000001..imsi-001010000000099". After "=", any text is one ID.
type Subscribers sbi.KeyRange

// UnmarshalText reads any of the forms.
func (s *Subscribers) UnmarshalText(text []byte) error {
	value := string(text)
	if id, literal := strings.CutPrefix(value, "="); literal && id != "" {
		*s = Subscribers{From: id, To: id}
		return nil
	}
	from, to, isRange := strings.Cut(value, "..")
	if prefix, isPrefix := strings.CutSuffix(value, "*"); isPrefix && !isRange {
		from = prefix
	} else if !isRange {
		to = from
	}
	*s = Subscribers{From: strings.TrimSpace(from), To: strings.TrimSpace(to)}
	switch {
	case !strings.Contains(s.From, "-") || strings.Contains(s.From+s.To, "*"):
		return fmt.Errorf("%q is no subscriber; write imsi-001010000000001, a prefix such as imsi-00101*, FIRST..LAST, or =ID for an ID of another form", value)
	case isRange && (len(s.From) != len(s.To) || s.From > s.To):
		return fmt.Errorf("the ends of %q must be whole IDs of one length, the lower first", value)
	}
	return nil
}

func (s Subscribers) String() string {
	switch s.To {
	case "":
		return s.From + "*"
	case s.From:
		if read := new(Subscribers); read.UnmarshalText([]byte(s.From)) != nil || *read != s {
			return "=" + s.From
		}
		return s.From
	}
	return s.From + ".." + s.To
}
