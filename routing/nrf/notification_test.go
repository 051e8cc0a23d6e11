package nrf

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/lab"
)

// subscribed returns a rig that has discovered two UDMs, and the path that the NRF was given.
func subscribed(t *testing.T, o lab.NRFOptions) (r *rig, path string) {
	o.Validity = 24 * time.Hour
	r = newRig(t, o)
	r.add(1, udm(1, ""))
	r.add(2, udm(2, ""))
	r.expectFound(forUDM(), "http://10.0.0.1 http://10.0.0.2")
	r.advance(1, 0)
	return r, strings.TrimPrefix(r.nrf.Subscribers()[0], "https://scp.example.net:8443/scp")
}

func (r *rig) notify(path, event string, n int, more string) int {
	body := `{"event":"` + event + `","nfInstanceUri":"http://nrf` + instancesPath + strings.ToUpper(id(n)) + `"` + more + `}`
	return r.ServeSBI(r.t.Context(), &sbi.Message{Method: "POST", Path: path, Header: header("content-type", sbi.MediaJSON), Body: []byte(body)}).Status
}

func TestANotificationTakesEffectEvenIfTheNRFThenFails(t *testing.T) {
	const one, two = "http://10.0.0.1", "http://10.0.0.1 http://10.0.0.2"
	for _, c := range []struct {
		event   string
		n       int
		more    string
		want    string
		queries int
	}{
		{"NF_DEREGISTERED", 2, `,"profileChanges":null`, one, 1},
		{"NF_PROFILE_CHANGED", 2, `,"profileChanges":[{"op":"REPLACE","path":"/nfStatus","newValue":"SUSPENDED"}]`, one, 1},
		{"NF_PROFILE_CHANGED", 2, `,"nfProfile":` + strings.Replace(udm(2, ""), "REGISTERED", "UNDISCOVERABLE", 1), one, 1},
		{"NF_PROFILE_CHANGED", 2, `,"profileChanges":[{"op":"REPLACE","path":"/load","newValue":5}]`, two, 1},
		{"NF_PROFILE_CHANGED", 2, `,"profileChanges":[{"op":"REPLACE","path":"/capacity","newValue":5}]`, two, 2},
		{"NF_PROFILE_CHANGED", 2, `,"nfProfile":` + strings.Replace(udm(2, ""), "10.0.0.2", "10.0.0.9", 1), one + " http://10.0.0.9", 2},
		{"NF_REGISTERED", 3, `,"completeNfProfile":` + udm(3, ""), two + " http://10.0.0.3", 2},
	} {
		r, path := subscribed(t, lab.NRFOptions{})
		r.goDown()
		if status := r.notify(path, c.event, c.n, c.more); status != 204 {
			t.Fatalf("%s: status %d", c.more, status)
		}
		r.expectFound(forUDM(), c.want)
		r.expectCalls(searchCall, c.queries)
	}
}

func TestAnNFThatHasLeftIsNotUsedInAnOutage(t *testing.T) {
	r, path := subscribed(t, lab.NRFOptions{})
	r.goDown()
	r.notify(path, "NF_DEREGISTERED", 1, "")
	r.notify(path, "NF_DEREGISTERED", 2, "")
	r.expectFound(forUDM(), "504 NRF_NOT_REACHABLE")
}

func TestAnAnswerOlderThanANotificationIsNotKept(t *testing.T) {
	r, path := subscribed(t, lab.NRFOptions{})
	r.play(func(*sbi.Message) *sbi.Message {
		r.notify(path, "NF_DEREGISTERED", 2, "")
		return nil
	})
	if r.find(forUDM("+dnn", "iot")); r.Cached(forUDM("+dnn", "iot")) != nil {
		t.Error("the answer is in the cache")
	}
}

func TestOnlyTheNRFCanNotify(t *testing.T) {
	r, path := subscribed(t, lab.NRFOptions{})
	_, othersPath := subscribed(t, lab.NRFOptions{})
	for _, guess := range []string{othersPath, notificationPath, notificationPath + "/UDM", path[:len(path)-5] + "/UDM", path + "/x", strings.ToLower(path)} {
		if status := r.notify(guess, "NF_DEREGISTERED", 2, ""); status != 404 {
			t.Errorf("%s: status %d", guess, status)
		}
	}
	if status := r.notify(path, "NF_DEREGISTERED", 2, ","); status != 400 {
		t.Errorf("bad JSON: status %d", status)
	}
	r.expectFound(forUDM(), "http://10.0.0.1 http://10.0.0.2")
}

func TestASubscriptionIsRenewedAndMadeAgain(t *testing.T) {
	r, _ := subscribed(t, lab.NRFOptions{Subscription: 100 * time.Second})
	r.find(forUDM("+dnn", "iot"))
	for renewals := 1; renewals <= 6; renewals++ {
		if renewals == 4 {
			r.advance(1, 0)
			r.answer(renewCall, 204, "")
		}
		r.advance(1, 55*time.Second)
		r.expectCalls(renewCall, renewals)
	}
	r.expectCalls(subscribeCall, 1)
	r.advance(1, 0)
	r.play(nil) // the lab's NRF has let it expire, and answers 404
	r.advance(1, 55*time.Second)
	r.expectCalls(subscribeCall, 2)
	r.advance(1, 0)
	if r.Close(); r.nrf.Subscribers() != nil {
		t.Error("the subscription outlives the client")
	}
}

func TestResultsExpireOnceARefusedSubscriptionIsGranted(t *testing.T) {
	r := newRig(t, lab.NRFOptions{Validity: time.Hour})
	r.add(1, udm(1, ""))
	r.answer(subscribeCall, 403, "")
	r.expectFound(forUDM(), "http://10.0.0.1")
	r.advance(1, longestRetry)
	r.expectCalls(subscribeCall, 2)
	r.advance(1, 0)
	r.add(2, udm(2, "")) // nobody is told
	r.play(nil)
	r.expectFound(forUDM(), "http://10.0.0.1")
	r.advance(1, 2*longestRetry)
	r.advance(1, 0)
	r.expectFound(forUDM(), "http://10.0.0.1 http://10.0.0.2")
	if n := r.logs.FilterMessageSnippet("refused a subscription").Len(); n != 1 {
		t.Errorf("the refusal was logged %d times", n)
	}
}

func TestASubscriptionThatCannotBeRenewedIsReplaced(t *testing.T) {
	r, _ := subscribed(t, lab.NRFOptions{Subscription: 100 * time.Second})
	r.answer(renewCall, 405, "")
	r.advance(1, 55*time.Second)
	r.advance(1, 0)
	r.expectCalls("DELETE "+subscriptionsPath, 1)
	if r.expectCalls(subscribeCall, 2); len(r.nrf.Subscribers()) != 1 {
		t.Errorf("the NRF has %v", r.nrf.Subscribers())
	}
}

func TestASubscriptionThatIsBeingMadeIsEndedByClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ended atomic.Bool
		c := New(Options{Outgoing: sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
			switch req.Method {
			case http.MethodPost:
				if !clock.Sleep(clock.OrSystem(nil), time.Second, ctx.Done()) {
					return &sbi.Message{Status: http.StatusGatewayTimeout}
				}
			case http.MethodDelete:
				ended.Store(req.Path == subscriptionsPath+"/7")
			}
			return ok(`{"subscriptionId":"7"}`)
		})})
		_, _ = c.Discover(t.Context(), forUDM())
		synctest.Wait()
		if c.Close(); !ended.Load() {
			t.Error("the subscription is left at the NRF")
		}
	})
}
