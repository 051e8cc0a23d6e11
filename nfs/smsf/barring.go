package smsf

import (
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// services holds the flags of an SmsManagementSubscriptionData (TS 29.503
// 6.1.6.2.14): three bits for each direction.
type services uint8

const (
	subscribed services = 1 << iota
	barredAlways
	barredAbroad
)

// direction is the place of a direction's bits in services.
type direction uint8

const (
	sending   direction = 0
	receiving direction = 3
)

var serviceFlags = map[string]services{
	"moSmsSubscribed": subscribed << sending, "mtSmsSubscribed": subscribed << receiving,
	"moSmsBarringAll": barredAlways << sending, "mtSmsBarringAll": barredAlways << receiving,
	"moSmsBarringRoaming": barredAbroad << sending, "mtSmsBarringRoaming": barredAbroad << receiving,
}

// byPolicy reports whether the local policy decides on a context, which may be nil.
func (s *smsf) byPolicy(c *subscriber) bool {
	return c == nil || c.registered == 0 || s.options.UDM == UDMNone
}

// barring returns the cause for which a subscriber may not use a direction, or 0.
func (s *smsf) barring(c *subscriber, supi string, d direction) sms.RPCause {
	if s.byPolicy(c) {
		return s.options.Policy(supi).barring(d)
	}
	switch flags := c.services >> d; {
	case flags&subscribed == 0:
		return sms.RPNotSubscribed
	case flags&barredAlways != 0, flags&barredAbroad != 0 && s.abroad(supi):
		return sms.RPOperatorBarring
	}
	return 0
}

func (v Verdict) barring(d direction) sms.RPCause {
	switch {
	case v.Unknown:
		return sms.RPUnidentifiedSubscriber
	case d == sending && v.BarMO, d == receiving && v.BarMT:
		return sms.RPOperatorBarring
	}
	return 0
}

// abroad reports whether an IMSI is of another country than this network.
func (s *smsf) abroad(supi string) bool {
	return !peers.SameCountry(peers.HomePLMN(supi, s.plmn()).Mcc, s.m.MCC)
}

// authorise refuses a subscriber who may neither send nor receive.
func (s *smsf) authorise(c *subscriber, supi string) error {
	switch {
	case s.byPolicy(c) && s.options.Policy(supi).Unknown:
		return sbi.Problemf(http.StatusNotFound, sbi.CauseUserNotFound, "the local policy (sms.policy) does not know this subscriber")
	case s.barring(c, supi, sending) != 0 && s.barring(c, supi, receiving) != 0:
		return notAllowed("this subscriber may neither send nor receive SMS")
	}
	return nil
}
