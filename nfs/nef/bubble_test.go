package nef_test

import (
	"context"
	"net"
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
)

// bubble is a world in which real time costs nothing and a test can wait until
// the NEF has no more to do. Its connections are pipes, and its SMF is a script.
type bubble struct {
	*world
	core *nftest.Peers
}

const toSMF, statusNotify = "/deliver", "/status"

func inBubble(t *testing.T, test func(bubble), adjust ...func(*nef.Options)) {
	new(fasthttp.ResponseHeader).Header() // starts a goroutine that never ends, so not in the bubble
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { time.Sleep(time.Minute) }) // fasthttp's cleaners end after a sleep
		network, core := new(nftest.Network), new(nftest.Peers)
		core.Answer("", nftest.JSON(204, ""))
		w := &world{T: t, listen: network.Listen, client: &http.Client{Transport: &http.Transport{
			DialContext: func(ctx context.Context, _, address string) (net.Conn, error) { return network.Dial(ctx, address) },
		}}}
		w.options.Outgoing, w.options.Dial = core, network.Dial
		w.populate(adjust)
		test(bubble{w, core})
	})
}

// around tries a limit just under, at and just over its value, each time with a new NEF.
func around(t *testing.T, limit int, test func(b bubble, n int, within bool), adjust ...func(*nef.Options)) {
	for n := limit - 1; n <= limit+1; n++ {
		t.Run(strconv.Itoa(n), func(t *testing.T) {
			inBubble(t, func(b bubble) { test(b, n, n <= limit) }, adjust...)
		})
	}
}

// aroundTime is around for a time, which has run out at its value.
func aroundTime(t *testing.T, limit time.Duration, test func(b bubble, d time.Duration, within bool)) {
	around(t, int(limit.Milliseconds()), func(b bubble, ms int, _ bool) {
		d := time.Duration(ms) * time.Millisecond
		test(b, d, d < limit)
	})
}

// pick returns what holds within a limit, or what holds beyond it.
func pick[T any](within bool, inside, beyond T) T {
	if within {
		return inside
	}
	return beyond
}

// either checks for a success within a limit, and for a refusal beyond it.
func (w *world) either(resp *sbi.Message, within bool, success, refusal int, text string) {
	w.Helper()
	w.expect(resp, pick(within, success, refusal), pick(within, "", text))
}

// poll lets the NEF find and do what is due. Its clock moves a quarter of a second.
func (b bubble) poll() {
	b.clock.Advance(250 * time.Millisecond)
	idle()
}

// idle waits until the NEF has no more to do, which includes its pauses after a conflict.
func idle() { wait(100 * time.Millisecond) }

// wait lets real time pass, which is what calls and connections go by.
func wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// meanwhile runs a request until it has to wait.
func meanwhile(request func() *sbi.Message) chan *sbi.Message {
	answer := make(chan *sbi.Message, 1)
	go func() { answer <- request() }()
	synctest.Wait()
	return answer
}

// configure also waits for the work that follows the answer, which a jump of the clock would cut into.
func (b bubble) configure(attributes string) string {
	b.Helper()
	defer synctest.Wait()
	return b.world.configure(attributes)
}
