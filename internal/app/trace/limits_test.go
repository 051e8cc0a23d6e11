package trace

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy"
)

func activation(body string) *sbi.Message {
	return &sbi.Message{Method: "PUT", Path: sbi.OpActivate.Path(supi), Body: []byte(body)}
}

func TestTheOldestHopsAreDroppedAndCounted(t *testing.T) {
	b := tracing(only(supi))
	for n := 1; n <= 1001; n++ {
		if b.offer(activation("")); n < 999 {
			continue
		}
		if got, dropped := b.Snapshot(0), max(0, n-1000); len(got.Events) != n-dropped || got.Dropped != dropped || got.Events[0].Number != dropped+1 {
			t.Errorf("of %d hops, %d are kept from number %d, and %d dropped", n, len(got.Events), got.Events[0].Number, got.Dropped)
		}
	}
	for after, want := range map[int]int{1: 1000, 998: 3, 1 << 20: 0} {
		if got := len(b.Snapshot(after).Events); got != want {
			t.Errorf("%d hops after number %d, want %d", got, after, want)
		}
	}
}

func TestLearnedIDsAreBounded(t *testing.T) {
	b := tracing(only(supi))
	for size := 255; size <= 257; size++ {
		id := strings.Repeat("x", size)
		if b.offer(activation(`{"gpsi":"` + id + `"}`)); slices.Contains(b.Snapshot(0).Subscribers, id) != (size <= 256) {
			t.Errorf("an ID of %d bytes: tracing %q", size, b.Snapshot(0).Subscribers)
		}
	}
	for n := 4; n <= 17; n++ {
		if b.offer(activation(fmt.Sprintf(`{"gpsi":"msisdn-%d"}`, n))); len(b.Snapshot(0).Subscribers) != min(n, 16) {
			t.Errorf("after %d IDs: tracing %q", n, b.Snapshot(0).Subscribers)
		}
	}
}

func TestPartiesBeyondTheLimitShareALane(t *testing.T) {
	b, req := tracing(only(supi)), activation("")
	for parties := 3; parties <= 13; parties++ { // the consumer and the proxy are the first two
		b.offer(req, proxy.Event{Kind: proxy.Sent, Message: req, Peer: smsf(parties)})
		got := b.Snapshot(0)
		if lane := got.Lanes[got.Events[len(got.Events)-1].To]; len(got.Lanes) != min(parties, 12) || (lane == "others") != (parties > 11) {
			t.Errorf("party %d is in the lane %s of %q", parties, lane, got.Lanes)
		}
	}
}

func TestHeadersOfAHopAreCut(t *testing.T) {
	for over := -1; over <= 1; over++ {
		b, req, text := tracing(only(supi)), activation(""), strings.Repeat("x", 256+over)
		req.Header = slices.Repeat(sbi.Header{{Name: text, Value: text}}, 32+over)
		if b.offer(req); over > 0 {
			text = text[:256] + "..."
		}
		if got := b.Snapshot(0).Events[0].Headers; len(got) != min(32+over, 32) || got[0].Name != text || got[0].Value != text {
			t.Errorf("%+d: %d headers, the first %v", over, len(got), got[0])
		}
	}
}

func TestOnlyTheStartOfALargeBodyIsRead(t *testing.T) {
	const limit = 64 << 10
	for size := limit - 1; size <= limit+1; size++ {
		b := tracing(only(supi))
		named := &sbi.Message{Path: "/x", Body: []byte(strings.Repeat(" ", size-len(supi)-2) + `"` + supi + `"`)}
		if b.offer(named) != (size <= limit) {
			t.Errorf("an ID that ends at byte %d: wanted = %v", size, size > limit)
		}
		req := uplinkSMS(supi)
		req.Body = append(req.Body, strings.Repeat(" ", size-len(req.Body))...)
		b.offer(req)
		if events := b.Snapshot(0).Events; (events[len(events)-1].Payload != nil) != (size <= limit) {
			t.Errorf("a body of %d bytes: decoded = %v", size, size > limit)
		}
	}
}

func TestOnlyTheStartOfAPacketIsShown(t *testing.T) {
	for size := 127; size <= 129; size++ {
		b := tracing(Request{Subscribers: []string{supi}, ShowText: true})
		b.offer(withPart(sbi.OpDeliverUplink.Path(supi), `{"data":{"contentId":"p"}}`, sbi.MediaOctetStream, make([]byte, size)))
		fields := b.Snapshot(0).Events[0].Payload.Layers[0].Fields
		if shown := len(strings.Fields(fields[len(fields)-1].Value)); shown != min(size, 128) {
			t.Errorf("%d bytes of %d are shown", shown, size)
		}
	}
}
