package lab

import (
	"cmp"
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// SinkNumber is a short code whose messages the service centre accepts, enters
// in its ledger as delivered, and sends nowhere.
const SinkNumber = "7000"

var centreAddress = sms.Address{Type: sms.NumberInternational, Plan: sms.PlanE164, Value: "15559999999"}

// CentreOptions are the service centre's settings.
type CentreOptions struct {
	// MaxHeld is the most messages that may wait (10,000), and MaxDeliveries the
	// most ordinary ones on their way to phones at once (256).
	MaxHeld, MaxDeliveries int
	// LedgerSize is how many of the newest records are kept (10,000).
	LedgerSize int
	// Retry is the wait after a first failure (1 s). It doubles up to 32 times that.
	Retry time.Duration
	// Validity is how long a message is kept, unless it asks for less (1 hour).
	Validity time.Duration
	// SendCP wraps messages to phones in CP-DATA. The default is bare RP.
	SendCP bool
}

// Centre is a simulated store-and-forward service centre, with its SMS-IWMSC
// (TS 29.579) and SMS-GMSC (TS 23.540 5.1), for tests that need a foreign one. It
// keeps messages in memory, and never drops a duplicate, so that its ledger shows one.
type Centre struct {
	peer
	options    CentreOptions
	deliveries chan struct{}
	references atomic.Uint32

	mu        sync.Mutex
	mailboxes map[string]*mailbox // by number, while messages wait
	ledger    []*Record
	totals    Totals
}

func newCentre(l *Lab, o CentreOptions) *Centre {
	o.MaxHeld, o.MaxDeliveries, o.LedgerSize = cmp.Or(o.MaxHeld, 10_000), cmp.Or(o.MaxDeliveries, 256), cmp.Or(o.LedgerSize, 10_000)
	o.Retry, o.Validity = cmp.Or(o.Retry, time.Second), cmp.Or(o.Validity, time.Hour)
	c := &Centre{options: o, deliveries: make(chan struct{}, o.MaxDeliveries), mailboxes: map[string]*mailbox{}}
	c.peer = peer{lab: l, nfType: sbi.NFTypeSMSIWMSC, id: CentreID, routes: []route{
		{http.MethodPost, "/niwmsc-smservice/v1/mo-sm-infos/*/sendsms", c.moForward},
	}}
	return c
}

// moForward is TS 29.579 5.2.2.2. It answers in the layer that it was sent.
func (c *Centre) moForward(_ context.Context, req *sbi.Message, keys []string) *sbi.Message {
	pdu, refusal := readSMS(req)
	if refusal != nil {
		return refusal
	}
	summary, err := sms.Peek(pdu)
	if err != nil || summary.RP != sms.RPData || summary.Direction != sms.FromPhone {
		return refuse(http.StatusBadRequest, sbi.CauseSMSPayloadError, "the payload is not an RP-DATA from a phone")
	}
	rp, _ := sms.DecodeRP(summary.RPDU) // Peek has read it
	report := sms.SubmitReport{Timestamp: c.lab.clock.Now()}
	if problem := c.submit(keys[0], rp, req.Header, report.Timestamp); problem != nil {
		return problem.Response()
	}
	// A report with the present time, and the RP and CP around it, always encode.
	tpdu, _ := report.Encode()
	answer, _ := rp.Ack(tpdu).Encode()
	if summary.CP != 0 {
		answer, _ = sms.CP{Type: sms.CPData, TI: summary.TI, TIFlag: !summary.TIFlag, RPDU: answer}.Encode()
	}
	return withSMS(&sbi.Message{Status: http.StatusOK}, smsData{}, answer)
}

func (c *Centre) submit(supi string, rp sms.RP, header sbi.Header, now time.Time) *sbi.Problem {
	sender := c.lab.phoneBySUPI(supi)
	tpdu, err := rp.DecodeTPDU()
	submit, isSubmit := tpdu.(*sms.Submit)
	switch {
	case err != nil:
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseSMSPayloadError, "%v", err)
	case rp.Destination.Value == "":
		return forbidden("UNKNOWN_SERVICE_CENTRE_ADDRESS", "RP-DA is empty")
	case sender == nil:
		return forbidden("USER_NOT_SERVICE_CENTER", "the sender is not a subscriber of the lab")
	case !isSubmit:
		return forbidden("FACILITY_NOT_SUPPORTED", "the simulated service centre takes only SMS-SUBMIT")
	}
	from, _ := sms.ParseAddress(sender.Number) // an invalid number is sent as none
	m := &held{expires: c.expiry(submit.Validity, now), tpdu: &sms.Deliver{
		Originator: from, PID: submit.PID, Timestamp: now, StatusReportIndicated: submit.StatusReportRequested, UserData: submit.UserData,
	}}
	m.header.Inherit(header)
	text, _ := submit.UserData.Text()
	m.record = &Record{From: sender.Number, To: submit.Destination.String(), Reference: submit.Reference, Text: text, Priority: header.Priority()}
	if submit.StatusReportRequested {
		m.report = &sms.StatusReport{Reference: submit.Reference, Recipient: submit.Destination, Timestamp: now}
	}
	return c.accept(m)
}

func (c *Centre) expiry(v sms.Validity, now time.Time) time.Time {
	period := v.Period
	if v.Format == sms.ValidityAbsolute {
		period = v.Until.Sub(now)
	} else if period == 0 {
		period = c.options.Validity
	}
	return now.Add(min(period, c.options.Validity))
}

func forbidden(cause, detail string) *sbi.Problem {
	return sbi.Problemf(http.StatusForbidden, cause, "%s", detail)
}

// Send stores a text from an application, whose address may be a name, and
// forwards it as any other. Only To, Text, MPS and Header of the Draft count.
func (c *Centre) Send(from string, d Draft) error {
	tpdus, err := c.compose(from, d.Text)
	if err != nil {
		return err
	}
	for _, tpdu := range tpdus {
		m := &held{tpdu: tpdu, header: d.header(), expires: tpdu.Timestamp.Add(c.options.Validity)}
		text, _ := tpdu.UserData.Text()
		m.record = &Record{From: from, To: d.To, Text: text, Priority: m.header.Priority()}
		if problem := c.accept(m); problem != nil {
			return problem
		}
	}
	return nil
}

// Deliver is Send with one attempt, no ledger, and a wait for the phone's
// report. An error is a *Rejection, an *sbi.Problem or ErrNoReport.
func (c *Centre) Deliver(ctx context.Context, from string, d Draft) error {
	tpdus, err := c.compose(from, d.Text)
	for i := 0; err == nil && i < len(tpdus); i++ {
		err = c.attempt(ctx, d.To, tpdus[i], d.header())
	}
	return err
}

func (c *Centre) compose(from, text string) ([]*sms.Deliver, error) {
	originator, err := sms.ParseAddress(from)
	if err != nil {
		return nil, err
	}
	segments, err := sms.SplitText(text, uint16(c.references.Add(1)))
	tpdus := make([]*sms.Deliver, len(segments))
	for i, segment := range segments {
		tpdus[i] = &sms.Deliver{Originator: originator, Timestamp: c.lab.clock.Now(), UserData: segment}
	}
	return tpdus, err
}
