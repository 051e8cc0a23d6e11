package smsc_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
)

const (
	messages = "/v1/messages"
	hello    = `{"from":"7000","to":"` + annNumber + `","text":"hello"}`
)

func TestATextInAnyScriptArrivesWithOneIDAndOneStatus(t *testing.T) {
	inWorld(t, func(w *world) {
		var want []string
		for text, segments := range map[string]int{
			"": 1, "@£€ [x]": 1, strings.Repeat("a", 160): 1, strings.Repeat("a", 161): 2, strings.Repeat("€", 81): 2,
			"Привет, 世界": 1, strings.Repeat("😀", 100): 4, strings.Repeat("a", 153*255): 255,
		} {
			sent := w.send(annNumber, text)
			w.equal("the answer", []any{sent.Status, sent.Segments, sent.From, sent.header.Get("Location")}, []any{"queued", segments, "7000", messages + "/" + sent.ID})
			want = append(want, text)
			w.equal("the status", w.statusOf(sent.ID), "delivered")
			w.equal("the events", each(w.hook.take(), func(e object) any { return []any{e.Type, e.ID, e.Status} }), [][]any{{"status", sent.ID, "delivered"}})
		}
		w.equal("the phone's texts", textsOf(w.delivered(ann)), want)
	})
}

func TestBinaryFlashAndPortedMessages(t *testing.T) {
	inWorld(t, func(w *world) {
		w.send("(555) 010\u20110001", "now", `"flash":true`, `"from":"Bank"`)
		w.send(annNumber, "é😀", `"flash":true`, `"from":"15550107000"`)
		data := bytes.Repeat([]byte{0, 0xff}, 100)
		w.call(202, "POST", messages, `{"to":"`+annNumber+`","destinationPort":2948,"sourcePort":9200,"data":"`+base64.StdEncoding.EncodeToString(data)+`"}`)
		var got []any
		var joined []byte
		for _, d := range w.delivered(ann) {
			destination, source, ported := d.UserData.Ports()
			if got = append(got, d.Originator, d.UserData.Coding, destination, source); ported {
				joined = append(joined, d.UserData.Data...)
			}
		}
		w.equal("senders, codings and ports", got, "[Bank 16 0 0 +15550107000 24 0 0 7000 4 2948 9200 7000 4 2948 9200]")
		w.equal("the data", joined, data)
	})
}

func TestPriorityIsCappedAtTheApplicationsLimit(t *testing.T) {
	inWorld(t, func(w *world) {
		got := []int{w.send(annNumber, "a").Priority, w.send(annNumber, "b", `"priority":10`).Priority, w.send(annNumber, "c", `"priority":0`).Priority}
		w.equal("the answers", got, []int{24, 10, 8})
		for i, call := range w.smsf.Calls("/send-mt-sms") {
			w.equal("the priority at the SMSF", call.Header.Priority(), got[i])
		}
	})
}

func TestAMessageWaitsForItsTimeAndExpires(t *testing.T) {
	inWorld(t, func(w *world) {
		at := `"sendAt":"` + time.Now().Add(time.Minute).In(time.FixedZone("", 3600)).Format(time.RFC3339) + `"`
		w.switchOff(ben)
		later, lost := w.send(annNumber, "later", at), w.send(benNumber, "lost", at, `"validity":30`)
		w.equal("the validity", lost.ValidUntil.Sub(lost.SendAt), 30*time.Second)
		sleep(59 * time.Second)
		w.equal("before its time", []any{w.statusOf(later.ID), len(w.delivered(ann))}, "[queued 0]")
		sleep(2 * time.Second)
		w.equal("after it", []any{w.statusOf(later.ID), w.statusOf(lost.ID)}, "[delivered queued]")
		sleep(30 * time.Second)
		w.equal("the events", each(w.hook.take(), func(e object) any { return e.Status }), "[delivered expired]")
	})
}

func TestAFailureHasItsReason(t *testing.T) {
	inWorld(t, func(w *world) {
		w.smsf.Answer("/send-mt-sms", nftest.Report("04 00 01 6f 41 03 00d500"))
		if got := w.call(200, "GET", messages+"/"+w.send(annNumber, "x").ID, ""); got.Status != "failed" || got.Reason == "" {
			t.Errorf("got %s", got.raw)
		}
	})
}

func TestCancelling(t *testing.T) {
	inWorld(t, func(w *world) {
		w.switchOff(ann)
		first, second := w.send(annNumber, "first"), w.send(annNumber, "second")
		w.as("other-token").call(404, "DELETE", messages+"/"+first.ID, "")
		for range 2 {
			w.equal("the status", w.call(200, "DELETE", messages+"/"+first.ID, "").Status, "cancelled")
		}
		w.equal("the event", ids(w.hook.take()), []string{first.ID})
		before := w.switchOn(ann)
		w.equal("the phone's texts", textsOf(w.delivered(ann)[before:]), "[second]")
		w.equal("too late", w.call(409, "DELETE", messages+"/"+second.ID, "").Cause, "ALREADY_FINAL")
		w.smsf.Stall(ann)
		w.equal("on its way", w.call(409, "DELETE", messages+"/"+w.send(annNumber, "third").ID, "").Cause, "SENDING")
	})
}

func TestListingIsNewestFirstAndOnlyOnesOwn(t *testing.T) {
	inWorld(t, func(w *world) {
		w.switchOff(ben)
		var all []string
		for i := range 5 {
			all = slices.Insert(all, 0, w.send([]string{annNumber, benNumber}[i%2], "x").ID)
		}
		theirs := w.as("other-token").send(annNumber, "y")
		w.call(404, "GET", messages+"/"+theirs.ID, "")
		var listed []string
		for page := (object{}); len(listed) == 0 || page.Next != ""; listed = append(listed, ids(page.Messages)...) {
			page = w.call(200, "GET", messages+strings.TrimSuffix("?limit=2&cursor="+page.Next, "&cursor="), "")
		}
		w.equal("the pages", listed, all)
		w.equal("those that wait", ids(w.call(200, "GET", messages+"?status=queued", "").Messages), []string{all[1], all[3]})
		w.equal("those for Ann", ids(w.call(200, "GET", messages+"?to="+annNumber, "").Messages), []string{all[0], all[2], all[4]})
	})
}

func TestAnIdempotencyKeySendsOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		got := make([]string, 8)
		var posts sync.WaitGroup
		for i := range got {
			posts.Go(func() { got[i] = w.post(hello, "Idempotency-Key", "k") })
		}
		posts.Wait()
		w.restart()
		again := w.call(202, "POST", messages, strings.ReplaceAll(hello, ",", ", "), "Idempotency-Key", `"k"`)
		w.equal("the IDs", slices.Compact(got), []string{again.ID})
		w.equal("the repeat's status, and the phone's texts", []any{again.Status, textsOf(w.delivered(ann))}, "[delivered [hello]]")
		w.call(422, "POST", messages, strings.Replace(hello, "hello", "bye", 1), "Idempotency-Key", "k")
		w.as("other-token").call(202, "POST", messages, strings.Replace(hello, "7000", "8000", 1), "Idempotency-Key", "k")

		sleep(time.Minute)
		w.call(404, "GET", messages+"/"+again.ID, "")
		if w.call(202, "POST", messages, hello, "Idempotency-Key", "k").ID == again.ID {
			t.Error("the key outlasts keepStatus, or an ID is used again after a restart")
		}
	}, func(o *smsc.Options, _ *smsc.Application) { o.Applications.KeepStatus = time.Minute })
}

func TestBadRequestsAreRefusedAndSendNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		to := `{"to":"` + annNumber + `",`
		for body, want := range map[string]string{
			``: "a JSON object", `[]`: "a JSON object", `{`: "cannot be read", hello + "x": "follows", to + "\"text\":\"\xff\"}": "UTF-8",
			`{"text":"x"}`: "/to", `{"to":15550100001,"text":"x"}`: "/to", `{"to":"Bob","text":"x"}`: "/to", `{"to":"+","text":"x"}`: "/to",
			to + `"text":null}`: "/text", to + `"txet":"x"}`: "txet", to + `"text":"` + strings.Repeat("a", 153*255+1) + `"}`: "255 segments",
			to + `"text":"x","data":""}`: "/data", to + `"data":"?"}`: "/data", to + `"text":"x","sourcePort":1}`: "/sourcePort",
			to + `"text":"x","destinationPort":65536}`: "/destinationPort", to + `"text":"x","priority":32}`: "/priority",
			to + `"text":"x","validity":0}`: "/validity", to + `"text":"x","validity":-1}`: "/validity",
			to + `"text":"x","sendAt":"tomorrow"}`: "/sendAt", to + `"text":"x","sendAt":"2099-01-01T00:00:00Z"}`: "a year ahead",
		} {
			if got := w.call(400, "POST", messages, body); !strings.Contains(got.raw, want) {
				t.Errorf("%.80s: got %s, want %s", body, got.raw, want)
			}
		}
		for _, from := range []string{"8000", "Shop", "A name that is too long"} {
			w.equal("the cause", w.call(403, "POST", messages, strings.Replace(hello, "7000", from, 1)).Cause, "SENDER_NOT_ALLOWED")
		}
		w.equal("the cause", w.call(404, "POST", messages, `{"to":"+15559999999","text":"x"}`).Cause, "UNKNOWN_NUMBER")
		for _, path := range []string{messages + "?limit=0", messages + "?status=lost", messages + "?cursor=x", messages + "?to=x", "/v1/events?wait=61", "/v1/events?type=receipt"} {
			w.equal(path, w.call(400, "GET", path, "").Cause, sbi.CauseInvalidQueryParam)
		}
		for _, id := range []string{"0", "x", "-1", "+1", "99999999999", "1/2"} {
			w.call(404, "GET", messages+"/"+id, "")
		}
		for _, body := range []string{`{}`, `{"acks":["x"]}`, `{"acks":["receipt.AA"]}`} {
			w.call(400, "POST", "/v1/events/ack", body)
		}
		w.equal("Allow", w.call(405, "PUT", messages, hello).header.Get("Allow"), "POST, GET")
		w.equal("what was sent and listed", []int{len(w.delivered(ann)), len(w.call(200, "GET", messages, "").Messages)}, []int{0, 0})
	})
}

func TestCredentials(t *testing.T) {
	inWorld(t, func(w *world) {
		basic := func(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }
		for _, authorization := range []string{"", "Bearer", "Bearer wrong", "Bearer secret", "alerts-token", basic("other:alerts-token"), basic("other:")} {
			w.call(401, "POST", messages, hello, "Authorization", authorization)
		}
		w.call(202, "POST", messages, hello, "Authorization", basic("alerts:alerts-token"))
		file, err := os.ReadFile("internal/httpapi/openapi.yaml")
		w.must(err)
		w.equal("the OpenAPI file, which needs none", w.as("").call(200, "GET", "/v1/openapi.yaml", "").raw, string(file))
	}, func(o *smsc.Options, _ *smsc.Application) { o.Applications.Accounts[1].Token = "" })
}

func TestWithNoApplicationsOnlyThisMachinesProgramsMaySend(t *testing.T) {
	inWorld(t, func(w *world) {
		w.equal("the default sender", w.as("").send(annNumber, "x").From, "sbiproxy")
		w.call(202, "POST", messages, hello)
		w.call(403, "POST", messages, hello, "Host", "example.net")
		w.call(403, "POST", messages, hello, "Origin", "http://example.net")
	}, func(o *smsc.Options, _ *smsc.Application) { o.Applications.Accounts = nil })
}

func TestAnApplicationIsHeldToItsRate(t *testing.T) {
	inWorld(t, func(w *world) {
		for range 2 {
			w.send(annNumber, "a")
			w.send(annNumber, "b")
			over := w.call(429, "POST", messages, hello)
			w.equal("the refusal", []any{over.Cause, over.header.Get("Retry-After")}, "[RATE_LIMIT_EXCEEDED 1]")
			w.as("other-token").send(annNumber, "c")
			sleep(time.Second)
		}
	}, func(_ *smsc.Options, a *smsc.Application) { a.Rate = 2 })
}

func TestAFullQueueAsksForALaterTry(t *testing.T) {
	inWorld(t, func(w *world) {
		w.switchOff(ann)
		w.send(annNumber, "a")
		w.equal("the cause", w.call(429, "POST", messages, hello, "Idempotency-Key", "k").Cause, "RECIPIENT_QUEUE_FULL")
		w.switchOn(ann)
		w.call(202, "POST", messages, hello, "Idempotency-Key", "k")
	}, func(o *smsc.Options, _ *smsc.Application) { o.MaxPerRecipient = 1 })
}

func acks(events []object) string {
	return fmt.Sprintf(`{"acks":["%s"]}`, strings.Join(each(events, func(e object) string { return e.Ack }), `","`))
}

func TestPolledEventsComeAgainUntilTheyAreAcknowledged(t *testing.T) {
	inWorld(t, func(w *world) {
		poll := func(query string) []object { return w.call(200, "GET", "/v1/events"+query, "").Events }
		sent := w.send(annNumber, "question")
		w.send(annNumber, "silent", `"notify":false`)
		w.textFrom(ann, "7000", "yes")
		w.textFrom(ann, "7000", "no")
		w.equal("another's events", w.as("other-token").call(200, "GET", "/v1/events", "").raw, "{\"events\":[]}\n")
		first := poll("?limit=1")
		rest := poll("")
		w.equal("the events", []any{texts(first), texts(rest), rest[1].ID, len(poll(""))}, []any{"[yes]", []string{"no", ""}, sent.ID, 0})
		w.as("other-token").call(204, "POST", "/v1/events/ack", acks(first))
		for range 2 {
			w.call(204, "POST", "/v1/events/ack", acks(rest))
		}
		w.restart()
		sleep(30 * time.Second)
		w.equal("the one that comes again", ids(poll("")), ids(first))
	}, noWebhook)
}

func TestAPollWaitsForAnEvent(t *testing.T) {
	inWorld(t, func(w *world) {
		start := time.Now()
		w.equal("with none", []any{len(w.call(200, "GET", "/v1/events?wait=20", "").Events), time.Since(start)}, "[0 20s]")
		time.AfterFunc(5*time.Second, func() { w.post(`{"to":"7000","text":"from an application"}`) })
		got := w.call(200, "GET", "/v1/events?wait=60&type=message", "").Events
		w.equal("with one", []any{texts(got), time.Since(start)}, "[[from an application] 25s]")
		time.AfterFunc(time.Second, func() {
			w.must(w.Drain(w.Context(), false))
			w.Close()
		})
		w.equal("at a stop", []any{len(w.call(200, "GET", "/v1/events?wait=60&type=message", "").Events), time.Since(start)}, "[0 26s]")
	}, noWebhook)
}

func TestAnApplicationThatNeverPollsCanGoOnSending(t *testing.T) {
	inWorld(t, func(w *world) {
		for range 4 {
			w.equal("the status", w.statusOf(w.send(annNumber, "x").ID), "delivered")
			sleep(time.Second)
		}
		w.equal("the events that were dropped", w.events("dropped"), 2)
		w.textFrom(ann, "7000", "1")
		w.textFrom(ann, "7000", "2")
		w.equal("a third message", w.fromPhone(ann, "7000", sms.EncodeText("3")), sms.RPCongestion)
		sleep(time.Minute)
		w.equal("the events that expired", w.events("expired"), 4)
	}, noWebhook, func(o *smsc.Options, _ *smsc.Application) {
		o.Applications.MaxEvents, o.Applications.KeepEvents = 2, time.Minute
	})
}

func TestOneApplicationTextsAnother(t *testing.T) {
	inWorld(t, func(w *world) {
		other, long := w.as("other-token"), strings.Repeat("long ", 50)
		now, later := other.send("7000", long), other.send("7000", "later", `"sendAt":"2000-01-01T00:00:10Z"`)
		w.equal("the statuses", []any{other.statusOf(now.ID), other.statusOf(later.ID)}, "[delivered queued]")
		sleep(11 * time.Second)
		got := w.hook.take()
		w.equal("the messages", []any{got[0].From, ids(got), texts(got)}, []any{"8000", []string{now.ID, later.ID}, []string{long, "later"}})
		w.equal("the sender's events", ids(other.call(200, "GET", "/v1/events", "").Events), ids(got))
	})
}
