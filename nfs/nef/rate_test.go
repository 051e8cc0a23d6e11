package nef_test

import (
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
)

// passing counts the packets that pass before the first 429.
func passing(send func() *sbi.Message) (count int) {
	for ; count < 30 && send().Status != 429; count++ {
	}
	return count
}

func (w *world) allowed(config, context string) [2]int {
	return [2]int{passing(func() *sbi.Message { return w.uplink(context, "x") }), passing(func() *sbi.Message { return w.send(config, "x", meter) })}
}

const perMinute = `"smalDataRateControl":{"timeUnit":"MINUTE","maxPacketRateUl":2,"maxAdditionalPacketRateUl":1,"maxPacketRateDl":3,"maxAdditionalPacketRateDl":2}`

func TestSmallDataRateIsTheBasePlusTheAdditionalAllowance(t *testing.T) {
	w := newWorld(t)
	config, context := w.configure(meter), w.attach(perMinute)
	w.equal("the first minute", w.allowed(config, context), [2]int{3, 5})
	w.clock.Advance(59 * time.Second)
	w.restart()
	w.equal("its last second, after a restart", w.allowed(config, context), [2]int{0, 0})
	w.equal("Retry-After to the application", w.send(config, "x", meter).Header.Get("retry-after"), "1")
	w.equal("Retry-After on SBI, where it would hold off the whole NEF", w.uplink(context, "x").Header.Get("retry-after"), "")
	w.clock.Advance(time.Second)
	w.equal("the second minute", w.allowed(config, context), [2]int{3, 5})
	w.equal("packets that arrived", []int{len(w.app.received()), len(w.smf.received())}, []int{6, 10})
}

func TestReleaseReturnsTheRateStatusAndCreateResumesIt(t *testing.T) {
	w := newWorld(t)
	config, context := w.configure(meter), w.attach(perMinute)
	w.uplink(context, "x")
	for range 4 {
		w.send(config, "x", meter)
	}
	status := `"smallDataRateStatus":{"remainPacketsUl":1,"remainPacketsDl":0,"validityTime":"2026-01-01T12:01:00Z","remainExReportsUl":1,"remainExReportsDl":1}`
	w.expect(w.release(context), 200, status)

	context = w.attach(perMinute + "," + status)
	w.equal("the rest of the minute", w.allowed(config, context), [2]int{2, 1})
	w.clock.Advance(time.Minute)
	w.equal("the next minute", w.allowed(config, context), [2]int{3, 5})
	w.equal("with a status that has run out", w.allowed(config, w.attach(perMinute+","+status)), [2]int{3, 5})
}

func TestUpdateChangesOnlyTheRatesThatItNames(t *testing.T) {
	w := newWorld(t)
	config, context := w.configure(meter), w.attach(`"servPlmnDataRateCtl":10`)
	update := func(c string) { w.expect(w.post(context+"/update", sbi.MediaJSON, `{"smContextConfig":{`+c+`}}`), 204) }
	w.equal("the serving PLMN limits only downlink", w.allowed(config, context), [2]int{30, 10})
	update(`"smalDataRateControl":{"timeUnit":"HOUR","maxPacketRateUl":4}`)
	w.equal("with its rate left out", w.allowed(config, context), [2]int{4, 0})
	update(`"servPlmnDataRateCtl":12,"smalDataRateControl":{"timeUnit":"HOUR","maxPacketRateUl":5}`)
	w.equal("with higher rates in the same period", w.allowed(config, context), [2]int{1, 2})
	w.clock.Advance(6 * time.Minute)
	w.equal("six minutes on", w.allowed(config, context), [2]int{0, 12})
	update(`"servPlmnDataRateCtl":null`)
	w.equal("with null", w.allowed(config, context), [2]int{0, 30})
}

func TestBufferedPacketsKeepToTheRateAndFailedAttemptsAreFree(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter)
	context := w.attach(`"smalDataRateControl":{"timeUnit":"MINUTE","maxPacketRateDl":2}`)
	w.smf.answer(asleepFor(3600))
	for i := range 3 {
		w.buffer(config, strconv.Itoa(i))
	}
	w.smf.answer(nil)
	w.uplink(context, "awake")
	w.await(w.smf, 3)
	w.settle()
	got := w.smf.received()
	w.equal("the Delivers", packets(got), "[0 0 1 2]")
	if waited := got[3].at.Sub(got[0].at); waited < time.Minute {
		t.Errorf("the third packet went after %v", waited)
	}
}

func TestMembersOfASetShareOneAllowance(t *testing.T) {
	w := newWorld(t)
	w.configure(meter)
	context := w.attach(`"smalDataRateControl":{"timeUnit":"DAY","maxPacketRateUl":25}`)
	other := *w
	other.options.InstanceID = "5a7c1f0e-0000-4000-8000-000000000002"
	other.start()
	var passed atomic.Int32
	var senders sync.WaitGroup
	for _, member := range []*world{w, &other, w, &other} {
		senders.Go(func() { passed.Add(int32(passing(func() *sbi.Message { return member.uplink(context, "x") }))) })
	}
	senders.Wait()
	w.equal("packets that passed", passed.Load(), 25)
}

func TestAPNRateControlSpansSessionsAndIsReported(t *testing.T) {
	inBubble(t, func(b bubble) {
		config, context := b.configure(meter), b.attach()
		b.expect(b.uplink(context, "1"), 204)
		b.expect(b.send(config, "1", meter), 200)
		b.expect(b.send(config, "2", meter), 429)
		b.expect(b.release(context), 200, `"apnRateStatus":{"remainPacketsUl":1,"remainPacketsDl":0,"validityTime":"2026-01-01T13:00:00Z"`, "!smallData")

		context = b.attach()
		b.expect(b.uplink(context, "2"), 204)
		b.expect(b.uplink(context, "3"), 429)
		b.expect(b.call("DELETE", config, ""), 204)
		b.settle()
		b.holds(b.core.Calls(statusNotify)[0].Body, `"apnRateStatus":{"remainPacketsUl":0`)

		b.clock.Skip(time.Hour)
		left, _, _ := b.List(b.Context(), "devices", "", "", 10)
		b.equal("records after the period", len(left), 0)
		b.configure(meter)
		b.expect(b.uplink(b.attach(), "4"), 204)
	}, func(o *nef.Options) {
		o.APNRateControls = []nef.APNRateControl{{DNN: "IoT", Period: time.Hour, Uplink: 2, Downlink: 1}}
	})
}
