package configs

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// NEF holds the settings of an embedded NEF.
type NEF struct {
	// Listen is the port of the API that applications use (3gpp-nidd).
	Listen Address `yaml:"listen"`
	// APIRoot is how applications reach that port, and starts the URIs that they
	// are given. The default is the Host that an application used.
	APIRoot sbi.APIRoot `yaml:"apiRoot"`
	// Applications may use the API. With none, it must be on loopback, and is open.
	Applications []Application `yaml:"applications"`

	// MaxPacketSize is the most bytes of one packet, up or down.
	MaxPacketSize int `yaml:"maxPacketSize"`
	// MaxBuffered is the most downlink packets that wait for one device.
	MaxBuffered int `yaml:"maxBuffered"`
	// MaxLatency is the longest that one waits, and the default of maximumLatency.
	MaxLatency time.Duration `yaml:"maxLatency"`
	// MaxPending is the most notifications about one device that wait for its application.
	MaxPending int `yaml:"maxPending"`
	// GiveUpAfter is how long one of them is retried.
	GiveUpAfter time.Duration `yaml:"giveUpAfter"`
	// MaxGroupSize is the most devices that one group delivery goes to.
	MaxGroupSize int `yaml:"maxGroupSize"`
	// NotifyTimeout bounds one attempt at a notification.
	NotifyTimeout time.Duration `yaml:"notifyTimeout"`
	// DeliverTimeout bounds the delivery of one downlink packet to an SMF.
	DeliverTimeout time.Duration `yaml:"deliverTimeout"`
}

// Application is one user of the 3gpp-nidd API.
type Application struct {
	// ID is its scsAsId, and the afId of its devices' subscriptions.
	ID string `yaml:"id"`
	// Token is its bearer token.
	Token Secret `yaml:"token"`
	// Devices lists the GPSIs and group IDs that it may use. One * stands for any text.
	Devices []string `yaml:"devices"`
	// HighestPriority is the lowest 3gpp-Sbi-Message-Priority that it may ask for.
	HighestPriority int `yaml:"highestPriority"`
	// SMSNumber is what devices without an MSISDN dial to send it an SMS.
	SMSNumber string `yaml:"smsNumber"`
	// SMSDestination is the URL that takes those.
	SMSDestination string `yaml:"smsDestination"`
}

func (n *NEF) setDefaults() {
	*n = NEF{Listen: "127.0.0.1:7781", MaxPacketSize: 1358, MaxBuffered: 32, MaxLatency: 24 * time.Hour, MaxPending: 256,
		GiveUpAfter: 7 * 24 * time.Hour, MaxGroupSize: 1000, NotifyTimeout: 5 * time.Second, DeliverTimeout: 15 * time.Second}
}

// maxQueued keeps the record of one device, with both queues full, well within the store's 8 MiB.
const maxQueued = 2 << 20

func (n *NEF) validate(r report) {
	between(r, "maxPacketSize", n.MaxPacketSize, 1, 65535)
	between(r, "maxBuffered", n.MaxBuffered, 1, 256)
	between(r, "maxPending", n.MaxPending, 1, 512)
	between(r, "maxGroupSize", n.MaxGroupSize, 1, 10000)
	atLeast(r, "maxLatency", n.MaxLatency, time.Second)
	atLeast(r, "giveUpAfter", n.GiveUpAfter, time.Second)
	atLeast(r, "notifyTimeout", n.NotifyTimeout, time.Millisecond)
	atLeast(r, "deliverTimeout", n.DeliverTimeout, time.Millisecond)
	if queued := n.MaxPacketSize * (n.MaxBuffered + n.MaxPending); queued > maxQueued {
		r.fail("maxPacketSize", "with maxBuffered and maxPending it lets %d bytes wait for one device, and %d is the most; lower one of the three", queued, maxQueued)
	}
	n.validateApplications(r)
	if _, _, embedded := r.config.Embedded(sbi.NFTypeNEF); !embedded {
		return
	}
	if !n.Listen.loopback() && len(n.Applications) == 0 {
		r.fail("listen", "%s is not on loopback, so the API needs credentials; list the applications in nef.applications, each with an id, a token and its devices", n.Listen)
	}
	if n.Listen.collides(r.config.Listen) || n.Listen.collides(r.config.Admin) {
		r.fail("listen", "port %d is that of listen or admin too; give each a port of its own", n.Listen.Port())
	}
}

func (n *NEF) validateApplications(r report) {
	ids, tokens, numbers := firstUse[string]{}, firstUse[Secret]{}, firstUse[string]{}
	for i, a := range n.Applications {
		key := fmt.Sprintf("applications[%d]", i)
		if first, used := ids.note(a.ID, key); used {
			r.fail(key+".id", "%s has this id too; give each application its own", first)
		}
		if first, used := tokens.note(a.Token, key); used {
			r.fail(key+".token", "%s has this token too, so each could act as the other; give each its own", first)
		}
		if first, used := numbers.note(a.SMSNumber, key); used {
			r.fail(key+".smsNumber", "%s has this number too; give each application its own", first)
		}
	}
}

var (
	applicationID = regexp.MustCompile(`^[[:alnum:]][-._[:alnum:]]{0,63}$`)
	devicePattern = regexp.MustCompile(`^(\*|msisdn-([0-9]{5,15}|[0-9]*\*[0-9]*)|ext(group)?id-([^@*]+@[^@*]+|[^*]*\*[^*]*))$`)
	dialledNumber = regexp.MustCompile(`^[0-9]{1,20}$`)
)

func (a *Application) validate(r report) {
	if !applicationID.MatchString(a.ID) {
		r.fail("id", "%q cannot be an scsAsId; write 1 to 64 letters, digits, dots, hyphens and underscores", a.ID)
	}
	if a.Token == "" || strings.ContainsAny(string(a.Token), " \t\r\n") {
		r.fail("token", "each application needs a token, without spaces; make one with: openssl rand -hex 16")
	}
	if len(a.Devices) == 0 {
		r.fail("devices", `the application could use no device; list some, such as ["msisdn-1555*", "extid-*@meters.example"], or ["*"] for all`)
	}
	for i, pattern := range a.Devices {
		if !devicePattern.MatchString(pattern) {
			r.fail(fmt.Sprintf("devices[%d]", i), "%q matches no device; write msisdn-DIGITS, extid-NAME@DOMAIN or extgroupid-NAME@DOMAIN, with one * at most", pattern)
		}
	}
	between(r, "highestPriority", a.HighestPriority, 0, int(sbi.LowestPriority))
	if a.SMSNumber = strings.TrimPrefix(a.SMSNumber, "+"); a.SMSNumber == "" && a.SMSDestination == "" {
		return
	}
	if !dialledNumber.MatchString(a.SMSNumber) {
		r.fail("smsNumber", "with smsDestination it must be 1 to 20 digits")
	}
	if _, _, err := sbi.SplitURI(a.SMSDestination); err != nil {
		r.fail("smsDestination", "with smsNumber it must be a URL: %v", err)
	}
}
