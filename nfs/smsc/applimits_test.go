package smsc_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

type bounds = []testenv.Bound[*world]

func tryBounds(t *testing.T, all bounds, adjust ...adjustment) {
	t.Parallel()
	testenv.TryBounds(t, func(t *testing.T, try func(*world)) { inWorld(t, try, adjust...) }, all)
}

func ms(n int) time.Duration { return time.Duration(n) * time.Millisecond }

// takes is false for the refusal that is given. Any other fails the test.
func (w *world) takes(refusal int, line, body string) bool {
	status, answer := w.rawExchange(line, "Accept: */*", body)
	if status >= 300 && status != refusal {
		w.Errorf("%s got %s", line, answer.raw)
	}
	return status < 300
}

func (c *esme) takes(refusal smpp.Status, request []byte) bool {
	c.write(request)
	got := statuses(c.take(smpp.SubmitSMResp, smpp.BindTransmitterResp, smpp.GenericNack))
	if len(got) != 1 || got[0] != smpp.StatusOK && got[0] != refusal {
		c.Fatalf("got %v", got)
	}
	return got[0] == smpp.StatusOK
}

// lastOf calls f n times, and returns what the last call does.
func lastOf(n int, f func(i int) bool) (last bool) {
	for i := range n {
		last = f(i)
	}
	return last
}

func TestBoundsOfTheHTTPAPI(t *testing.T) {
	post := func(w *world, text, more string) bool {
		return w.takes(400, "POST "+messages, `{"to":"8000","text":"`+text+`"`+more+`}`)
	}
	tryBounds(t, bounds{
		{What: "segments", Most: 255, Takes: func(w *world, n int) bool { return post(w, strings.Repeat("a", 153*n), "") }},
		{What: "seconds ahead", Most: 366 * 86400, Takes: func(w *world, n int) bool {
			return post(w, "", `,"sendAt":"`+time.Now().Add(ms(1000*n)).Format(time.RFC3339)+`"`)
		}},
		{What: "seconds of validity", Most: 168 * 3600, Takes: func(w *world, n int) bool {
			return time.Until(w.send(annNumber, "", fmt.Sprint(`"validity":`, n)).ValidUntil) == ms(1000*n)
		}},
		{What: "a page", Most: 1000, Takes: func(w *world, n int) bool { return w.takes(400, fmt.Sprint("GET ", messages, "?limit=", n), "") }},
		{What: "a poll", Most: 100, Takes: func(w *world, n int) bool { return w.takes(400, fmt.Sprint("GET /v1/events?limit=", n), "") }},
		{What: "seconds of a poll", Most: 60, Takes: func(w *world, n int) bool { return w.takes(400, fmt.Sprint("GET /v1/events?wait=", n), "") }},
		{What: "acks", Most: 100, Takes: func(w *world, n int) bool {
			return w.takes(400, "POST /v1/events/ack", acks(slices.Repeat([]object{{Ack: "status.YQ"}}, n)))
		}},
		{What: "ms that a polled event is hidden", Most: 29_999, Takes: func(w *world, n int) bool {
			w.textFrom(ann, "7000", "x")
			w.call(200, "GET", "/v1/events", "")
			sleep(ms(n))
			return len(w.call(200, "GET", "/v1/events", "").Events) == 0
		}},
		{What: "ms of a status", Most: 59_999, Takes: func(w *world, n int) bool {
			id := w.send(annNumber, "x").ID
			sleep(ms(n))
			return w.takes(404, "GET "+messages+"/"+id, "")
		}},
		{What: "ms of a key", Most: 59_999, Takes: func(w *world, n int) bool {
			id := w.post(hello, "Idempotency-Key", "k")
			sleep(ms(n))
			return w.post(hello, "Idempotency-Key", "k") == id
		}},
		{What: "ms of an event", Most: 59_999, Takes: func(w *world, n int) bool {
			w.textFrom(ann, "7000", "x")
			sleep(ms(n))
			return len(w.call(200, "GET", "/v1/events", "").Events) == 1
		}},
		{What: "seconds for a phone's other segments", Most: 599, Takes: func(w *world, n int) bool {
			parts, _ := sms.SplitText(strings.Repeat("a", 200), 1)
			w.fromPhone(ann, "7000", parts[0])
			sleep(ms(1000*n + 999))
			return len(w.call(200, "GET", "/v1/events", "").Events) == 0
		}},
	}, noWebhook, func(o *smsc.Options, _ *smsc.Application) {
		o.Applications.KeepStatus, o.Applications.KeepEvents = time.Minute, time.Minute
	})
}

func TestAPageReadsTenThousandRecords(t *testing.T) {
	inWorld(t, func(w *world) {
		w.send(annNumber, "the oldest")
		for n := 2; n <= 10_001; n++ {
			_, err := w.Send(w.Context(), "alerts", "8000", "")
			if w.must(err); n >= 9999 {
				page := w.call(200, "GET", messages+"?to="+annNumber, "")
				w.equal("the page has it, and is the last", []bool{len(page.Messages) == 1, page.Next == ""}, []bool{n <= 10_000, n <= 10_000})
			}
		}
	})
}

func TestBoundsOfWebhooks(t *testing.T) {
	answerAfter := func(w *world, d time.Duration) {
		w.hook.answer.Store(new(func(object) int { time.Sleep(d); return 204 }))
	}
	tryBounds(t, bounds{
		{What: "seconds for a call", Most: 9, Takes: func(w *world, n int) bool {
			answerAfter(w, ms(1000*n+999))
			w.textFrom(ann, "7000", "x")
			sleep(12 * time.Second)
			return w.events("delivered") == 1
		}},
		{What: "messages of one group of phones", Most: 96 / 32, Takes: func(w *world, n int) bool {
			w.hook.answerWith(503)
			return lastOf(n, func(int) bool { return w.fromPhone(ann, "7000", sms.EncodeText("x")) == 0 })
		}},
		{What: "calls at a time", Most: 32, Takes: func(w *world, n int) bool {
			answerAfter(w, time.Second)
			calls := 0
			for phone := 0; phone < 400 && calls < n; phone++ {
				w.fromPhone(fmt.Sprint("msisdn-1555", phone*7919), "7000", sms.EncodeText("x"))
				calls += len(w.hook.take())
			}
			return calls == n
		}},
	}, func(o *smsc.Options, _ *smsc.Application) { o.Applications.MaxEvents = 96 })
}

// grown adds an optional parameter that nobody reads to a PDU, with a value of some length.
func grown(pdu []byte, length int) []byte {
	pdu = append(binary.BigEndian.AppendUint16(append(pdu, 0x14, 0), uint16(length)), make([]byte, length)...)
	binary.BigEndian.PutUint32(pdu, uint32(len(pdu)))
	return pdu
}

// slowStore delays its commits, and gives up with their context.
type slowStore struct {
	store.Batcher
	delay time.Duration
}

func (s slowStore) Apply(ctx context.Context, b *store.Batch) error {
	select {
	case <-time.After(s.delay):
		return s.Batcher.Apply(ctx, b)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (w *world) restartOn(s store.Store) {
	w.options.Store = s
	w.restart()
}

func TestBoundsOfSMPP(t *testing.T) {
	transmitter := func(w *world) *esme { return w.bind(smpp.BindTransmitter) }
	payload := func(n int) smpp.TLV { return tlv(smpp.TagMessagePayload, strings.Repeat("a", n)) }
	tryBounds(t, bounds{
		{What: "binds", Most: 16, Takes: func(w *world, n int) bool {
			return lastOf(n, func(int) bool {
				c := w.connect()
				return c.takes(smpp.StatusBindFailed, c.encode(smpp.BindTransmitter, &smpp.Bind{SystemID: "alerts", Password: "secret"}))
			})
		}},
		{What: "unbound connections of an address", Most: 64, Takes: func(w *world, n int) bool { return lastOf(n, func(int) bool { return !w.connect().isClosed() }) }},
		{What: "seconds to bind", Most: 9, Takes: func(w *world, n int) bool { c := w.connect(); sleep(ms(1000*n + 999)); return !c.isClosed() }},
		{What: "ms of silence before an enquire_link", Most: 59_999, Takes: func(w *world, n int) bool {
			c := transmitter(w)
			sleep(ms(n))
			return len(c.take(smpp.EnquireLink)) == 0
		}},
		{What: "seconds of silence", Most: 89, Takes: func(w *world, n int) bool { c := transmitter(w); sleep(ms(1000*n + 999)); return !c.isClosed() }},
		{What: "octets of a PDU", Most: 68 << 10, Takes: func(w *world, n int) bool {
			c := transmitter(w)
			pdu := grown(c.encode(smpp.SubmitSM, sm("x")), 60_000)
			return c.takes(smpp.StatusInvalidCommandLength, grown(pdu, n-len(pdu)-4))
		}},
		{What: "octets that are read past", Most: 1 << 20, Takes: func(w *world, n int) bool {
			c, pdu := transmitter(w), make([]byte, n)
			binary.BigEndian.PutUint64(pdu, uint64(n)<<32|uint64(smpp.SubmitSM))
			c.takes(smpp.StatusInvalidCommandLength, pdu)
			sleep(2 * time.Second)
			return !c.isClosed()
		}},
		{What: "optional parameters", Most: 128, Takes: func(w *world, n int) bool {
			c := transmitter(w)
			pdu := c.encode(smpp.SubmitSM, sm("x"))
			for range n {
				pdu = grown(pdu, 0)
			}
			return c.takes(smpp.StatusInvalidTLVStream, pdu)
		}},
		{What: "segments", Most: 255, Takes: func(w *world, n int) bool {
			c := transmitter(w)
			return c.takes(smpp.StatusInvalidMessageLength, c.encode(smpp.SubmitSM, sm("", func(m *smpp.Message) { m.Destination.Value = "8000" }), payload(153*n)))
		}},
		{What: "octets that are joined", Most: 128 << 10, Takes: func(w *world, n int) bool {
			c := transmitter(w)
			return lastOf(3, func(i int) bool {
				return c.takes(smpp.StatusSubmitFailed, c.encode(smpp.SubmitSM, sm(""), append(sar("ab", 4, byte(i+1)), payload((n+i)/3))...))
			})
		}},
		{What: "incomplete messages", Most: 16, Takes: func(w *world, n int) bool {
			c := transmitter(w)
			return lastOf(n, func(i int) bool {
				return c.takes(smpp.StatusQueueFull, c.encode(smpp.SubmitSM, sm("x"), sar(fmt.Sprintf("%02d", i), 2, 1)...))
			})
		}},
		{What: "seconds for the other segments", Most: 599, Takes: func(w *world, n int) bool {
			id := transmitter(w).submit(sm("x"), sar("ab", 2, 1)...)
			sleep(ms(1000*n + 999))
			return w.statusOf(id) == "queued"
		}},
		{What: "open requests", Most: 100, Takes: func(w *world, n int) bool {
			w.restartOn(slowStore{store.AsBatcher(w.options.Store), time.Millisecond})
			c := transmitter(w)
			c.write(bytes.Repeat(c.encode(smpp.SubmitSM, sm("x")), n))
			return len(c.take(smpp.SubmitSMResp)) == 0
		}},
		{What: "seconds for a request", Most: 19, Takes: func(w *world, n int) bool {
			w.restartOn(slowStore{store.AsBatcher(w.options.Store), ms(1000*n + 999)})
			c := transmitter(w)
			return lastOf(2, func(int) bool { // the first also reserves IDs
				c.write(c.encode(smpp.SubmitSM, sm("x")))
				sleep(25 * time.Second)
				return c.take(smpp.SubmitSMResp)[0].Status != smpp.StatusSystemError
			})
		}},
		{What: "receipts that wait", Most: 12, Takes: func(w *world, n int) bool {
			c := transmitter(w)
			return lastOf(n, func(int) bool {
				sleep(time.Second)
				return c.takes(smpp.StatusQueueFull, c.encode(smpp.SubmitSM, sm("x", withReceipt)))
			})
		}},
		{What: "unanswered deliver_sm", Most: 10, Takes: func(w *world, n int) bool {
			c := w.bind(smpp.BindReceiver)
			return lastOf(n, func(int) bool { w.textFrom(ann, "7000", "x"); return len(c.take(smpp.DeliverSM)) == 1 })
		}},
		{What: "ms for its answer", Most: 29_999, Takes: func(w *world, n int) bool {
			c := w.bind(smpp.BindReceiver)
			w.textFrom(ann, "7000", "x")
			sleep(ms(n))
			return len(c.take(smpp.DeliverSM)) == 1
		}},
		{What: "ms that output may stay unread", Most: 29_999, Takes: func(w *world, n int) bool {
			c := transmitter(w)
			resume := c.stopReading()
			c.write(c.encode(smpp.EnquireLink, nil))
			sleep(ms(n))
			resume()
			return !c.isClosed()
		}},
	}, noWebhook, func(o *smsc.Options, _ *smsc.Application) { o.Applications.MaxEvents = 12 })
}

// spreadListener gives each connection an address of its own.
type spreadListener struct {
	net.Listener
	accepted int
}

type spreadConn struct {
	net.Conn
	remote net.Addr
}

func (c spreadConn) RemoteAddr() net.Addr { return c.remote }

func (l *spreadListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	l.accepted++
	return spreadConn{conn, &net.TCPAddr{IP: net.IPv4(127, 1, byte(l.accepted>>8), byte(l.accepted))}}, err
}

func TestUnboundConnectionsAreBoundedInAll(t *testing.T) {
	inWorld(t, func(w *world) {
		w.Close()
		w.options.Registerer, w.options.Applications.HTTP, w.options.Applications.SMPP = nil, nil, &spreadListener{Listener: w.network.Listen()}
		centre, err := smsc.New(w.options)
		w.must(err)
		defer centre.Close()
		for n := 1; n <= 1025; n++ {
			w.equal(fmt.Sprint("connection ", n, " is closed"), w.connect().isClosed(), n > 1024)
		}
	})
}
