package nef_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
)

func (w *world) join(n int) string {
	w.Helper()
	body := w.creation(fmt.Sprint("imsi-00101000000000", n), 5, fmt.Sprintf(`"gpsi":"extid-m%d@example.net",%s`, n, inFleet), "")
	return w.expect(w.create(body), 201).Header.Get("location")
}

func TestAGroupDeliveryEndsWithEachMembersResult(t *testing.T) {
	w := newWorld(t)
	group := w.configure(fleet)
	w.expect(w.send(group, "x", fleet), 500, "NO_PDN_CONNECTION")
	w.join(1)
	w.join(2)
	w.release(w.join(3))
	w.smf.answer(func(rw http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "2-5") {
			asleepFor(3600)(rw, r)
		} else {
			status(204)(rw, r)
		}
	})
	delivery := w.expect(w.send(group, "all", fleet+`,"maximumLatency":60`), 201).Header.Get("location")
	w.expect(w.call("GET", delivery, ""), 200, fleet)
	w.expect(w.call("DELETE", delivery, ""), 403, "OPERATION_PROHIBITED")
	w.await(w.smf, 2)
	w.settle()
	w.equal("the Delivers", packets(w.smf.received()), "[all all]")
	w.equal("notifications", len(w.app.received()), 1)
	w.holds(w.app.received()[0].Body, delivery, meter+`,"deliveryStatus":"`+success, "!m3@",
		`"m2@example.net","deliveryStatus":"FAILURE_TIMEOUT","requestedRetransmissionTime":`)
}

func TestGroupDeliveriesArriveOnceAndInOrderAcrossARestart(t *testing.T) {
	w := newWorld(t)
	group := w.configure(fleet)
	w.join(1)
	w.smf.answer(asleepFor(50_000))
	for _, data := range []string{"1", "2", "3"} {
		w.expect(w.send(group, data, fleet), 201)
	}
	w.expect(w.send(group, "now", fleet+`,"maximumLatency":0`), 201)
	w.holds(w.awaitWhile(time.Second, w.app, 1)[0].Body, `"FAILURE_T`)
	w.restart()
	before := len(w.smf.received())
	w.smf.answer(nil)
	w.join(1)
	w.settle()
	w.equal("the Delivers", packets(w.smf.received()[before:]), "[1 2 3]")
}

func TestAMemberIsServedUnderItsGroupsConfiguration(t *testing.T) {
	w := newWorld(t, withApplications)
	w.authorise("app")
	group := w.configure(fleet)
	context := w.expect(w.create(w.creation(meterSUPI, 5, `"gpsi":"msisdn-4400000000",`+inFleet, "")), 201).Header.Get("location")
	const member = `"msisdn":"4400000000"` // which the application is not allowed by name
	w.expect(w.uplink(context, "up"), 204)
	w.holds(w.app.received()[0].Body, group, member)
	w.expect(w.send(group, "x", `"msisdn":"4400000001"`), 403)
	w.smf.answer(asleepFor(60))
	delivery := w.expect(w.send(group, "down", member), 201).Header.Get("location")
	w.expect(w.call("GET", group+"/downlink-data-deliveries", ""), 200, delivery)
	w.expect(w.call("PATCH", delivery, `{"priority":9}`), 200, member)
	w.smf.answer(nil)
	w.settle()
	w.holds(w.app.received()[1].Body, delivery, success)
}

func TestDeletingAGroupReleasesTheMembersThatNothingElseCovers(t *testing.T) {
	w := newWorld(t)
	group, own := w.configure(fleet), w.configure(meter)
	first, second := w.join(1), w.join(2)
	w.expect(w.call("DELETE", own, ""), 204)
	w.expect(w.uplink(first, "under the group"), 204)
	own = w.configure(meter)
	w.expect(w.call("DELETE", group, ""), 204)
	w.holds(w.await(w.smf, 1)[0].Body, second)
	w.expect(w.uplink(first, "under its own"), 204)
	w.holds(w.app.received()[1].Body, own)
	w.expect(w.create(w.creation("imsi-001010000000003", 5, `"gpsi":"msisdn-15550003",`+inFleet, "")), 403)
}

func TestDeletingAGroupCancelsWhatWaitsForAMemberWithNoSession(t *testing.T) {
	inBubble(t, func(b bubble) {
		group, own := b.configure(fleet), b.configure(meter)
		b.core.Answer(toSMF, nftest.JSON(504, `{"cause":"UE_NOT_REACHABLE","maxWaitingTime":60}`))
		context := b.join(1)
		b.expect(b.send(group, "to the member", meter), 201)
		b.expect(b.send(group, "to all", fleet), 201)
		b.buffer(own, "its own")
		idle()
		b.expect(b.release(context), 204)
		b.expect(b.call("DELETE", group, ""), 204)
		idle()

		b.core.Answer(toSMF, nftest.JSON(204, ""))
		b.configure(fleet)
		b.join(1)
		b.settle()
		var sent []string
		for _, call := range b.core.Calls(toSMF)[1:] {
			sent = append(sent, binaryPart(call))
		}
		b.equal("the Delivers after the deletion", sent, "[its own]")
	})
}

func TestAPacketThatMayNotWaitOutlastsADoubtfulWrite(t *testing.T) {
	for _, written := range []bool{true, false} {
		var s faultyStore
		inBubble(t, func(b bubble) {
			group := b.configure(fleet)
			b.join(1)
			s.doubt.Store(written)
			s.lose.Store(!written)
			b.expect(b.send(group, "x", fleet+`,"maximumLatency":0`), 201)
			for range 80 {
				b.poll()
			}
			b.equal("Delivers", len(b.core.Calls(toSMF)), 1)
			b.equal("notifications", len(b.app.received()), 1)
			b.holds(b.app.received()[0].Body, success)
		}, s.use)
	}
}
