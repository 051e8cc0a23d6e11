package smsrouter_test

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter"
)

func tryBounds(t *testing.T, change func(*smsrouter.Options), bounds []testenv.Bound[*imsRig]) {
	testenv.TryBounds(t, func(t *testing.T, try func(*imsRig)) { try(newIMSRig(t, change)) }, bounds)
}

// reaches starts a delivery, which the CSCF answers with a status. It is false if the gateway answers first.
func (r *imsRig) reaches(status int, priority ...string) (reached bool) {
	var m sipMessage
	answer := r.deliver(priority...)
	marker := "SIP/2.0 200 " + strconv.FormatInt(branches.Add(1), 10)
	go func() {
		answer()
		_, _ = r.cscf.conn.WriteTo([]byte(marker+"\r\nContent-Length: 0\r\n\r\n"), r.cscf.conn.LocalAddr())
	}()
	for m.start != marker && !strings.HasPrefix(m.start, "MESSAGE") {
		m = r.cscf.read("a MESSAGE, or the gateway's answer")
	}
	if reached = m.start != marker; reached {
		r.cscf.answer(m, status)
	}
	return reached
}

func deliveries(priority string) func(*imsRig, int) bool {
	return func(r *imsRig, n int) (reached bool) {
		for range n {
			reached = r.reaches(200, priority)
		}
		return reached
	}
}

func TestTransactionsAtTheirBound(t *testing.T) {
	tryBounds(t, func(o *smsrouter.Options) { o.IMS.MaxTransactions = 10 }, []testenv.Bound[*imsRig]{
		{What: "ordinary", Most: 10, Takes: deliveries("24")}, {What: "MPS", Most: 11, Takes: deliveries("1")},
	})
}

func TestWhatIsKeptOfOnePhoneIsBounded(t *testing.T) {
	ms := func(n int) time.Duration { return time.Duration(n) * time.Millisecond }
	submit := func(r *imsRig, reference int) {
		r.submit(strconv.FormatInt(branches.Add(1), 10), fmt.Sprintf("00 %02x%s", reference, rpSubmit[5:]), "03")
	}
	// lateAck has the phone acknowledge a message after its transfer has ended.
	lateAck := func(r *imsRig) {
		answer := r.deliver()
		m := r.cscf.answer(r.cscf.expect("MESSAGE"), 480)
		answer()
		r.cscf.acknowledge(m)
	}
	tryBounds(t, nil, []testenv.Bound[*imsRig]{
		{What: "deliveries at one time", Most: 16, Takes: deliveries("24")},
		{What: "octets of an RP message", Most: 248, Takes: func(r *imsRig, n int) bool {
			r.cscf.send(r.cscf.request("MESSAGE", "c", "\x06\x01"+strings.Repeat("x", n-2), asserted, smsType))
			return !strings.HasPrefix(r.cscf.expect("SIP/2.0").start, "SIP/2.0 413")
		}},
		{What: "submissions", Most: 8, Takes: func(r *imsRig, n int) bool {
			for reference := range n {
				submit(r, reference)
			}
			submit(r, 0)
			return len(r.Calls(toCentre)) == n
		}},
		{What: "ms of a submission", Most: 599_999, Takes: func(r *imsRig, n int) bool {
			submit(r, 0)
			r.clock.Skip(ms(n))
			submit(r, 0)
			return len(r.Calls(toCentre)) == 1
		}},
		{What: "late reports", Most: 16, Takes: func(r *imsRig, n int) bool {
			lateAck(r)
			for i := 1; i < n; i++ {
				r.cscf.ask(202, "MESSAGE", strconv.Itoa(i), "\x02\x01", asserted, smsType, "In-Reply-To: sm.0123456789abcdef.x")
			}
			return !r.reaches(480)
		}},
		{What: "ms of a late report", Most: 7_199_999, Takes: func(r *imsRig, n int) bool {
			lateAck(r)
			r.clock.Skip(ms(n))
			return !r.reaches(480)
		}},
		{What: "seconds of a registration", Most: 7 * 86400, Takes: func(r *imsRig, n int) bool {
			return r.cscf.ask(200, "REGISTER", "r", "", "Contact: <sip:127.0.0.3>", fmt.Sprint("Expires: ", n)).Get("Expires") == strconv.Itoa(n)
		}},
	})
}

func TestSubscriptionsAndWatchedPhonesAreBounded(t *testing.T) {
	tryBounds(t, func(o *smsrouter.Options) { o.IMS.NoSubscribe, o.IMS.MaxRegistrations = false, 6 }, []testenv.Bound[*imsRig]{
		{What: "seconds of a subscription", Most: 3600, Takes: func(r *imsRig, n int) bool {
			r.cscf.ask(200, "REGISTER", "r", "", "Contact: <sip:127.0.0.3>")
			r.cscf.answer(r.cscf.expect("SUBSCRIBE"), 200, fmt.Sprint("Expires: ", n))
			var view struct{ Subscription struct{ Until time.Time } }
			testenv.Eventually(r, "the subscription is granted", func() bool {
				found, _ := r.nf.Lookup(r.Context(), "registrations", "15550100")
				text, _ := json.Marshal(found.Value)
				return json.Unmarshal(text, &view) == nil && !view.Subscription.Until.IsZero()
			})
			return view.Subscription.Until.Sub(r.clock.Now()) == time.Duration(n)*time.Second
		}},
		{What: "phones that only missed a message", Most: 3, Takes: func(r *imsRig, n int) bool {
			for i := range n {
				r.path = fmt.Sprint("/", r.api.Name, "/v1/mt-sm-infos/msisdn-1555000", i)
				answer := r.deliver()
				r.cscf.answer(r.cscf.expect("MESSAGE"), 404)
				Expect(r.T, answer(), 404, "ABSENT_SUBSCRIBER_SM")
			}
			_, err := r.nf.Lookup(r.Context(), "registrations", fmt.Sprint("1555000", n-1))
			return err == nil
		}},
	})
}
