// Package smsc is a short message service centre (TS 23.040) with its SMS-IWMSC
// (TS 29.579) and SMS-GMSC (TS 23.540). It stores each message durably, and
// forwards it to a phone or an application.
package smsc

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// Options configure a service centre. A number or time that is zero takes its default.
// Phone numbers are digits, with no "+".
type Options struct {
	nfs.Options
	// Reader holds the limits on bodies.
	Reader model.Reader
	// MPS is the last priority that counts as MPS, and the one that an MPS subscriber's messages get.
	MPS sbi.Priority
	// SendCP wraps what goes to phones in CP-DATA.
	SendCP bool

	// Address is the centre's own number (default 9990000000).
	Address string
	// AcceptAddresses, unless empty, are the only centre addresses that phones may submit to.
	AcceptAddresses []string
	DialPlan        DialPlan
	// Subscribers are known without an activation or a UDM.
	Subscribers []Subscriber
	// NumberLifetime is how long a learned number outlasts its phone's deactivation (default 90 days).
	NumberLifetime time.Duration
	// NoUDM, if it reports true, keeps the centre from asking a UDM.
	NoUDM func() bool
	// SMSF is the instance whose activations are reported, if there is one.
	SMSF sbi.ProducerID
	// GatewayFallback accepts a number that nobody knows, and tries every phone at an IP-SM-GW
	// too: after its SMSFs, or with GatewayFirst before them.
	GatewayFallback, GatewayFirst bool

	// Validity is how long a message waits if its sender does not say (default 72 h),
	// and MaxValidity the longest that any does (default 7 days).
	Validity, MaxValidity time.Duration
	// Retry is the first wait for a phone (default 30 s). It doubles up to MaxRetry (default 1 h).
	Retry, MaxRetry time.Duration
	// RejectDuplicates answers a phone's repeat with RP-ERROR, and not with RP-ACK.
	RejectDuplicates bool

	// These bound the messages that wait: for one phone (default 100), from one phone
	// (1,000), from one application (1,000,000) and in all (2,000,000). MPS has room above each.
	MaxPerRecipient, MaxPerSender, MaxPerApplication, MaxMessages int
	// MaxDeliveries is the most ordinary messages on their way at one time (default 1,024).
	MaxDeliveries int

	Applications ApplicationOptions
}

func (o *Options) setDefaults() {
	o.Address = cmp.Or(o.Address, "9990000000")
	o.NumberLifetime = cmp.Or(o.NumberLifetime, 90*day)
	o.Validity, o.MaxValidity = cmp.Or(o.Validity, 3*day), cmp.Or(o.MaxValidity, 7*day)
	o.Retry = cmp.Or(o.Retry, 30*time.Second)
	o.MaxRetry = max(cmp.Or(o.MaxRetry, time.Hour), o.Retry)
	o.MaxPerRecipient, o.MaxPerSender = cmp.Or(o.MaxPerRecipient, 100), cmp.Or(o.MaxPerSender, 1000)
	o.MaxPerApplication, o.MaxMessages = cmp.Or(o.MaxPerApplication, 1_000_000), cmp.Or(o.MaxMessages, 2_000_000)
	o.MaxDeliveries = cmp.Or(o.MaxDeliveries, 1024)
	if o.NoUDM == nil {
		o.NoUDM = func() bool { return false }
	}
}

const day = 24 * time.Hour

// Centre is a running service centre.
type Centre struct {
	nfs.NF
	core         *core
	applications *applicationSide
}

// core is the message.Centre.
type core struct {
	options Options
	address sms.Address
	m       *member.Member
	// messages has a key for each recipient's number.
	messages     *queue.Queue[held]
	directory    *directory
	udm          *udm
	recipients   *recipientCache
	quotas       *quotas
	applications message.Applications
	metrics      *metrics
	// references numbers the RP-DATA that go out.
	references atomic.Uint32
	// commits has a token for each ordinary submission that is being written.
	commits chan struct{}
	// lookups bounds the alerts that wait for the UDM to name a number.
	lookups chan struct{}
}

// New starts a service centre.
func New(o Options) (*Centre, error) {
	o.setDefaults()
	m := member.New(sbi.NFTypeSMSIWMSC, o.Options)
	c := &core{
		options: o, address: addressOf(o.Address), m: m, directory: newDirectory(m, o.Subscribers),
		recipients: newRecipientCache(), commits: make(chan struct{}, maxCommits), lookups: make(chan struct{}, maxLookups),
	}
	c.udm = newUDM(m, &c.options)
	c.messages = queue.New(m, queue.Spec[held]{
		Name: "messages", Handle: c.deliver, Expire: c.expire, Append: appendHeld, Decode: decodeHeld,
		Workers: o.MaxDeliveries, MaxPerKey: o.MaxPerRecipient, MaxItems: o.MaxMessages,
	})
	c.quotas = newQuotas(m, c.messages.Size)
	c.metrics = newMetrics(o.Registerer, c.messages.Size, o.MaxMessages)
	applications, err := newApplications(m, c, &c.options)
	if err != nil {
		return nil, err
	}
	c.applications = applications
	// Niwmsc is younger than ES3XX, and has 307 and 308 with no feature to negotiate.
	followsRedirects := func(context.Context, *sbi.Message) bool { return true }
	nf := m.Start(member.Service{Handler: sbi.HandlerFunc(c.serve), ES3XX: followsRedirects})
	c.quotas.start()
	return &Centre{applications.open(nf), c, applications}, nil
}

func (c *core) serve(ctx context.Context, req *sbi.Message) *sbi.Message {
	if number, ok := strings.CutPrefix(req.Path, alertPath); ok {
		return c.serveAlert(ctx, req, number)
	}
	route := sbi.Classify(req.Method, req.Path)
	switch {
	case route.API != sbi.APIIWMSC:
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidAPI, "an SMS-IWMSC serves %s alone", sbi.APIIWMSC.Name).Response()
	case route.Op == nil:
		return sbi.NoSuchOperation(req.Method, req.Path)
	}
	if _, refusal := peers.Query(req, ""); refusal != nil {
		return refusal
	}
	if err := model.Supi(route.Key).Validate(); err != nil {
		return peers.BadVariable("supi", err)
	}
	return c.moForward(ctx, req, route.Key)
}
