package nef_test

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"

// faultyStore counts writes, and fails them while it is down.
type faultyStore struct {
	store.Batcher
	down   atomic.Bool
	writes atomic.Int32
	// downAfter, if set, takes it down after that many writes.
	downAfter int32
	// doubt has the next mark of a packet being sent written, and reported as uncertain.
	doubt atomic.Bool
	// lose has that mark reported as uncertain, and not written.
	lose atomic.Bool
}

func (s *faultyStore) use(o *nef.Options) { s.Batcher, o.Store = store.AsBatcher(o.Store), s }

func (s *faultyStore) Put(ctx context.Context, key store.Key, record store.Record, c store.Condition) error {
	return s.Apply(ctx, &store.Batch{Writes: []store.Write{{Key: key, Record: record, Cond: c}}})
}

func (s *faultyStore) Apply(ctx context.Context, b *store.Batch) error {
	if count := s.writes.Add(1); s.down.Load() || s.downAfter > 0 && count > s.downAfter {
		return store.ErrUnavailable
	}
	marks := slices.ContainsFunc(b.Writes, func(w store.Write) bool { return strings.Contains(string(w.Record.Value), `"sending"`) })
	if marks && s.lose.Swap(false) {
		return store.ErrUncertain
	}
	err := s.Batcher.Apply(ctx, b)
	if marks && s.doubt.Swap(false) {
		return store.ErrUncertain
	}
	return err
}

func TestUplinkReachesTheApplicationBeforeItsAnswer(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter)
	const data = "\x00\xff\r\n--edg\r\n"
	w.expect(w.uplink(w.attach(), data, sbi.HeaderMessagePriority, "2", sbi.HeaderTraceparent, traceparent, sbi.HeaderCorrelationInfo, meterSUPI), 204)
	note := w.app.received()[0]
	w.equal("the body", string(note.Body), `{"niddConfiguration":"`+config+`",`+meter+`,"data":"`+encoded(data)+`"}`)
	w.equal("the priority", note.Header.Priority(), 2)
	w.equal("the trace", note.Header.Get(sbi.HeaderTraceparent), traceparent)
	w.equal("the SUPI", note.Header.Get(sbi.HeaderCorrelationInfo), "")
	w.equal("packets counted", w.counted("packets_total", "uplink", "delivered"), 1)
}

func TestPacketsThatNeedNotWaitAreNotWritten(t *testing.T) {
	var s faultyStore
	w := newWorld(t, s.use)
	config, context := w.configure(meter), w.attach()
	before := s.writes.Load()
	w.expect(w.uplink(context, "up"), 204)
	w.expect(w.send(config, "down", meter), 200)
	w.equal("writes", s.writes.Load(), before)
}

func TestUplinkIsStoredAndRetriedInOrderAcrossARestart(t *testing.T) {
	w := newWorld(t)
	w.configure(meter)
	context := w.attach()
	w.app.answer(status(503))
	w.expect(w.uplink(context, "1"), 204)
	w.expect(w.uplink(context, "2"), 204)
	w.restart()
	w.app.answer(nil)
	w.expect(w.uplink(context, "3"), 204) // the application is back, but this may not overtake
	w.settle()
	got := w.app.received()
	w.equal("what the application was sent", told(got), "[1 1 2 3]")
	if key := func(i int) string { return got[i].Header.Get("idempotency-key") }; key(0) != key(1) || key(1) == key(2) {
		t.Errorf("the keys are %s, %s and %s", key(0), key(1), key(2))
	}
}

func TestUplinkIsRefusedWhereItCanBeNeitherDeliveredNorStored(t *testing.T) {
	var s faultyStore
	w := newWorld(t, s.use, func(o *nef.Options) { o.MaxPending, o.MaxPacketSize = 2, 4 })
	w.configure(meter)
	context := w.attach()
	w.expect(w.uplink(context, "12345"), 413, "DATA_TOO_LARGE")
	w.app.answer(status(400))
	w.expect(w.uplink(context, "bad"), 502)

	s.down.Store(true)
	w.app.answer(status(500))
	w.expect(w.uplink(context, "no"), 503)
	w.app.answer(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	w.equal("no-retry where it may have arrived", w.expect(w.uplink(context, "no"), 500).Header.ResponseInfo().NoRetry, true)
	s.down.Store(false)

	w.expect(w.uplink(context, "1234"), 204)
	w.expect(w.uplink(context, "b"), 204)
	w.expect(w.uplink(context, "c"), 500, "INSUFFICIENT_RESOURCES")
	before := len(w.app.received())
	w.app.answer(nil)
	w.settle()
	w.equal("what arrived in the end", told(w.app.received()[before:]), "[1234 b]")
}

func TestStoredUplinkOutlivesItsConfigurationAndFollowsANewDestination(t *testing.T) {
	w := newWorld(t)
	config, moved := w.configure(meter), w.newMock()
	w.app.answer(status(404))
	context := w.attach()
	w.expect(w.uplink(context, "1"), 204)
	w.expect(w.call("PATCH", config, `{"notificationDestination":"`+moved.URL+`/notify"}`), 200)
	w.equal("at the new destination", told(w.await(moved, 1)), "[1]")
	w.settle()

	moved.answer(status(503))
	w.expect(w.uplink(context, "2"), 204)
	w.expect(w.call("DELETE", config, ""), 204)
	moved.answer(nil)
	w.settle()
	w.equal("after the deletion", told(moved.received()), "[1 2 2]")
}

func TestANotificationIsGivenUpInTheEnd(t *testing.T) {
	w := newWorld(t, func(o *nef.Options) { o.GiveUpAfter = time.Minute })
	w.configure(meter)
	w.app.answer(status(503))
	began := w.clock.Now()
	w.expect(w.uplink(w.attach(), "1"), 204)
	w.settle()
	attempts := w.app.received()
	if last := attempts[len(attempts)-1].at.Sub(began); last < time.Minute || len(attempts) > 9 {
		t.Errorf("there were %d attempts, the last after %v", len(attempts), last)
	}
	w.equal("abandoned", w.counted("notifications_total", "abandoned"), 1)
}

func TestAnHTTPSDestinationMustProveItself(t *testing.T) {
	var arrived atomic.Int32
	secure := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { arrived.Add(1) }))
	secure.Config.ErrorLog = log.New(io.Discard, "", 0)
	secure.StartTLS()
	t.Cleanup(secure.Close)
	w := newWorld(t)
	w.expect(w.call("PATCH", w.configure(meter), `{"notificationDestination":"`+secure.URL+`"}`), 200)
	w.expect(w.uplink(w.attach(), "x"), 204)
	w.equal("notifications to an unknown CA's server", arrived.Load(), 0)
	w.options.TLS = secure.Client().Transport.(*http.Transport).TLSClientConfig
	w.restart()
	w.settle()
	w.equal("notifications once the CA is known", arrived.Load(), 1)
}

func TestNotificationsFollowRedirectsThroughTheGuard(t *testing.T) {
	var forbidden atomic.Value
	w := newWorld(t, func(o *nef.Options) {
		o.Dial = func(ctx context.Context, address string) (net.Conn, error) {
			if address == forbidden.Load() {
				return nil, errors.New("not allowed")
			}
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		}
	})
	allowed, other := w.newMock(), w.newMock()
	forbidden.Store(strings.TrimPrefix(other.URL, "http://"))
	w.configure(meter)
	context := w.attach()
	w.app.answer(reply(307, "", "location", allowed.URL+"/notify/a%2Fb?k=v"))
	w.expect(w.uplink(context, "1"), 204)
	w.equal("the path", allowed.received()[0].Path, "/notify/a%2Fb?k=v")

	w.app.answer(reply(308, "", "location", other.URL+"/notify"))
	w.expect(w.uplink(context, "2"), 204)
	w.awaitWhile(time.Second, w.app, 4)
	w.app.answer(reply(307, "", "location", "/notify")) // a loop
	w.awaitWhile(time.Second, w.app, 12)
	w.app.answer(reply(200, strings.Repeat("x", 1<<20)))
	w.settle()
	w.equal("requests to the forbidden address", len(other.received()), 0)
	w.equal("what the application was sent", slices.Compact(told(w.app.received())), "[1 2]")
	w.equal("notifications delivered", w.counted("notifications_total", "delivered"), 2)
}
