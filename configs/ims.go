package configs

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// IMS holds the settings of the SIP side of an embedded IP-SM-GW.
type IMS struct {
	// Listen is the SIP port, for UDP and TCP. With none there is no SIP side.
	Listen Address `yaml:"listen"`
	// Domain is the home domain of the IMS. The default comes from plmn.
	Domain string `yaml:"domain"`
	// NextHop is the CSCF that takes our requests, and Transport how it is reached.
	NextHop   Address `yaml:"nextHop"`
	Transport string  `yaml:"transport"`
	// Trusted lists the networks whose requests are believed. With none, it is the next hop and loopback.
	Trusted []netip.Prefix `yaml:"trusted"`
	// Advertise is how the CSCFs reach this node, where that is not Listen.
	Advertise Address `yaml:"advertise"`
	// Identity is the URI that we assert. The default is sip:smsc. and the domain.
	Identity string `yaml:"identity"`
	// UserURI addresses a phone whose identity no REGISTER has given.
	UserURI string `yaml:"userUri"`
	// Order lists the ways to a phone, ims and smsf, as they are tried.
	Order []string `yaml:"order"`
	// Subscribe uses the reg event to learn when a phone is back.
	Subscribe bool `yaml:"subscribe"`
	// MaxTransactions bounds the transfers and SIP requests under way on one node.
	MaxTransactions int `yaml:"maxTransactions"`
	// MaxRegistrations bounds the phones whose registrations the set keeps.
	MaxRegistrations int `yaml:"maxRegistrations"`
}

// Enabled reports whether the IP-SM-GW has a SIP side.
func (s *IMS) Enabled() bool { return s.Listen != "" }

func (s *IMS) setDefaults() {
	s.Transport, s.UserURI, s.Order, s.Subscribe = "udp", "sip:{number}@{domain}", []string{"ims", "smsf"}, true
	s.MaxTransactions, s.MaxRegistrations = 20_000, 1_000_000
}

var (
	identitySyntax = regexp.MustCompile(`^(sip|tel):[-+.:;=@_\[\]0-9A-Za-z]{1,200}$`)
	userURISyntax  = regexp.MustCompile(`^(sip:\+?\{number\}@(\{domain\}|[-.0-9A-Za-z]{1,200})|tel:\+?\{number\})(;[-+.=0-9A-Za-z]{1,64}(\{domain\})?){0,2}$`)
)

func (s *IMS) validate(r report) {
	r.choice("transport", &s.Transport, "udp", "tcp")
	for i := range s.Order {
		s.Order[i] = strings.ToLower(s.Order[i])
	}
	if !slices.Equal(slices.Sorted(slices.Values(s.Order)), []string{"ims", "smsf"}) {
		r.Fail("order", "write [ims, smsf] or [smsf, ims]; a way that a phone lacks is passed over")
	}
	if s.Domain = strings.TrimSuffix(strings.ToLower(s.Domain), "."); s.Domain != "" && !isHostName(s.Domain) {
		r.Fail("domain", "%q is not a domain; write one such as ims.mnc001.mcc001.3gppnetwork.org, with no sip: or port", s.Domain)
	}
	if s.Identity != "" && !identitySyntax.MatchString(s.Identity) {
		r.Fail("identity", "%q is not a SIP or tel URI; write one such as sip:smsc.ims.example.net, with no angle brackets", s.Identity)
	}
	if !userURISyntax.MatchString(s.UserURI) {
		r.Fail("userUri", `%q is no pattern for a phone's URI; write one such as "sip:{number}@{domain}", "sip:+{number}@{domain};user=phone" or "tel:+{number}"`, s.UserURI)
	}
	for key, address := range map[string]Address{"nextHop": s.NextHop, "advertise": s.Advertise} {
		if address != "" && (address.wildcard() || address.Port() == 0) {
			r.Fail(key, "%s cannot be sent to; write a host and a port, such as 172.22.0.20:6060", address)
		}
	}
	atLeast(r, "maxTransactions", s.MaxTransactions, 1)
	atLeast(r, "maxRegistrations", s.MaxRegistrations, 1)
}

// validateIMS checks the section against the others.
func (c *Config) validateIMS(r report) {
	s := &c.IMS
	switch {
	case !s.Enabled() && s.NextHop != "":
		r.Fail("ims.nextHop", "the SIP side needs a port too; add one such as `listen: 0.0.0.0:7090` under ims")
	case !s.Enabled():
	case s.NextHop == "":
		r.Fail("ims.listen", "the SIP side needs a CSCF to send to; add one such as `nextHop: 172.22.0.20:6060` under ims")
	case !c.embeds(sbi.NFTypeIPSMGW):
		r.Fail("ims.listen", "the SIP side belongs to the IP-SM-GW; add IP_SM_GW to `embed`")
	case s.NextHop.Port() == s.Listen.Port() && (s.NextHop == s.Listen || s.Listen.wildcard() && s.NextHop.loopback()):
		r.Fail("ims.nextHop", "%s is this node; name the CSCF's address", s.NextHop)
	case s.Listen.loopback() && !s.NextHop.loopback():
		r.Warn("ims.listen", "a CSCF at %s cannot be reached from %s; listen on an address of its network, or on 0.0.0.0", s.NextHop, s.Listen)
	case !c.mayFind(sbi.NFTypeSMSIWMSC):
		r.Warn("ims.listen", "there is no service centre, so every SMS from a phone will fail; add SMS_IWMSC to `embed`, or add an SMS_IWMSC set")
	}
}
