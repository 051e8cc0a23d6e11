package configs

import (
	"encoding/base64"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/configs/internal/loader"
)

// SMSCApplication is one user of the service centre's HTTP API and SMPP port.
type SMSCApplication struct {
	// ID names it, and is its SMPP system_id.
	ID string `yaml:"id"`
	// Token is its bearer token for HTTP.
	Token Secret `yaml:"token"`
	// Password is for SMPP. With none it cannot bind.
	Password Secret `yaml:"password"`
	// Numbers are what it may send from, and what it receives. A name is only sent
	// from, and * allows any sender.
	Numbers []string `yaml:"numbers"`
	// Webhook is the URL that takes its messages and status changes.
	Webhook string `yaml:"webhook"`
	// WebhookSecret signs them. The default is Token.
	WebhookSecret Secret `yaml:"webhookSecret"`
	// HighestPriority is the lowest 3gpp-Sbi-Message-Priority that it may ask for.
	HighestPriority int `yaml:"highestPriority"`
	// Rate is the most messages a second that one node takes from it, or 0 for no limit.
	Rate float64 `yaml:"rate"`
	// Alphabet is what it means by SMPP's data_coding 0.
	Alphabet string `yaml:"alphabet"`
}

func (s *SMSC) setApplicationDefaults() {
	s.Listen, s.WebhookTimeout = "127.0.0.1:7782", 10*time.Second
	s.KeepStatus, s.KeepEvents, s.MaxEvents = 24*time.Hour, 7*24*time.Hour, 100_000
	s.MaxBinds, s.Window = 16, 100
}

func (s *SMSC) validateApplications(r report) {
	atLeast(r, "webhookTimeout", s.WebhookTimeout, time.Millisecond)
	atLeast(r, "keepStatus", s.KeepStatus, time.Second)
	atLeast(r, "keepEvents", s.KeepEvents, time.Second)
	atLeast(r, "maxEvents", s.MaxEvents, 1)
	between(r, "maxBinds", s.MaxBinds, 1, 1024)
	between(r, "window", s.Window, 1, 1000)
	credentials, numbers := newCredentials(), firstUse[string]{}
	for i, a := range s.Applications {
		key := loader.IndexKey("applications", i)
		credentials.requireOwn(r, key, a.ID, a.Token)
		for j, number := range a.Numbers {
			if digits := strings.TrimPrefix(number, "+"); isDigits(digits) {
				if first, used := numbers.note(digits, key); used {
					r.Fail(loader.IndexKey(key+".numbers", j), "%s has %s too; a number belongs to one application", first, number)
				}
			}
		}
	}
	for _, subscriber := range s.all {
		if key := numbers[subscriber.Number.Digits()]; key != "" {
			r.Fail(key+".numbers", "%s belongs to the subscriber %s; give the application another", subscriber.Number, subscriber.SUPI)
		}
	}
	if r.config.embeds(sbi.NFTypeSMSIWMSC) {
		s.validateAccess(r)
	} else if len(s.Applications) > 0 || s.SMPP != "" {
		r.Warn("", "no service centre runs here, so applications cannot connect; add SMS_IWMSC to embed")
	}
}

func (s *SMSC) validateAccess(r report) {
	if !s.Listen.loopback() && len(s.Applications) == 0 {
		r.Fail("listen", "%s is not on loopback, so the API needs credentials; list the applications in smsc.applications, each with an id, a token and its numbers", s.Listen)
	}
	if s.SMPP != "" && !slices.ContainsFunc(s.Applications, func(a SMSCApplication) bool { return a.Password != "" }) {
		r.Warn("smpp", "no application has a password, so none can bind; add one in smsc.applications")
	}
}

func (a *SMSCApplication) setDefaults() {
	a.HighestPriority, a.Alphabet = int(sbi.DefaultPriority), "gsm"
}

var smscApplicationID = regexp.MustCompile(`^[[:alnum:]][-._@[:alnum:]]{0,63}$`)

// The longest system_id and password of SMPP 3.4 (4.1.1), and the longest password that we read.
const maxSystemID, standardPassword, maxPassword = 15, 8, 64

func (a *SMSCApplication) validate(r report) {
	if !smscApplicationID.MatchString(a.ID) {
		r.Fail("id", "%q cannot be an id; write 1 to 64 letters, digits, dots, hyphens and underscores", a.ID)
	}
	switch {
	case a.Token == "" && a.Password == "":
		r.Fail("token", "an application needs a token for HTTP, a password for SMPP, or both; make a token with: openssl rand -hex 16")
	case strings.ContainsAny(string(a.Token), " \t\r\n"):
		r.Fail("token", "a token has no spaces; make one with: openssl rand -hex 16")
	case a.Password != "" && len(a.ID) > maxSystemID:
		r.Fail("id", "with a password it is the SMPP system_id, which has at most %d characters", maxSystemID)
	case len(a.Password) > maxPassword:
		r.Fail("password", "it has at most %d characters, and many SMPP clients send only %d", maxPassword, standardPassword)
	case len(a.Password) > standardPassword:
		r.Warn("password", "SMPP allows %d characters; Kannel and many other clients cut a longer one, and then cannot bind", standardPassword)
	}
	if len(a.Numbers) == 0 {
		r.Fail("numbers", `the application could neither send nor receive; list a number, such as ["7000"]`)
	}
	for i, number := range a.Numbers {
		address, err := sms.ParseAddress(number)
		isName := address.Type == sms.NumberAlphanumeric && strings.Trim(number, "+0123456789 -().") != ""
		if number != "*" && (err != nil || !isName && (address.Type == sms.NumberAlphanumeric || !isDigits(address.Value) || len(address.Value) > 15)) {
			r.Fail(loader.IndexKey("numbers", i), `%q is no sender; write up to 15 digits with no spaces, after a + if they are international, a name of up to 11 letters, or "*"`, number)
		}
	}
	between(r, "highestPriority", a.HighestPriority, 0, int(sbi.LowestPriority))
	if a.Rate != 0 && !(a.Rate >= 0.001 && a.Rate <= 1e6) {
		r.Fail("rate", "%v is out of range; write 0 for no limit, or from 0.001 to 1000000 messages a second", a.Rate)
	}
	r.choice("alphabet", &a.Alphabet, "gsm", "gsm-packed", "latin1", "utf8")
	a.validateWebhook(r)
}

func (a *SMSCApplication) validateWebhook(r report) {
	if encoded, prefixed := strings.CutPrefix(string(a.WebhookSecret), "whsec_"); prefixed {
		if key, err := base64.StdEncoding.DecodeString(encoded); err != nil || len(key) == 0 {
			r.Fail("webhookSecret", "what follows whsec_ must be base64; make it with: openssl rand -base64 24")
		}
	}
	if a.Webhook == "" {
		return
	}
	origin, _, err := sbi.SplitURI(a.Webhook)
	if err != nil {
		r.Fail("webhook", "it must be a URL, such as http://127.0.0.1:9000/sms: %v", err)
		return
	}
	if a.Token == "" && a.WebhookSecret == "" {
		r.Fail("webhookSecret", "with no token, the webhook needs a secret to be signed with; make one with: openssl rand -hex 16")
	}
	// A name is judged when it is dialled.
	if address, err := netip.ParseAddrPort(origin.HostPort()); err == nil &&
		!slices.ContainsFunc(r.config.AllowTargets, func(p netip.Prefix) bool { return p.Contains(address.Addr().Unmap()) }) {
		r.Warn("webhook", "%v is outside allowTargets, so it will not be called; add it there", address.Addr())
	}
}
