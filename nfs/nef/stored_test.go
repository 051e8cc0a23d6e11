package nef_test

import (
	"context"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
)

const notReached = "FAILURE_TEMPORARILY_NOT_REACHABLE"

func transferred(state string) *sbi.Message {
	return nftest.With(nftest.JSON(204, ""), "sbiproxy-transfer", state)
}

// failLate passes on an AMF's failure, as our SMF does.
func (b bubble) failLate(deliver *sbi.Message) {
	b.Helper()
	b.expect(b.post(deliver.Header.Get("sbiproxy-failure-uri"), sbi.MediaJSON, `{"cause":"UE_NOT_RESPONDING","n1n2MsgDataUri":"x"}`), 204)
}

func TestAPacketThatTheAMFStoresEndsWithTheTruth(t *testing.T) {
	for name, c := range map[string]struct {
		then func(b bubble, context string)
		want []string
	}{
		"failure": {func(b bubble, _ string) {
			b.failLate(b.lastCall(toSMF))
			b.failLate(b.lastCall(toSMF))
		}, []string{notReached}},
		"reachable": {func(b bubble, _ string) {
			b.callBack(toSubscribe, "callbackReference", reachability("REACHABLE"))
		}, []string{success}},
		"heard from, then failure": {func(b bubble, context string) {
			b.uplink(context, "up")
			b.failLate(b.lastCall(toSMF))
		}, []string{"up", notReached}},
		"silence, then failure": {func(b bubble, _ string) {
			b.clock.Skip(24 * time.Hour)
			b.settle()
			b.failLate(b.lastCall(toSMF))
		}, []string{"FAILURE", notReached}},
	} {
		for _, path := range []string{"direct", "buffered"} {
			t.Run(name+"/"+path, func(t *testing.T) {
				inBubble(t, func(b bubble) {
					b.core.Answer(toSMF, transferred("stored"))
					config := b.configure(meter)
					var context, delivery string
					if path == "direct" {
						context = b.attach()
						delivery = b.expect(b.send(config, "x", meter), 201, `"deliveryStatus":"SENDING"`).Header.Get("location")
					} else {
						delivery, context = b.buffer(config, "x"), b.attach()
					}
					idle()
					b.restart()
					b.clock.Skip(time.Hour)
					b.poll()
					b.expect(b.call("GET", delivery, ""), 200, "SENDING")
					b.expect(b.call("DELETE", delivery, ""), 409, "SENDING")
					b.equal("notifications so far", len(b.app.received()), 0)
					c.then(b, context)
					b.settle()
					b.equal("the news", told(b.app.received()), c.want)
					b.holds(b.app.received()[len(c.want)-1].Body, delivery)
					b.equal("Delivers", len(b.core.Calls(toSMF)), 1)
				})
			})
		}
	}
}

func TestALateFailureCorrectsASuccess(t *testing.T) {
	inBubble(t, func(b bubble) {
		b.core.Answer(toSMF, transferred("initiated"))
		group := b.configure(fleet)
		b.join(1)
		direct := b.expect(b.send(group, "x", meter), 200, success, "!self").Header.Get("content-location")
		toAll := b.expect(b.send(group, "y", fleet), 201).Header.Get("location")
		b.settle()
		for _, deliver := range b.core.Calls(toSMF) {
			b.failLate(deliver)
		}
		b.settle()
		got := b.app.received()
		b.holds(got[0].Body, toAll, success)
		b.holds(got[1].Body, `"`+direct+`"`, notReached)
		b.holds(got[2].Body, toAll, `"gmdResults":[{`+meter, notReached)
	})
}

func TestAFailureThatOvertakesTheSMFsAnswerStands(t *testing.T) {
	inBubble(t, func(b bubble) {
		b.core.On(toSMF, func(_ context.Context, req *sbi.Message) *sbi.Message {
			b.failLate(req)
			return transferred("stored")
		})
		config := b.configure(meter)
		b.buffer(config, "buffered")
		context := b.attach()
		b.settle()
		b.expect(b.send(config, "direct", meter), 500, "TEMPORARILY_NOT_REACHABLE")
		b.settle()
		b.uplink(context, "up")
		b.settle()
		b.equal("the news", told(b.app.received()), []string{notReached, notReached, "up"})
	})
}
