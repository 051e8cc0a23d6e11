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
	ids, tokens, numbers := firstUse[string]{}, firstUse[Secret]{}, firstUse[string]{}
	for i, a := range s.Applications {
		key := loader.IndexKey("applications", i)
		if first, used := ids.note(a.ID, key); used {
			r.fail(key+".id", "%s has this id too; give each application its own", first)
		}
		if first, used := tokens.note(a.Token, key); used {
			r.fail(key+".token", "%s has this token too, so each could act as the other; give each its own", first)
		}
		for j, number := range a.Numbers {
			if digits := strings.TrimPrefix(number, "+"); isDigits(digits) {
				if first, used := numbers.note(digits, key); used {
					r.fail(loader.IndexKey(key+".numbers", j), "%s has %s too; a number belongs to one application", first, number)
				}
			}
		}
	}
	for _, subscriber := range s.all {
		if key := numbers[subscriber.Number.Digits()]; key != "" {
			r.fail(key+".numbers", "%s belongs to the subscriber %s; give the application another", subscriber.Number, subscriber.SUPI)
		}
	}
	if _, _, embedded := r.config.Embedded(sbi.NFTypeSMSIWMSC); embedded {
		s.validatePorts(r)
	} else if len(s.Applications) > 0 || s.SMPP != "" {
		r.warn("", "no service centre runs here, so applications cannot connect; add SMS_IWMSC to embed")
	}
}

func (s *SMSC) validatePorts(r report) {
	if !s.Listen.loopback() && len(s.Applications) == 0 {
		r.fail("listen", "%s is not on loopback, so the API needs credentials; list the applications in smsc.applications, each with an id, a token and its numbers", s.Listen)
	}
	taken := []Address{r.config.Listen, r.config.Admin}
	if _, _, embedded := r.config.Embedded(sbi.NFTypeNEF); embedded {
		taken = append(taken, r.config.NEF.Listen)
	}
	if slices.ContainsFunc(taken, s.Listen.collides) {
		r.fail("listen", "port %d is that of listen, admin or nef.listen too; give each a port of its own", s.Listen.Port())
	}
	if slices.ContainsFunc(append(taken, s.Listen), s.SMPP.collides) {
		r.fail("smpp", "port %d is that of listen, admin, nef.listen or smsc.listen too; give each a port of its own", s.SMPP.Port())
	}
	if s.SMPP != "" && !slices.ContainsFunc(s.Applications, func(a SMSCApplication) bool { return a.Password != "" }) {
		r.warn("smpp", "no application has a password, so none can bind; add one in smsc.applications")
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
		r.fail("id", "%q cannot be an id; write 1 to 64 letters, digits, dots, hyphens and underscores", a.ID)
	}
	switch {
	case a.Token == "" && a.Password == "":
		r.fail("token", "an application needs a token for HTTP, a password for SMPP, or both; make a token with: openssl rand -hex 16")
	case strings.ContainsAny(string(a.Token), " \t\r\n"):
		r.fail("token", "a token has no spaces; make one with: openssl rand -hex 16")
	case a.Password != "" && len(a.ID) > maxSystemID:
		r.fail("id", "with a password it is the SMPP system_id, which has at most %d characters", maxSystemID)
	case len(a.Password) > maxPassword:
		r.fail("password", "it has at most %d characters, and many SMPP clients send only %d", maxPassword, standardPassword)
	case len(a.Password) > standardPassword:
		r.warn("password", "SMPP allows %d characters; a longer one works only with a client that does not cut it, as Kannel does", standardPassword)
	}
	if len(a.Numbers) == 0 {
		r.fail("numbers", `the application could neither send nor receive; list a number, such as ["7000"]`)
	}
	for i, number := range a.Numbers {
		address, err := sms.ParseAddress(number)
		isName := address.Type == sms.NumberAlphanumeric && strings.Trim(number, "+0123456789 -().") != ""
		if number != "*" && (err != nil || !isName && (address.Type == sms.NumberAlphanumeric || !isDigits(address.Value) || len(address.Value) > 15)) {
			r.fail(loader.IndexKey("numbers", i), `%q is no sender; write up to 15 digits with no spaces, after a + if they are international, a name of up to 11 letters, or "*"`, number)
		}
	}
	between(r, "highestPriority", a.HighestPriority, 0, int(sbi.LowestPriority))
	if a.Rate != 0 && !(a.Rate >= 0.001 && a.Rate <= 1e6) {
		r.fail("rate", "%v is out of range; write 0 for no limit, or from 0.001 to 1000000 messages a second", a.Rate)
	}
	r.choice("alphabet", &a.Alphabet, "gsm", "gsm-packed", "latin1", "utf8")
	a.validateWebhook(r)
}

func (a *SMSCApplication) validateWebhook(r report) {
	if encoded, prefixed := strings.CutPrefix(string(a.WebhookSecret), "whsec_"); prefixed {
		if key, err := base64.StdEncoding.DecodeString(encoded); err != nil || len(key) == 0 {
			r.fail("webhookSecret", "what follows whsec_ must be base64; make it with: openssl rand -base64 24")
		}
	}
	if a.Webhook == "" {
		return
	}
	origin, _, err := sbi.SplitURI(a.Webhook)
	if err != nil {
		r.fail("webhook", "it must be a URL, such as http://127.0.0.1:9000/sms: %v", err)
		return
	}
	if a.Token == "" && a.WebhookSecret == "" {
		r.fail("webhookSecret", "with no token, the webhook needs a secret to be signed with; make one with: openssl rand -hex 16")
	}
	// A name is judged when it is dialled.
	if address, err := netip.ParseAddrPort(origin.HostPort()); err == nil &&
		!slices.ContainsFunc(r.config.AllowTargets, func(p netip.Prefix) bool { return p.Contains(address.Addr().Unmap()) }) {
		r.warn("webhook", "%v is outside allowTargets, so it will not be called; add it there", address.Addr())
	}
}
