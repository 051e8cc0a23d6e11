package nef_test

import (
	"context"
	"fmt"
	"net/http"
	"path"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func TestPacketHasAtMost1358Bytes(t *testing.T) {
	around(t, 1358, func(b bubble, n int, within bool) {
		config, context, data := b.configure(meter), b.attach(), strings.Repeat("x", n)
		moved := b.newMock()
		b.app.answer(reply(307, "", "location", moved.URL))
		b.core.Answer("-5"+toSMF, nftest.With(nftest.JSON(307, ""), "location", "/moved"+toSMF))
		b.either(b.uplink(context, data), within, 204, 413, "DATA_TOO_LARGE")
		b.either(b.send(config, data, meter), within, 200, 403, "DATA_TOO_LARGE")
		arrived := told(moved.received())
		for _, call := range b.core.Calls("/moved") {
			arrived = append(arrived, binaryPart(call))
		}
		b.equal("what arrived after a redirect", arrived, pick(within, []string{data, data}, nil))
	})
}

func TestThirtyTwoPacketsAreBufferedForADeviceOrAGroup(t *testing.T) {
	for _, recipient := range []string{meter, fleet} {
		inBubble(t, func(b bubble) {
			config := b.configure(recipient)
			b.core.Answer(toSMF, nftest.JSON(504, `{"cause":"UE_NOT_REACHABLE","maxWaitingTime":60}`))
			b.join(1)
			for n := 1; n <= 33; n++ {
				b.either(b.send(config, "x", recipient), n <= 32, 201, 403, "QUOTA_EXCEEDED")
			}
		})
	}
}

func TestPacketIsBufferedForADay(t *testing.T) {
	aroundTime(t, 24*time.Hour, func(b bubble, d time.Duration, within bool) {
		b.buffer(b.configure(meter), "x", `"maximumLatency":86401`)
		b.clock.Skip(d)
		b.attach()
		idle()
		b.equal("the result", told(b.app.received()), []string{pick(within, success, "FAILURE_TIMEOUT")})
		b.equal("Delivers", len(b.core.Calls(toSMF)), pick(within, 1, 0))
	})
}

func fewPending(o *nef.Options) { o.MaxPending = 4 }

func TestWaitingNotificationsAreBounded(t *testing.T) {
	around(t, 4, func(b bubble, n int, within bool) {
		config := b.configure(meter)
		b.app.answer(status(503))
		for range n - 1 {
			b.buffer(config, "x")
		}
		context := b.attach()
		idle()
		b.core.Answer(toSMF, nftest.JSON(503, ""))
		for range n - 1 {
			b.expect(b.uplink(context, "x"), 204)
		}
		b.either(b.send(config, "x", meter), within, 201, 403, "QUOTA_EXCEEDED")
		b.either(b.uplink(context, "x"), within, 204, 500, "INSUFFICIENT_RESOURCES")
	}, fewPending)
}

func TestTestNotificationsHaveRoomForAsManyAgain(t *testing.T) {
	around(t, 8, func(b bubble, n int, _ bool) {
		b.app.answer(status(503))
		for range n {
			b.configure(meter + `,"requestTestNotification":true`)
		}
		idle()
		before := len(b.app.received())
		b.app.answer(nil)
		b.settle()
		b.equal("notifications", len(b.app.received())-before, min(n, 8))
	}, fewPending)
}

func TestNotificationIsRetriedForSevenDays(t *testing.T) {
	aroundTime(t, 7*24*time.Hour, func(b bubble, d time.Duration, within bool) {
		b.configure(meter)
		b.app.answer(status(503))
		b.expect(b.uplink(b.attach(), "x"), 204)
		idle()
		b.clock.Skip(d - 250*time.Millisecond)
		b.poll()
		b.equal("attempts", len(b.app.received()), 2)
		b.equal("counted", b.counted("notifications_total", "abandoned"), pick(within, 0, 1))
		b.equal("logged", b.logs.FilterMessageSnippet("dropped").Len(), pick(within, 0, 1))
		b.app.answer(nil)
		b.settle()
		b.equal("attempts in the end", len(b.app.received()), pick(within, 3, 2))
	})
}

func TestGroupDeliveryGoesToABoundedNumberOfDevices(t *testing.T) {
	around(t, 3, func(b bubble, n int, within bool) {
		group := b.configure(fleet)
		for i := range n {
			b.join(i)
		}
		b.either(b.send(group, "x", fleet), within, 201, 403, "QUOTA_EXCEEDED")
		b.settle()
		b.equal("Delivers", len(b.core.Calls(toSMF)), pick(within, n, 0))
	}, func(o *nef.Options) { o.MaxGroupSize = 3 })
}

func TestApplicationHasFiveSecondsRedirectsIncluded(t *testing.T) {
	aroundTime(t, 5*time.Second, func(b bubble, d time.Duration, within bool) {
		b.configure(meter)
		context, moved := b.attach(), b.newMock()
		b.app.answer(func(rw http.ResponseWriter, r *http.Request) {
			time.Sleep(time.Second)
			reply(307, "", "location", moved.URL)(rw, r)
		})
		release := b.stall(moved, status(204))
		answer := meanwhile(func() *sbi.Message { return b.uplink(context, "x") })
		wait(d)
		release()
		b.expect(<-answer, 204)
		b.equal("stored", b.counted("packets_total", "uplink", "stored"), pick(within, 0, 1))
		b.settle()
		b.equal("attempts", len(moved.received()), pick(within, 1, 2))
	})
}

func TestSMFHasFifteenSecondsRedirectsIncluded(t *testing.T) {
	aroundTime(t, 15*time.Second, func(b bubble, d time.Duration, within bool) {
		config := b.configure(meter)
		b.attach()
		b.core.On(toSMF, func(context.Context, *sbi.Message) *sbi.Message {
			time.Sleep(time.Second)
			return nftest.With(nftest.JSON(307, ""), "location", "/moved")
		})
		answers := b.core.Stall("/moved")
		answer := meanwhile(func() *sbi.Message { return b.send(config, "x", meter) })
		if wait(d); within {
			answers <- nftest.JSON(204, "")
		}
		b.either(<-answer, within, 200, 500, `"cause":"TIMEOUT"`)
		b.settle()
		b.equal("Delivers", len(b.core.Calls("/moved")), 1)
	})
}

func TestDeviceHasAtMost64UnansweredStatusNotifies(t *testing.T) {
	inBubble(t, func(b bubble) {
		b.configure(meter)
		b.core.Answer(statusNotify, nftest.JSON(503, ""))
		for n := 1; n <= 65; n++ {
			resp := b.create(b.creation(meterSUPI, 5, meterGPSI, ""))
			if b.either(resp, n <= 64, 201, 500, "INSUFFICIENT_RESOURCES"); n <= 64 {
				b.equal("Release", b.Release(b.Context(), path.Base(resp.Header.Get("location"))), nil)
			}
		}
		idle()
		b.core.Answer(statusNotify, nftest.JSON(204, ""))
		b.settle()
		b.attach()
	})
}

// smallStore is full once it has three devices.
type smallStore struct{ store.Store }

func (s smallStore) Put(ctx context.Context, key store.Key, record store.Record, c store.Condition) error {
	if counts, _ := s.Tables(ctx); counts["nef.devices"] == 3 {
		return store.ErrFull
	}
	return s.Store.Put(ctx, key, record, c)
}

func TestFullStoreRefusesConfigurationsAndContexts(t *testing.T) {
	inBubble(t, func(b bubble) {
		config, context := b.configure(meter), b.attach()
		for n := 2; n <= 4; n++ {
			body := fmt.Sprintf(`{"notificationDestination":%q,"msisdn":"1555000%d"}`, b.app.URL, n)
			b.either(b.call("POST", b.api+"/configurations", body), n <= 3, 201, 500, "INSUFFICIENT_RESOURCES")
		}
		b.expect(b.create(b.creation(meterSUPI, 6, meterGPSI, "")), 500, "INSUFFICIENT_RESOURCES")
		b.expect(b.uplink(context, "x"), 204)
		b.expect(b.send(config, "x", meter), 200)
	}, func(o *nef.Options) { o.Store = smallStore{o.Store} })
}

func TestURIHasAtMost2048Characters(t *testing.T) {
	around(t, 2048, func(b bubble, n int, within bool) {
		config, context := b.configure(meter), b.attach()
		uri := b.app.URL + "/" + strings.Repeat("u", n-len(b.app.URL)-1)
		given := func(name string) string { return `"` + name + `":"` + uri + `"` }
		const destination = "notificationDestination"
		b.either(b.call("POST", b.api+"/configurations", "{"+meter+","+given(destination)+"}"), within, 201, 400, "/"+destination)
		b.either(b.call("PATCH", config, "{"+given(destination)+"}"), within, 200, 400, "/"+destination)
		for _, name := range []string{"dlNiddEndPoint", "notificationUri"} {
			b.either(b.post(context+"/update", sbi.MediaJSON, "{"+given(name)+"}"), within, 204, 400, "/"+name)
			creation := strings.Replace(b.creation(meterSUPI, 6, meterGPSI, ""), `"`+name+`"`, given(name)+`,"other"`, 1)
			b.either(b.create(creation), within, 201, 400, "/"+name)
		}
	})
}

func TestNotificationFollowsThreeRedirects(t *testing.T) {
	around(t, 3, func(b bubble, n int, within bool) {
		b.configure(meter)
		b.app.answer(func(rw http.ResponseWriter, r *http.Request) {
			if hops, _ := strconv.Atoi(r.URL.RawQuery); hops < n {
				reply(307+hops%2, "", "location", "/notify?"+strconv.Itoa(hops+1))(rw, r)
			}
		})
		b.expect(b.uplink(b.attach(), "x"), 204)
		b.equal("requests", len(b.app.received()), min(n, 3)+1)
		b.app.answer(nil)
		b.settle()
		b.equal("requests in the end", len(b.app.received()), pick(within, n+1, 5))
	})
}

func TestTracingHeadersAreKeptUpTo1024Bytes(t *testing.T) {
	around(t, 1024, func(b bubble, n int, within bool) {
		b.configure(meter)
		state := "a=" + strings.Repeat("s", n-len("traceparent"+traceparent+"tracestate"+"a="))
		b.expect(b.uplink(b.attach(), "x", "traceparent", traceparent, "tracestate", state, sbi.HeaderMessagePriority, "2"), 204)
		got := b.app.received()[0].Header
		b.equal("the headers", []any{got.Get("traceparent"), got.Get("tracestate"), got.Priority()}, []any{traceparent, pick(within, state, ""), 2})
	})
}

func TestApplicationGetsAtMost256Connections(t *testing.T) {
	inBubble(t, func(b bubble) {
		b.configure(meter)
		context, release := b.attach(), b.stall(b.app, status(204))
		var answers []chan *sbi.Message
		for n := 1; n <= 257; n++ {
			answers = append(answers, meanwhile(func() *sbi.Message { return b.uplink(context, "x") }))
			b.equal("requests that have arrived", len(b.app.received()), min(n, 256))
			b.equal("stored", b.counted("packets_total", "uplink", "stored"), max(n-256, 0))
		}
		release()
		for _, answer := range answers {
			b.expect(<-answer, 204)
		}
		b.settle()
		b.equal("requests in the end", len(b.app.received()), 257)
	})
}

func TestAtMost512DevicesAreWorkedOnAtOnce(t *testing.T) {
	inBubble(t, func(b bubble) {
		answers := b.core.Stall(toSMF)
		for n := 1; n <= 513; n++ {
			device := fmt.Sprintf(`"msisdn":"1555%04d"`, n)
			b.configure(device + `,"niddDownlinkDataTransfers":[{"data":"AQ==",` + device + `}]`)
			b.expect(b.create(b.creation(fmt.Sprint("imsi-00101", n), 5, fmt.Sprintf(`"gpsi":"msisdn-1555%04d"`, n), "")), 201)
			if n >= 511 {
				idle()
				b.equal("Delivers under way", len(b.core.Calls(toSMF)), min(n, 512))
			}
		}
		answers <- nftest.JSON(204, "")
		idle()
		b.equal("Delivers once one has ended", len(b.core.Calls(toSMF)), 513)
	})
}
