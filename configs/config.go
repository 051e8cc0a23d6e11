// Package configs holds sbiproxy's settings: their types, defaults, loading
// and validation. The comments on the fields document the keys.
package configs

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
)

// Config is every setting of one node.
//
// A section is a struct with yaml tags, in a file of its own. The loader calls
// its setDefaults and validate methods, where it has them, and derives its
// environment variables from its keys.
type Config struct {
	// Listen is the SBI port: HTTP/2, and HTTP/1.1 on the same port.
	Listen Address `yaml:"listen"`
	// APIRoot is how others reach this node. The default comes from listen.
	APIRoot sbi.APIRoot `yaml:"apiRoot"`
	// FQDN names this node in Via and Server. The default is the host name.
	FQDN string `yaml:"fqdn"`
	// PLMN is the network that this node belongs to.
	PLMN PLMN `yaml:"plmn"`
	// Compat lists the cores whose departures from the specifications are followed.
	Compat []Core `yaml:"compat"`
	// Inspect says what happens to a malformed SMS or NIDD request.
	Inspect Inspect `yaml:"inspect"`
	// AllowTargets lists the networks that a header or a redirect may send a
	// request to, besides the configured and discovered instances.
	AllowTargets []netip.Prefix `yaml:"allowTargets"`
	// NextHops sends some requests through other SCPs.
	NextHops []NextHop `yaml:"nextHops"`
	// MaxForwardHops is given to a request that goes to another SCP without a
	// 3gpp-Sbi-Max-Forward-Hops. With 0, none is added.
	MaxForwardHops int `yaml:"maxForwardHops"`
	// Limits bound what peers can make the node hold.
	Limits Limits `yaml:"limits"`
	// Timeouts bound how long the node waits.
	Timeouts Timeouts `yaml:"timeouts"`
	// Retry bounds the attempts that one request may take.
	Retry Retry `yaml:"retry"`
	// Health says when an instance is ejected and probed.
	Health Health `yaml:"health"`
	// Overload says how load is cut.
	Overload Overload `yaml:"overload"`

	// Admin is the port of the probes, the metrics, the admin API and the console.
	Admin Address `yaml:"admin"`
	// AdminToken is the bearer token of the admin port. Off loopback, only the
	// probes work without one.
	AdminToken Secret `yaml:"adminToken"`
	// Metrics counts and times requests for /metrics and the console.
	Metrics bool `yaml:"metrics"`
	// Pprof serves Go's profiles at /debug/pprof/ on the admin port.
	Pprof bool `yaml:"pprof"`
	// Log says what is logged, and in which form.
	Log Log `yaml:"log"`
	// History says what is kept of each message for an operator to look up.
	History History `yaml:"history"`

	// NRF is where NFs are registered and discovered.
	NRF NRF `yaml:"nrf"`
	// TLS secures the ports and the connections to producers.
	TLS TLS `yaml:"tls"`
	// OAuth2 says which access tokens are checked, and which are obtained.
	OAuth2 OAuth2 `yaml:"oauth2"`
	// Store is where the embedded NFs keep their state.
	Store Store `yaml:"store"`
	// Redis applies where the store is a redis:// URL.
	Redis Redis `yaml:"redis"`
	// Priority orders requests when there are more than producers can take.
	Priority Priority `yaml:"priority"`
	// SMS holds the settings of an embedded SMSF, SMS Router and IP-SM-GW.
	SMS SMS `yaml:"sms"`
	// SMSC holds the settings of an embedded service centre.
	SMSC SMSC `yaml:"smsc"`
	// IMS holds the settings of the SIP side of an embedded IP-SM-GW.
	IMS IMS `yaml:"ims"`
	// NEF holds the settings of an embedded NEF.
	NEF NEF `yaml:"nef"`
	// SMF holds the settings of an embedded SMF.
	SMF SMF `yaml:"smf"`
	// Embed lists NF types that this process is an instance of. It is short for
	// an entry in Sets for each, with derived IDs.
	Embed []NFType `yaml:"embed"`
	// Sets lists the NF sets that requests are routed to.
	Sets []Set `yaml:"sets"`

	warnings []string
}

func (c *Config) setDefaults() {
	c.Listen = "127.0.0.1:7777"
	c.Admin = "127.0.0.1:7780"
	c.FQDN = hostName()
	c.Inspect = InspectObserve
	c.Metrics = true
	c.AllowTargets = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	c.Store = "./sbiproxy-data"
}

func (c *Config) validate(r report) {
	if c.FQDN = strings.TrimSuffix(strings.ToLower(c.FQDN), "."); !isHostName(c.FQDN) {
		r.Fail("fqdn", "%q is not a host name; write one such as scp1.example.net, with no scheme or port", c.FQDN)
	}
	if c.Listen.Port() != 0 {
		c.APIRoot = c.OwnAPIRoot(c.Listen.Port())
	}
	c.validatePorts(r)
	between(r, "maxForwardHops", c.MaxForwardHops, 0, 99)
	c.validateAdmin(r)
	validateSets(r, c.Sets)
	c.validateIMS(r)
	c.warnOfMissingPeers(r)
}

// validatePorts refuses two ports that the node could not both open.
func (c *Config) validatePorts(r report) {
	type port struct {
		key     string
		address Address
	}
	ports := []port{{"listen", c.Listen}, {"admin", c.Admin}}
	if c.embeds(sbi.NFTypeNEF) {
		ports = append(ports, port{"nef.listen", c.NEF.Listen})
	}
	if c.embeds(sbi.NFTypeSMSIWMSC) {
		ports = append(ports, port{"smsc.listen", c.SMSC.Listen}, port{"smsc.smpp", c.SMSC.SMPP})
	}
	ports = append(ports, port{"ims.listen", c.IMS.Listen})
	for i, p := range ports {
		if j := slices.IndexFunc(ports[:i], func(other port) bool { return p.address.collides(other.address) }); j >= 0 {
			r.Fail(r.blame(p.key, ports[j].key), "%s and %s both use port %d; give each a port of its own", ports[j].key, p.key, p.address.Port())
		}
	}
}

// OwnAPIRoot returns apiRoot, or its default for the port that listen was
// bound to. The two differ only where listen has port 0.
func (c *Config) OwnAPIRoot(port int) sbi.APIRoot {
	if c.APIRoot != (sbi.APIRoot{}) {
		return c.APIRoot
	}
	host := c.Listen.Host()
	if c.Listen.wildcard() {
		host = c.FQDN
	}
	host, _, _ = strings.Cut(host, "%") // a zone means nothing to others
	authority := net.JoinHostPort(host, strconv.Itoa(port))
	root, _ := sbi.ParseAPIRoot(c.TLS.SBI.scheme() + "://" + authority) // both parts are validated
	return root
}

// Warnings lists what is allowed but probably not meant.
func (c *Config) Warnings() []string { return c.warnings }

func hostName() string {
	if name, err := os.Hostname(); err == nil && isHostName(name) {
		return name
	}
	return "localhost"
}

// Inspect is how far SMS and NIDD payloads are checked.
type Inspect string

// The modes of inspection.
const (
	InspectOff     Inspect = "off"     // relay unread
	InspectObserve Inspect = "observe" // count faults, and still relay
	InspectEnforce Inspect = "enforce" // answer 400
)

// UnmarshalText reads a mode, in either case.
func (i *Inspect) UnmarshalText(text []byte) error {
	return oneOf(i, text, InspectOff, InspectObserve, InspectEnforce)
}

// PLMN identifies a mobile network (TS 23.003 2.2). Leading zeros count,
// quoted or not.
type PLMN struct {
	// MCC is the country code: three digits.
	MCC string `yaml:"mcc"`
	// MNC is the network code: two or three digits.
	MNC string `yaml:"mnc"`
}

func (p *PLMN) setDefaults() { p.MCC, p.MNC = "001", "01" }

func (p *PLMN) validate(r report) {
	if len(p.MCC) != 3 || !isDigits(p.MCC) {
		r.Fail("mcc", "%q is not a country code; write three digits with their leading zeros, such as \"001\"", p.MCC)
	}
	if len(p.MNC) < 2 || len(p.MNC) > 3 || !isDigits(p.MNC) {
		r.Fail("mnc", "%q is not a network code; write two or three digits with their leading zeros, such as \"01\"", p.MNC)
	}
}

func isDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

// Core names a 5G core that needs sbiproxy to depart from the specifications.
type Core string

// UnmarshalText reads open5gs, free5gc or oai, in either case.
func (c *Core) UnmarshalText(text []byte) error {
	return oneOf(c, text, Core(compat.Open5GS), Core(compat.Free5GC), Core(compat.OAI))
}

// Departures returns what the cores in Compat switch on.
func (c *Config) Departures() (all compat.Departures) {
	for _, core := range c.Compat {
		all |= compat.For(compat.Core(core))
	}
	return all
}
