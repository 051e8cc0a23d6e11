package configs

import (
	"fmt"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/configs/internal/loader"
)

// SMSC holds the settings of an embedded service centre, whose NF type is SMS_IWMSC.
type SMSC struct {
	// Address is the centre's own number.
	Address PhoneNumber `yaml:"address"`
	// AcceptAddresses lists the centre addresses that phones may submit to. With none, any will do.
	AcceptAddresses []PhoneNumber `yaml:"acceptAddresses"`

	// CountryCode is that of numbers that are dialled in national form.
	CountryCode string `yaml:"countryCode"`
	// NationalPrefix is dialled before a national number, and InternationalPrefix in place of "+".
	NationalPrefix      string `yaml:"nationalPrefix"`
	InternationalPrefix string `yaml:"internationalPrefix"`

	// Subscribers are known without an activation or a UDM.
	Subscribers []SMSCSubscriber `yaml:"subscribers"`
	// SubscribersFile is a CSV file of more of them.
	SubscribersFile string `yaml:"subscribersFile"`
	// UDM says whether the UDM is asked for routing.
	UDM string `yaml:"udm"`
	// NumberLifetime is how long a learned number is remembered after its phone has left.
	NumberLifetime time.Duration `yaml:"numberLifetime"`

	// Validity is how long a message waits if its sender does not say, and MaxValidity the longest that any does.
	Validity    time.Duration `yaml:"validity"`
	MaxValidity time.Duration `yaml:"maxValidity"`
	// Retry is the wait after a first failed attempt. It doubles, up to MaxRetry.
	Retry    time.Duration `yaml:"retry"`
	MaxRetry time.Duration `yaml:"maxRetry"`
	// Duplicates is the answer to a phone's repeat of a message.
	Duplicates string `yaml:"duplicates"`

	// These bound the messages that wait: for one phone, from one phone, from one application, and in all.
	MaxPerRecipient   int `yaml:"maxPerRecipient"`
	MaxPerSender      int `yaml:"maxPerSender"`
	MaxPerApplication int `yaml:"maxPerApplication"`
	MaxMessages       int `yaml:"maxMessages"`
	// MaxDeliveries is the most ordinary messages that one node has on their way to phones.
	MaxDeliveries int `yaml:"maxDeliveries"`

	// Listen is the port of the applications' HTTP API.
	Listen Address `yaml:"listen"`
	// SMPP is their SMPP port. With none, SMPP is off.
	SMPP Address `yaml:"smpp"`
	// Applications may use those ports. With none, Listen must be on loopback, and is open.
	Applications []SMSCApplication `yaml:"applications"`
	// WebhookTimeout bounds one call of a webhook.
	WebhookTimeout time.Duration `yaml:"webhookTimeout"`
	// KeepStatus is how long a message can be looked up after its end, and how long an idempotency key holds.
	KeepStatus time.Duration `yaml:"keepStatus"`
	// KeepEvents is how long a message, status or receipt waits for its application, and MaxEvents how many of each may.
	KeepEvents time.Duration `yaml:"keepEvents"`
	MaxEvents  int           `yaml:"maxEvents"`
	// MaxBinds bounds one application's SMPP binds on one node, and Window the open requests of one bind.
	MaxBinds int `yaml:"maxBinds"`
	Window   int `yaml:"window"`

	all []SMSCSubscriber
}

func (s *SMSC) setDefaults() {
	s.Address, s.NationalPrefix, s.InternationalPrefix = "+9990000000", "0", "00"
	s.UDM, s.NumberLifetime, s.Duplicates = UDMAuto, 90*24*time.Hour, "acknowledge"
	s.Validity, s.MaxValidity = 72*time.Hour, 7*24*time.Hour
	s.Retry, s.MaxRetry = 30*time.Second, time.Hour
	s.MaxPerRecipient, s.MaxPerSender, s.MaxPerApplication, s.MaxMessages = 100, 1000, 1_000_000, 2_000_000
	s.MaxDeliveries = 1024
	s.setApplicationDefaults()
}

// longestValidity is the most that TP-VP can state.
const longestValidity = 63 * 7 * 24 * time.Hour

func (s *SMSC) validate(r report) {
	if s.Address == "" {
		r.Fail("address", "the centre needs a number of its own; write one such as +15559999999, or remove the key")
	}
	s.validateDialPlan(r)
	s.validateSubscribers(r)
	s.validateApplications(r)
	r.choice("udm", &s.UDM, UDMAuto, UDMNone)
	r.choice("duplicates", &s.Duplicates, "acknowledge", "reject")
	atLeast(r, "numberLifetime", s.NumberLifetime, time.Second)
	between(r, "maxValidity", s.MaxValidity, time.Second, longestValidity)
	if !r.Given("validity") {
		s.Validity = min(s.Validity, s.MaxValidity)
	} else if !r.Given("maxValidity") {
		s.MaxValidity = min(max(s.Validity, s.MaxValidity), longestValidity)
	}
	between(r, "validity", s.Validity, time.Second, max(s.MaxValidity, time.Second))
	atLeast(r, "maxRetry", s.MaxRetry, time.Millisecond)
	atLeast(r, "retry", s.Retry, time.Millisecond)
	between(r, "maxPerRecipient", s.MaxPerRecipient, 1, 1000)
	atLeast(r, "maxPerSender", s.MaxPerSender, 1)
	atLeast(r, "maxPerApplication", s.MaxPerApplication, 1)
	atLeast(r, "maxMessages", s.MaxMessages, 1)
	between(r, "maxDeliveries", s.MaxDeliveries, 1, 100_000)
}

func (s *SMSC) validateDialPlan(r report) {
	s.CountryCode = strings.TrimPrefix(s.CountryCode, "+")
	if c := s.CountryCode; c != "" && (!isDigits(c) || len(c) > 3 || c[0] == '0') {
		r.Fail("countryCode", "%q is no country code; write the 1 to 3 digits that follow the +, such as 1 or 44", c)
	}
	for key, prefix := range map[string]string{"nationalPrefix": s.NationalPrefix, "internationalPrefix": s.InternationalPrefix} {
		if prefix != "" && (!isDigits(prefix) || len(prefix) > 5) {
			r.Fail(key, "%q is no prefix; write up to 5 digits, such as 0, 00 or 011", prefix)
		}
	}
}

// AllSubscribers returns Subscribers, and then those of SubscribersFile as it was when the settings were loaded.
func (s *SMSC) AllSubscribers() []SMSCSubscriber { return s.all }

// validateSubscribers refuses one number for two SUPIs. A SUPI may have several
// numbers, and sends from the first.
func (s *SMSC) validateSubscribers(r report) {
	type owner struct {
		supi  SUPI
		place string
	}
	owners := map[string]owner{}
	add := func(sub SMSCSubscriber, place string) error {
		sub.Number = s.international(sub.Number)
		first, taken := owners[sub.Number.Digits()]
		switch {
		case !taken:
			owners[sub.Number.Digits()] = owner{sub.SUPI, place}
			s.all = append(s.all, sub)
		case first.supi != sub.SUPI:
			return fmt.Errorf("%s gives %s to %s; a number belongs to one subscriber", first.place, sub.Number, first.supi)
		}
		return nil
	}
	for i, sub := range s.Subscribers {
		key := loader.IndexKey("subscribers", i)
		if err := add(sub, key); err != nil && sub.Number != "" {
			r.Fail(key+".number", "%v", err)
		}
	}
	if s.SubscribersFile != "" {
		listed := len(s.all)
		for _, err := range readSubscribersFile(s.SubscribersFile, add) {
			r.Fail("subscribersFile", "%v", err)
		}
		if len(s.all) == listed {
			r.Warn("subscribersFile", "%s adds no number; check that it was saved whole", s.SubscribersFile)
		}
	}
}

// international undoes the prefix of a number that is written as it is dialled.
func (s *SMSC) international(n PhoneNumber) PhoneNumber {
	if rest, ok := strings.CutPrefix(string(n), s.InternationalPrefix); ok && s.InternationalPrefix != "" && len(rest) >= shortestNumber {
		return PhoneNumber("+" + rest)
	}
	if rest, ok := strings.CutPrefix(string(n), s.NationalPrefix); ok && s.NationalPrefix != "" && s.CountryCode != "" && len(rest) >= shortestNumber {
		return PhoneNumber("+" + s.CountryCode + rest)
	}
	return n
}

// shortestNumber tells a number from an extension, which has no prefix.
const shortestNumber = 6

// SMSCSubscriber gives a subscriber a number.
type SMSCSubscriber struct {
	// SUPI names the subscriber.
	SUPI SUPI `yaml:"supi"`
	// Number is its MSISDN.
	Number PhoneNumber `yaml:"number"`
	// MPS gives its messages, sent and received, MPS priority.
	MPS bool `yaml:"mps"`
}

func (s *SMSCSubscriber) validate(r report) {
	if s.SUPI == "" {
		r.Fail("supi", "a subscriber needs a SUPI; add one such as `supi: imsi-001010000000001`")
	}
	if s.Number == "" {
		r.Fail("number", "a subscriber needs a number; add one such as `number: \"+15550100001\"`")
	}
}
