package smsc_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
)

func TestAWebhookIsSigned(t *testing.T) {
	for secret, key := range map[string]string{"": "alerts-token", "plain": "plain", "whsec_a2V5": "key"} {
		t.Run(key, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.textFrom(ann, "5550107000", "STOP")
				e := w.hook.take()[0]
				w.equal("the event", []any{e.Type, e.From, e.To, e.Text}, []any{"message", annNumber, "+15550107000", "STOP"})
				mac := hmac.New(sha256.New, []byte(key))
				fmt.Fprintf(mac, "%s.%d.%s", e.header.Get("webhook-id"), time.Now().Unix(), e.raw)
				w.equal("the time", e.header.Get("webhook-timestamp"), time.Now().Unix())
				w.equal("the signature", e.header.Get("webhook-signature"), "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
			}, func(_ *smsc.Options, a *smsc.Application) { a.WebhookSecret = secret })
		})
	}
}

func TestSegmentsAreJoinedInAnyOrderAndAcrossARestart(t *testing.T) {
	inWorld(t, func(w *world) {
		text := strings.Repeat("Привет 😀", 20)
		parts, err := sms.SplitText(text, 300)
		w.must(err)
		for _, i := range []int{2, 0, 2} {
			w.fromPhone(ann, "7000", parts[i])
		}
		w.fromPhone(ben, "7000", parts[1])
		w.restart()
		w.equal("the events so far", len(w.hook.take()), 0)
		w.fromPhone(ann, "7000", parts[1])
		w.equal("Ann's", texts(w.hook.take()), []string{text})
		sleep(10*time.Minute + time.Second)
		w.equal("Ben's", each(w.hook.take(), func(e object) any { return []any{e.From, e.Incomplete, e.Text} }), [][]any{{benNumber, true, sms.JoinText(parts[1:2])}})
	})
}

func TestAReferenceThatIsUsedAgainLosesNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		old, _ := sms.SplitText(strings.Repeat("a", 200), 7)
		parts, _ := sms.SplitText(strings.Repeat("b", 200), 7)
		for _, part := range append(old[:1], parts...) {
			w.fromPhone(ann, "7000", part)
		}
		w.equal("the events", texts(w.hook.take()), []string{strings.Repeat("a", 153), strings.Repeat("b", 200)})
	})
}

func TestAPhoneMayHave16IncompleteMessages(t *testing.T) {
	inWorld(t, func(w *world) {
		for reference := range uint16(17) {
			parts, _ := sms.SplitText(strings.Repeat("a", 200), reference)
			w.equal("refused", w.fromPhone(ann, "7000", parts[0]) != 0, reference == 16)
		}
	})
}

func TestBinaryDataFromAPhone(t *testing.T) {
	inWorld(t, func(w *world) {
		w.fromPhone(ann, "7000", sms.UserData{Coding: sms.CodingEightBit, Header: []sms.Element{sms.PortsElement(16001, 16002)}, Data: []byte{0, 0xff}})
		e := w.hook.take()[0]
		w.equal("the event", []any{e.Data, e.DestinationPort, e.SourcePort, strings.Contains(e.raw, `"text"`)}, "[[0 255] 16001 16002 false]")
	})
}

func TestAWebhookIsRetriedInOrderAcrossARestart(t *testing.T) {
	inWorld(t, func(w *world) {
		w.hook.answerWith(503)
		for _, text := range []string{"1", "2", "3"} {
			w.textFrom(ann, "7000", text)
		}
		sleep(3 * time.Minute)
		failed := w.hook.take()
		keys := slices.Compact(each(failed, func(e object) string { return e.header.Get("webhook-id") }))
		if len(failed) < 5 || len(failed) > 20 || len(keys) != 1 {
			t.Errorf("%d attempts were made, under the IDs %v", len(failed), keys)
		}
		w.restart()
		w.hook.answerWith(200)
		sleep(2 * time.Minute)
		w.equal("the messages", texts(w.hook.take()), "[1 2 3]")
	})
}

func TestAMessageThatTheApplicationCannotTakeIsKeptAndBlocksNoOther(t *testing.T) {
	for _, status := range []int{400, 422, 500} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.hook.answer.Store(new(func(e object) int { return map[string]int{"bad": status, "fine": 204}[e.Text] }))
				w.textFrom(ann, "7000", "bad")
				w.textFrom(ann, "7000", "fine")
				sleep(40 * time.Second)
				w.equal("the calls", texts(w.hook.take()), "[bad bad bad bad bad fine]")
				w.hook.answerWith(204)
				sleep(2 * time.Minute)
				w.equal("the later calls", texts(w.hook.take()), "[bad]")
			})
		})
	}
}

func TestAStatusThatTheApplicationRefusesIsDropped(t *testing.T) {
	inWorld(t, func(w *world) {
		w.hook.answerWith(422)
		id := w.send(annNumber, "x").ID
		sleep(2 * time.Minute)
		w.equal("the calls, the refusals and the status", []any{len(w.hook.take()), w.events("refused"), w.statusOf(id)}, "[1 1 delivered]")
	})
}

func TestADeadWebhookStopsOrdinarySendingBeforeAStatusIsLost(t *testing.T) {
	inWorld(t, func(w *world) {
		w.hook.answerWith(503)
		first := w.send(annNumber, "first")
		sleep(time.Second)
		w.equal("the cause", w.call(429, "POST", messages, hello).Cause, "EVENT_BACKLOG_FULL")
		w.send(annNumber, "needs no event", `"notify":false`)
		urgent := w.send(annNumber, "MPS", `"priority":1`)
		w.hook.take()
		w.hook.answerWith(204)
		sleep(time.Minute)
		w.equal("the events", ids(w.hook.take()), []string{first.ID, urgent.ID})
		w.send(annNumber, "again")
	}, func(o *smsc.Options, a *smsc.Application) { o.Applications.MaxEvents, a.HighestPriority = 1, 0 })
}

func TestEventsWaitForAPollOnceTheWebhookIsRemoved(t *testing.T) {
	inWorld(t, func(w *world) {
		w.hook.answerWith(404)
		w.textFrom(ann, "7000", "kept")
		w.options.Applications.Accounts[0].Webhook = ""
		w.restart()
		w.equal("the events", texts(w.call(200, "GET", "/v1/events?wait=10", "").Events), "[kept]")
	})
}
