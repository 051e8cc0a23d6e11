package configs

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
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

	// NEFID is the NEF ID that is registered at the NRF.
	NEFID string `yaml:"nefId"`
	// UDM says whether a UDM authorises configurations and reports reachability:
	// auto, where one offers that; required; or none.
	UDM string `yaml:"udm"`
	// APNRateControl limits the packets of each device on a DNN, over all its sessions.
	APNRateControl []APNRateControl `yaml:"apnRateControl"`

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
	// DNN, SNSSAI and NEFID, where set, are what a PDU session must have to be
	// this application's.
	DNN    string `yaml:"dnn"`
	SNSSAI SNSSAI `yaml:"snssai"`
	NEFID  string `yaml:"nefId"`
	// TriggerDestination is the URL at which the NEF asks for a configuration that a new session lacks.
	TriggerDestination string `yaml:"triggerDestination"`
}

// SNSSAI is a network slice in the string form of TS 29.571 5.4.4.2: "3" or "3-00000A".
type SNSSAI string

var snssaiForm = regexp.MustCompile(`^([0-9]{1,2}|1[0-9]{2}|2[0-4][0-9]|25[0-5])(?:-([[:xdigit:]]{6}))?$`)

// Slice returns the slice, or nil if s is empty or malformed.
func (s SNSSAI) Slice() *model.Snssai {
	parts := snssaiForm.FindStringSubmatch(string(s))
	if parts == nil {
		return nil
	}
	sst, _ := strconv.Atoi(parts[1]) // the pattern has checked it
	return &model.Snssai{Sst: sst, Sd: parts[2]}
}

// APNRateControl is the packets that one DNN allows a device (TS 23.401 4.7.7.3).
type APNRateControl struct {
	// DNN is the data network that it applies to.
	DNN string `yaml:"dnn"`
	// Period is the time unit.
	Period time.Duration `yaml:"period"`
	// Uplink and Downlink are the packets in each period. 0 is no limit.
	Uplink   int `yaml:"uplink"`
	Downlink int `yaml:"downlink"`
}

func (c *APNRateControl) setDefaults() { c.Period = time.Hour }

func (c *APNRateControl) validate(r report) {
	if c.DNN == "" {
		r.Fail("dnn", "each APN rate control needs the DNN that it applies to")
	}
	atLeast(r, "period", c.Period, time.Second)
	atLeast(r, "uplink", c.Uplink, 0)
	atLeast(r, "downlink", c.Downlink, 0)
	if c.Uplink == 0 && c.Downlink == 0 {
		r.Fail("", "this limits nothing; give uplink or downlink a number of packets")
	}
}

func (n *NEF) setDefaults() {
	*n = NEF{Listen: "127.0.0.1:7781", UDM: UDMAuto, MaxPacketSize: 1358, MaxBuffered: 32, MaxLatency: 24 * time.Hour, MaxPending: 256,
		GiveUpAfter: 7 * 24 * time.Hour, MaxGroupSize: 1000, NotifyTimeout: 5 * time.Second, DeliverTimeout: 15 * time.Second}
}

func (n *NEF) validate(r report) {
	between(r, "maxPacketSize", n.MaxPacketSize, 1, 65535)
	between(r, "maxBuffered", n.MaxBuffered, 1, 256)
	between(r, "maxPending", n.MaxPending, 1, 512)
	between(r, "maxGroupSize", n.MaxGroupSize, 1, 10000)
	atLeast(r, "maxLatency", n.MaxLatency, time.Second)
	atLeast(r, "giveUpAfter", n.GiveUpAfter, time.Second)
	atLeast(r, "notifyTimeout", n.NotifyTimeout, time.Millisecond)
	atLeast(r, "deliverTimeout", n.DeliverTimeout, time.Millisecond)
	r.choice("udm", &n.UDM, UDMAuto, UDMRequired, UDMNone)
	dnns := firstUse[string]{}
	for i, c := range n.APNRateControl {
		key := fmt.Sprintf("apnRateControl[%d]", i)
		if first, used := dnns.note(strings.ToLower(c.DNN), key); used {
			r.Fail(key+".dnn", "%s has this DNN too; give each DNN one entry", first)
		}
	}
	n.validateApplications(r)
	if r.config.embeds(sbi.NFTypeNEF) && !n.Listen.loopback() && len(n.Applications) == 0 {
		r.Fail("listen", "%s is not on loopback, so the API needs credentials; list the applications in nef.applications, each with an id, a token and its devices", n.Listen)
	}
}

func (n *NEF) validateApplications(r report) {
	credentials, numbers := newCredentials(), firstUse[string]{}
	for i, a := range n.Applications {
		key := fmt.Sprintf("applications[%d]", i)
		credentials.requireOwn(r, key, a.ID, a.Token)
		if first, used := numbers.note(a.SMSNumber, key); used {
			r.Fail(key+".smsNumber", "%s has this number too; give each application its own", first)
		}
	}
}

var (
	applicationID = regexp.MustCompile(`^[^[:cntrl:]]+$`)
	devicePattern = regexp.MustCompile(`^(\*|(msisdn|extid|extgroupid)-([^*]+|[^*]*\*[^*]*))$`)
	// dialledNumber has the digits of an address (TS 23.040 9.1.2.3).
	dialledNumber = regexp.MustCompile(`^[0-9*#abc]{1,20}$`)
)

func (a *Application) validate(r report) {
	if !applicationID.MatchString(a.ID) || len(a.ID) > 255 {
		r.Fail("id", "%q cannot be an scsAsId; write one line of 1 to 255 bytes", a.ID)
	}
	if a.Token == "" || strings.ContainsAny(string(a.Token), " \t\r\n") {
		r.Fail("token", "each application needs a token, without spaces; make one with: openssl rand -hex 16")
	}
	if len(a.Devices) == 0 {
		r.Fail("devices", `the application could use no device; list some, such as ["msisdn-1555*", "extid-*@meters.example"], or ["*"] for all`)
	}
	for i, pattern := range a.Devices {
		if !devicePattern.MatchString(pattern) || strings.HasPrefix(pattern, "msisdn-+") {
			r.Fail(fmt.Sprintf("devices[%d]", i), "%q matches no device; write msisdn-DIGITS, extid-NAME@DOMAIN or extgroupid-NAME@DOMAIN, with one * at most", pattern)
		}
	}
	between(r, "highestPriority", a.HighestPriority, 0, int(sbi.LowestPriority))
	if a.SNSSAI != "" && a.SNSSAI.Slice() == nil {
		r.Fail("snssai", "%q is not an S-NSSAI; write the SST, and any SD in six hexadecimal digits, such as 3 or 3-00000A", a.SNSSAI)
	}
	if _, _, err := sbi.SplitURI(a.TriggerDestination); a.TriggerDestination != "" && err != nil {
		r.Fail("triggerDestination", "it must be a URL: %v", err)
	}
	if a.SMSNumber = strings.TrimPrefix(a.SMSNumber, "+"); a.SMSNumber == "" && a.SMSDestination == "" {
		return
	}
	if !dialledNumber.MatchString(a.SMSNumber) {
		r.Fail("smsNumber", "with smsDestination it must be 1 to 20 digits")
	}
	if _, _, err := sbi.SplitURI(a.SMSDestination); err != nil {
		r.Fail("smsDestination", "with smsNumber it must be a URL: %v", err)
	}
}

// SMF holds the settings of an embedded SMF.
type SMF struct {
	// PagingWait is how long a downlink packet's sender is kept waiting, once the
	// AMF has begun to page the device, for word that paging failed.
	PagingWait time.Duration `yaml:"pagingWait"`
}

func (s *SMF) setDefaults() { s.PagingWait = 8 * time.Second }

func (s *SMF) validate(r report) { atLeast(r, "pagingWait", s.PagingWait, time.Millisecond) }
