package smsc_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func statuses(pdus []smpp.PDU) (all []smpp.Status) {
	for _, p := range pdus {
		all = append(all, p.Status)
	}
	return all
}

func TestEachBindFromEachVersion(t *testing.T) {
	inWorld(t, func(w *world) {
		for _, version := range []uint8{0, 0x33, smpp.Version34, smpp.Version50} {
			for _, command := range []smpp.Command{smpp.BindTransmitter, smpp.BindReceiver, smpp.BindTransceiver} {
				c, bind := w.connect(), &smpp.Bind{SystemID: "alerts", Password: "secret", Version: version}
				c.expect(smpp.StatusInvalidBindStatus, smpp.SubmitSM, sm("early"))
				_, told := c.expect(smpp.StatusOK, command, bind).TLV(smpp.TagSCInterfaceVersion)
				w.equal("sc_interface_version", told, version >= smpp.Version34)
				c.expect(smpp.StatusAlreadyBound, command, bind)
				c.expect(smpp.StatusOK, smpp.EnquireLink, nil)
				if command == smpp.BindReceiver {
					c.expect(smpp.StatusInvalidBindStatus, smpp.SubmitSM, sm("x"))
				} else if id := c.submit(sm("x", func(m *smpp.Message) { m.RegisteredDelivery = uint8(command) & 1 })); command == smpp.BindTransceiver {
					sleep(time.Second)
					receipt := c.accept()[0]
					w.equal("a short ID and no TLVs", []bool{len(id) <= 8, len(receipt.TLVs) == 0}, []bool{!told, !told})
					w.equal("the receipt", contents([]smpp.PDU{receipt})[0][:len(id)+4], "id:"+id+" ")
				}
				c.expect(smpp.StatusOK, smpp.Unbind, nil)
				sleep(time.Second)
				w.equal("closed", c.isClosed(), true)
			}
		}
	})
}

func TestPasswordsCanBeTriedOnceASecondOnAllConnectionsTogether(t *testing.T) {
	inWorld(t, func(w *world) {
		var clients []*esme
		for range 20 {
			c := w.connect()
			c.write(c.encode(smpp.BindTransceiver, &smpp.Bind{SystemID: "alerts", Password: "wrong"}))
			clients = append(clients, c)
		}
		w.connect().expect(smpp.StatusOK, smpp.BindTransceiver, &smpp.Bind{SystemID: "other", Password: "secret2"})
		answers := map[smpp.Status]int{}
		collect := func(d time.Duration) {
			sleep(d)
			for _, c := range clients {
				for _, p := range c.take(smpp.BindTransceiverResp) {
					answers[p.Status]++
				}
			}
		}
		collect(3500 * time.Millisecond)
		w.equal("the answers after 3.5 s", answers, map[smpp.Status]int{smpp.StatusInvalidPassword: 3})
		collect(10 * time.Second)
		w.equal("all of them", answers, map[smpp.Status]int{smpp.StatusInvalidPassword: 11, smpp.StatusBindFailed: 9})
		w.equal("one is open", slices.ContainsFunc(clients, func(c *esme) bool { return !c.isClosed() }), false)
		w.bind(smpp.BindTransceiver)
	})
}

func TestAnApplicationWithNoPasswordCannotBind(t *testing.T) {
	inWorld(t, func(w *world) {
		for _, id := range []string{"alerts", "nobody", ""} {
			c := w.connect()
			c.write(c.encode(smpp.BindTransmitter, &smpp.Bind{SystemID: id}))
			sleep(time.Second)
			w.equal(id, statuses(c.take(smpp.BindTransmitterResp)), "[ESME_RINVSYSID]")
		}
	}, func(_ *smsc.Options, a *smsc.Application) { a.Password = "" })
}

func TestBindsAndUnboundConnectionsAreBounded(t *testing.T) {
	inWorld(t, func(w *world) {
		first, _ := w.bind(smpp.BindTransmitter), w.bind(smpp.BindReceiver)
		w.connect().expect(smpp.StatusBindFailed, smpp.BindTransceiver, &smpp.Bind{SystemID: "alerts", Password: "secret"})
		first.expect(smpp.StatusOK, smpp.Unbind, nil)
		bound := w.bind(smpp.BindTransceiver)

		var last *esme
		for range 64 {
			last = w.connect()
		}
		w.equal("the 64th and the 65th are closed", []bool{last.isClosed(), w.connect().isClosed()}, "[false true]")
		sleep(9 * time.Second)
		last.expect(smpp.StatusOK, smpp.EnquireLink, nil)
		sleep(2 * time.Second)
		w.equal("after 10 s, the unbound and the bound are closed", []bool{last.isClosed(), bound.isClosed(), w.connect().isClosed()}, "[true false false]")
	}, func(o *smsc.Options, _ *smsc.Application) { o.Applications.MaxBinds = 2 })
}

func TestASilentBindIsAskedAndThenClosed(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransmitter)
		sleep(time.Minute)
		c.answer(smpp.StatusOK, c.take(smpp.EnquireLink)[0])
		sleep(89 * time.Second)
		w.equal("asked again, and closed", []any{len(c.take(smpp.EnquireLink)), c.isClosed()}, "[1 false]")
		sleep(2 * time.Second)
		w.equal("closed", c.isClosed(), true)
	})
}

func TestTheConnectionGoesOnAfterABadPDU(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransceiver)
		raw := func(length int, command smpp.Command, body []byte) string {
			b, _ := binary.Append(nil, binary.BigEndian, []uint32{uint32(length), uint32(command), 0, 99})
			c.write(append(b, body...))
			got := c.take(smpp.GenericNack, smpp.SubmitSMResp, smpp.DeliverSMResp)
			if len(got) == 0 {
				return "nothing"
			}
			return fmt.Sprint(got[0].Command, got[0].Status, got[0].Sequence)
		}
		good := c.encode(smpp.SubmitSM, sm("hello"))[16:]
		for _, test := range []struct {
			command smpp.Command
			body    []byte
			want    string
		}{
			{0x21, good, "generic_nack ESME_RINVCMDID 99"},
			{0x80000099, nil, "generic_nack ESME_RINVCMDID 99"},
			{smpp.SubmitSM, good[:10], "generic_nack ESME_RINVCMDLEN 99"},
			{smpp.SubmitSM, good[:len(good)-1], "submit_sm_resp ESME_RINVMSGLEN 99"},
			{smpp.SubmitSM, append(slices.Clip(good), 0x04, 0x24, 0, 9), "submit_sm_resp ESME_RINVOPTPARSTREAM 99"},
			{smpp.SubmitSM, make([]byte, 68<<10-15), "generic_nack ESME_RINVCMDLEN 99"},
			{smpp.DeliverSM, good, "deliver_sm_resp ESME_RINVCMDID 99"},
			{smpp.GenericNack, nil, "nothing"},
			{smpp.DeliverSMResp, []byte("unended"), "nothing"},
			{smpp.SubmitSM, append(slices.Clip(good), 0x14, 0, 0, 1, 7), "submit_sm_resp ESME_ROK 99"},
		} {
			w.equal(fmt.Sprintf("%v with %.20x", test.command, test.body), raw(16+len(test.body), test.command, test.body), test.want)
		}
		for _, length := range []int{15, 1<<20 + 1} {
			w.equal("a length that cannot be", raw(length, smpp.SubmitSM, nil), "generic_nack ESME_RINVCMDLEN 99")
			sleep(time.Second)
			w.equal("closed", c.isClosed(), true)
			c = w.bind(smpp.BindTransmitter)
		}
		for _, octet := range c.encode(smpp.SubmitSM, sm("one octet at a time")) {
			c.write([]byte{octet})
		}
		w.equal("the texts", textsOf(w.delivered(ann)), "[hello one octet at a time]")
	})
}

// gatedStore holds its commits while its gate is set, or fails them.
type gatedStore struct {
	store.Batcher
	gate    atomic.Pointer[chan struct{}]
	waiting atomic.Int32
	down    atomic.Bool
}

func (s *gatedStore) install(o *smsc.Options, _ *smsc.Application) {
	s.Batcher, o.Store = store.AsBatcher(o.Store), s
}

func (s *gatedStore) hold() (open func()) {
	gate := make(chan struct{})
	s.gate.Store(&gate)
	return func() {
		s.gate.Store(nil)
		close(gate)
	}
}

func (s *gatedStore) Apply(ctx context.Context, b *store.Batch) error {
	if gate := s.gate.Load(); gate != nil {
		s.waiting.Add(1)
		<-*gate
	}
	if s.down.Load() {
		return store.ErrUnavailable
	}
	return s.Batcher.Apply(ctx, b)
}

func TestAResponseWaitsForTheCommitAndTheWindowIsBounded(t *testing.T) {
	disk := new(gatedStore)
	inWorld(t, func(w *world) {
		c := w.bind(smpp.BindTransmitter)
		c.submit(sm("0"))
		open := disk.hold()
		for i := 1; i <= 6; i++ {
			m := sm(strconv.Itoa(i))
			if i == 3 {
				forBen(m)
			}
			c.write(c.encode(smpp.SubmitSM, m))
		}
		c.expect(smpp.StatusOK, smpp.EnquireLink, nil)
		w.equal("before the commit", statuses(c.take(smpp.SubmitSMResp)), "[ESME_RTHROTTLED]")
		w.equal("the commits that are open together, one for each phone", disk.waiting.Load(), 2)
		open()
		w.equal("after it", statuses(c.take(smpp.SubmitSMResp)), make([]smpp.Status, 5))
		w.equal("Ann's texts", textsOf(w.delivered(ann)), "[0 1 2 4 5]")
		disk.down.Store(true)
		c.expect(smpp.StatusSystemError, smpp.SubmitSM, sm("not stored"))
	}, disk.install, func(o *smsc.Options, _ *smsc.Application) { o.Applications.Window = 5 })
}

func TestAReceiptNeverOvertakesItsResponse(t *testing.T) {
	for name, receiverNode := range map[string]func(*world) *world{"on another bind": func(w *world) *world { return w }, "on another node": (*world).anotherNode} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				slow, quick, receiver := w.bind(smpp.BindTransmitter), w.bind(smpp.BindTransmitter), receiverNode(w).bind(smpp.BindReceiver)
				resume := slow.stopReading()
				slow.write(slow.encode(smpp.SubmitSM, sm("held", withReceipt)))
				sleep(time.Millisecond) // the receiver has that receipt in a batch of its own
				id := quick.submit(sm("not held", withReceipt, forBen))
				sleep(700 * time.Millisecond)
				w.equal("the receipts while a response is unread", receipts(receiver.accept()), []string{id + " DELIVRD"})
				sleep(10 * time.Second)
				w.equal("its text, and the later receipts", []any{textsOf(w.delivered(ann)), len(receiver.accept())}, "[[held] 0]")
				resume()
				id = slow.take(smpp.SubmitSMResp)[0].Body.(*smpp.MessageResult).MessageID
				sleep(6 * time.Second)
				w.equal("the receipts once it is read", receipts(receiver.accept()), []string{id + " DELIVRD"})
			}, sharedStore)
		})
	}
}

func TestAReceiptOutlivesTheNodeThatTookItsMessage(t *testing.T) {
	inWorld(t, func(w *world) {
		other := w.anotherNode()
		id := w.bind(smpp.BindTransmitter).submit(sm("x", withReceipt))
		w.Close()
		c := other.bind(smpp.BindReceiver)
		sleep(40 * time.Second)
		w.equal("the receipts", receipts(c.accept()), []string{id + " DELIVRD"})
	}, sharedStore)
}

func TestDeliveriesWaitAndComeAgainUntilTheyAreAnswered(t *testing.T) {
	inWorld(t, func(w *world) {
		w.textFrom(ann, "7000", "one")
		w.restart()
		again := func(c *esme, after time.Duration) []smpp.PDU {
			t.Helper()
			sleep(after)
			got := c.take(smpp.DeliverSM)
			w.equal("what came", contents(got), "[one]")
			return got
		}
		c := w.bind(smpp.BindReceiver)
		again(c, 0)
		c.conn.Close()
		c = w.bind(smpp.BindTransceiver)
		c.answer(smpp.StatusReceiverTemporaryError, again(c, 0)...)
		again(c, 2*time.Second)
		c.answer(smpp.StatusOK, again(c, 30*time.Second)...)

		w.textFrom(ann, "7000", "two")
		c.answer(smpp.StatusReceiverPermanentError, c.take(smpp.DeliverSM)...)
		sleep(55 * time.Second)
		w.equal("what came later, and the counts", []any{len(c.accept()), w.events("delivered"), w.events("refused")}, "[0 1 1]")
	}, noWebhook)
}

func TestAClientThatStopsReadingHoldsUpNobody(t *testing.T) {
	inWorld(t, func(w *world) {
		for i := range 30 {
			w.textFrom(ann, "7000", fmt.Sprintf("%02d", i))
		}
		stuck := w.bind(smpp.BindTransceiver)
		w.equal("its window", len(stuck.take(smpp.DeliverSM)), 10)
		stuck.stopReading()
		flood, written := bytes.Repeat(stuck.encode(smpp.EnquireLink, nil), 100_000), make(chan int, 1)
		go func() {
			n, _ := stuck.conn.Write(flood)
			written <- n
		}()
		good := w.bind(smpp.BindTransceiver)
		good.submit(sm("served"))
		sleep(1100 * time.Millisecond)
		got := contents(good.accept())
		w.equal("what the other bind gets at once", len(got), 20)
		sleep(31 * time.Second)
		got = append(got, contents(good.accept())...)
		slices.Sort(got)
		w.equal("and in the end", []int{len(got), len(slices.Compact(got))}, "[30 30]")
		if n := <-written; n > 200<<10 {
			t.Errorf("%d octets were read from it", n)
		}
	}, noWebhook)
}

func TestMessagesGoToAReceivingBindOnAnyNodeAndElseToTheWebhook(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.anotherNode().bind(smpp.BindReceiver)
		sleep(20 * time.Second)
		w.textFrom(ann, "7000", "bound")
		sent := w.send(annNumber, "by HTTP")
		sleep(time.Second)
		w.equal("at the bind, and at the webhook", []any{contents(c.accept()), ids(w.hook.take())}, []any{"[bound]", []string{sent.ID}})
		c.expect(smpp.StatusOK, smpp.Unbind, nil)
		sleep(10 * time.Second)
		w.textFrom(ann, "7000", "unbound")
		w.equal("at the webhook", texts(w.hook.take()), "[unbound]")
	}, sharedStore)
}

func TestMessagesThatTheLastBindLeavesBehindGoToTheWebhook(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.anotherNode().bind(smpp.BindReceiver)
		w.textFrom(ann, "7000", "unanswered")
		sleep(20 * time.Second)
		w.equal("at the bind, and at the webhook", []any{contents(c.take(smpp.DeliverSM)), len(w.hook.take())}, "[[unanswered] 0]")
		c.conn.Close()
		w.textFrom(ben, "7000", "just after")
		sleep(20 * time.Second)
		w.equal("at the webhook", slices.Sorted(slices.Values(texts(w.hook.take()))), "[just after unanswered]")
		c = w.bind(smpp.BindReceiver)
		sleep(40 * time.Second)
		w.equal("at the next bind", len(c.accept()), 0)
	}, sharedStore)
}

func TestADrainAnswersWhatIsOpenAndThenUnbinds(t *testing.T) {
	disk := new(gatedStore)
	inWorld(t, func(w *world) {
		c, unbound := w.bind(smpp.BindTransceiver), w.connect()
		c.submit(sm("first"))
		w.textFrom(ann, "7000", "reply")
		reply, open := c.take(smpp.DeliverSM), disk.hold()
		c.write(c.encode(smpp.SubmitSM, sm("open")))
		start, drained := time.Now(), make(chan error)
		c.expect(smpp.StatusOK, smpp.EnquireLink, nil)
		go func() { drained <- w.Drain(w.Context(), false) }()
		w.equal("the unbound connection is closed", unbound.isClosed(), true)
		c.expect(smpp.StatusThrottled, smpp.SubmitSM, sm("late"))
		open()
		w.equal("the response, and no unbind yet", statuses(c.take(smpp.SubmitSMResp, smpp.Unbind)), "[ESME_ROK]")
		c.answer(smpp.StatusOK, reply...)
		c.answer(smpp.StatusOK, c.take(smpp.Unbind)[0])
		w.must(<-drained)
		w.equal("closed, with no wait", []any{c.isClosed(), time.Since(start) < 100*time.Millisecond}, "[true true]")
		w.restart()
		c = w.bind(smpp.BindReceiver)
		sleep(40 * time.Second)
		w.equal("what comes again", len(c.accept()), 0)
	}, disk.install, noWebhook)
}
