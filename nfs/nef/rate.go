package nef

import (
	"cmp"
	"maps"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
)

type direction int

const (
	uplink direction = iota
	downlink
)

// servingPLMNPeriod is the "deci hour" of TS 23.501 5.31.14.2.
const servingPLMNPeriod = 6 * time.Minute

// allowance is a number of packets. The NEF cannot tell an exception report from
// another packet, so its limit is Base plus Extra (TS 23.501 5.31.14.3).
type allowance struct {
	Base  int `json:"base"`
	Extra int `json:"extra,omitempty"`
	Used  int `json:"used,omitempty"`
}

func allowanceOf(base, extra *int) *allowance {
	if base == nil || *base < 0 {
		return nil
	}
	a := &allowance{Base: *base}
	if extra != nil {
		a.Extra = max(*extra, 0)
	}
	return a
}

func (a *allowance) fresh() *allowance {
	if a == nil {
		return nil
	}
	return &allowance{Base: a.Base, Extra: a.Extra}
}

func (a *allowance) spent() bool { return a != nil && a.Used-a.Base >= a.Extra }

func (a *allowance) remaining() (base, extra *int) {
	if a == nil {
		return nil, nil
	}
	return new(max(a.Base-a.Used, 0)), new(max(a.Extra-max(a.Used-a.Base, 0), 0))
}

// rateControl counts packets in periods. A period starts with the first packet
// after the last one's end. A nil rateControl or allowance limits nothing.
type rateControl struct {
	Seconds int `json:"s,omitempty"`
	// Rate is what each period allows; Current is the account of the one that
	// ends at Until. Both are indexed by direction.
	Rate    [2]*allowance `json:"rate"`
	Current [2]*allowance `json:"now,omitzero"`
	Until   instant       `json:"until,omitempty"`
}

// configure sets the rate. Packets of the period under way still count, unless
// its length changes.
func (r *rateControl) configure(period time.Duration, up, down *allowance) {
	seconds := int(period / time.Second)
	if r.Seconds != seconds {
		*r = rateControl{Seconds: seconds}
	}
	if r.Until != 0 {
		for dir, rate := range [2]*allowance{up, down} {
			if old := r.Rate[dir]; old != nil && rate != nil && *old == *rate {
				continue // which keeps a resumed allowance, too
			}
			next := rate.fresh()
			if next != nil && r.Current[dir] != nil {
				next.Used = r.Current[dir].Used
			}
			r.Current[dir] = next
		}
	}
	r.Rate = [2]*allowance{up, down}
}

// resume continues a period of an earlier session, until its validityTime.
func (r *rateControl) resume(status *model.SmallDataRateStatus, now instant) {
	if instantOf(status.ValidityTime) <= now {
		return
	}
	r.Until = instantOf(status.ValidityTime)
	left := [2][2]*int{{status.RemainPacketsUl, status.RemainExReportsUl}, {status.RemainPacketsDl, status.RemainExReportsDl}}
	for dir := range left {
		base, extra := r.Rate[dir].remaining()
		r.Current[dir] = allowanceOf(cmp.Or(left[dir][0], base), cmp.Or(left[dir][1], extra))
	}
}

func (r *rateControl) roll(now instant) {
	if r != nil && now >= r.Until {
		r.Until = now.add(time.Duration(r.Seconds) * time.Second)
		r.Current = [2]*allowance{r.Rate[uplink].fresh(), r.Rate[downlink].fresh()}
	}
}

func (r *rateControl) limits(dir direction) bool {
	return r != nil && (r.Rate[dir] != nil || r.Current[dir] != nil)
}

// blockedUntil returns the end of a period whose allowance is spent, or zero.
func (r *rateControl) blockedUntil(dir direction) instant {
	if r != nil && r.Current[dir].spent() {
		return r.Until
	}
	return 0
}

func (r *rateControl) count(dir direction) {
	if r != nil && r.Current[dir] != nil {
		r.Current[dir].Used++
	}
}

// refund takes back a downlink packet that was counted at a time, if its period still runs.
func (r *rateControl) refund(counted, now instant) {
	if r == nil || now >= r.Until || r.Current[downlink] == nil || r.Current[downlink].Used == 0 {
		return
	}
	// A resumed period can be longer than the configured one, and began before any packet.
	if began := r.Until.add(-time.Duration(r.Seconds) * time.Second); counted >= began || began > now {
		r.Current[downlink].Used--
	}
}

// status is what a later session resumes from.
func (r *rateControl) status(now instant) *model.SmallDataRateStatus {
	r.roll(now)
	if r == nil || r.Current == [2]*allowance{} {
		return nil
	}
	s := &model.SmallDataRateStatus{ValidityTime: r.Until.time()}
	s.RemainPacketsUl, s.RemainExReportsUl = r.Current[uplink].remaining()
	s.RemainPacketsDl, s.RemainExReportsDl = r.Current[downlink].remaining()
	return s
}

// configure applies the rate controls of a Create or an Update. What it leaves out stays.
func (s *session) configure(c *model.SmContextConfiguration, now instant) {
	if c == nil {
		return
	}
	if s.SmallData == nil && (c.SmallDataRateControl != nil || c.SmallDataRateStatus != nil) {
		s.SmallData = &rateControl{}
	}
	if small := c.SmallDataRateControl; small != nil && small.Period() == 0 {
		s.SmallData.configure(0, nil, nil) // a unit of unknown length cannot be enforced
	} else if small != nil {
		s.SmallData.configure(small.Period(), allowanceOf(small.MaxPacketRateUl, small.MaxAdditionalPacketRateUl),
			allowanceOf(small.MaxPacketRateDl, small.MaxAdditionalPacketRateDl))
	}
	if c.SmallDataRateStatus != nil {
		s.SmallData.resume(c.SmallDataRateStatus, now)
	}
	if rate, on := c.ServPlmnDataRateCtl.Get(); on {
		s.ServingPLMN = cmp.Or(s.ServingPLMN, &rateControl{})
		s.ServingPLMN.configure(servingPLMNPeriod, nil, &allowance{Base: rate})
	} else if c.ServPlmnDataRateCtl.Null {
		s.ServingPLMN = nil
	}
}

// APNRateControl limits the packets that a device and one application exchange on a
// DNN, over all their sessions (TS 23.401 4.7.7.3). Nnef_SMContext does not carry it.
type APNRateControl struct {
	DNN    string
	Period time.Duration
	// Uplink and Downlink are the packets in each period. Zero is no limit.
	Uplink, Downlink int
}

// applyAPNRates links each session to the APN rate control of its DNN, and forgets
// those whose period is over. The rates are by network identifier.
func (d *device) applyAPNRates(rates map[string]APNRateControl, now instant) {
	maps.DeleteFunc(d.APN, func(dnn string, r *rateControl) bool { return r.Until <= now || rates[dnn].Period == 0 })
	if len(rates) == 0 {
		return
	}
	limit := func(packets int) *allowance {
		if packets == 0 {
			return nil
		}
		return &allowance{Base: packets}
	}
	for _, s := range d.Sessions {
		dnn := networkIdentifier(s.DNN)
		if rate, ok := rates[dnn]; ok {
			if d.APN == nil {
				d.APN = map[string]*rateControl{}
			}
			s.apn = cmp.Or(d.APN[dnn], &rateControl{})
			s.apn.configure(rate.Period, limit(rate.Uplink), limit(rate.Downlink))
			d.APN[dnn] = s.apn
		}
	}
}

func (s *session) rateControls() [3]*rateControl {
	return [...]*rateControl{s.SmallData, s.ServingPLMN, s.apn}
}

// rateStatus is what the SMF is told when the context ends (TS 29.541 6.1.6.2.5).
func (s *session) rateStatus(now instant) model.SmContextReleasedData {
	return model.SmContextReleasedData{SmallDataRateStatus: s.SmallData.status(now), ApnRateStatus: (*model.ApnRateStatus)(s.apn.status(now))}
}

func (s *session) limited(dir direction) bool {
	return s.SmallData.limits(dir) || s.ServingPLMN.limits(dir) || s.apn.limits(dir)
}

func (s *session) blockedUntil(dir direction) (until instant) {
	for _, r := range s.rateControls() {
		until = max(until, r.blockedUntil(dir))
	}
	return until
}

// allows reports whether every rate control has room for one more packet.
func (s *session) allows(dir direction, now instant) bool {
	for _, r := range s.rateControls() {
		if r.limits(dir) {
			r.roll(now)
		}
	}
	return s.blockedUntil(dir) <= now
}

// count charges a packet that allows has let through.
func (s *session) count(dir direction) {
	for _, r := range s.rateControls() {
		r.count(dir)
	}
}

func (s *session) refund(counted, now instant) {
	for _, r := range s.rateControls() {
		r.refund(counted, now)
	}
}
