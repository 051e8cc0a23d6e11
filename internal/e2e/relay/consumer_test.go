package relay

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// route is one way from the consumers, through the node, to a kind of producer.
type route struct {
	name string
	// header and value select the producer, and path is followed by "?id=".
	header, value, path string
	// producers are those that may process its requests.
	producers []string
	// echoes is set where the answer is the request's body, which only a POST may have.
	echoes bool
	served atomic.Int64
}

// consumer is net/http's client, over HTTP/2 or HTTP/1.1.
type consumer struct {
	*http.Transport
	node   string
	ledger *ledger
}

func newConsumer(node string, l *ledger, http2 bool) *consumer {
	protocols := new(http.Protocols)
	protocols.SetHTTP1(!http2)
	protocols.SetUnencryptedHTTP2(http2)
	return &consumer{&http.Transport{Protocols: protocols, MaxIdleConnsPerHost: 64, DisableCompression: true}, node, l}
}

const largestBody = 1_000_000

func drawSize(random *rand.Rand) int {
	switch n := random.IntN(100); {
	case n == 0:
		return largestBody
	case n < 3:
		return random.IntN(largestBody)
	case n < 12:
		return 120_000
	}
	return random.IntN(2000)
}

func drawCall(r *route, random *rand.Rand) *call {
	c := &call{route: r, method: http.MethodPost, size: drawSize(random), answerSize: drawSize(random), wantStatus: http.StatusOK}
	if r.echoes {
		c.size = max(c.size, 1)
		c.answerSize = c.size
	} else if random.IntN(5) == 0 {
		c.method = http.MethodPut
	}
	return c
}

// readInPieces reads a body 4 KiB at a time, which makes net/http send many small WINDOW_UPDATEs.
func readInPieces(r io.Reader) ([]byte, error) {
	body := bytes.NewBuffer([]byte{})
	_, err := io.CopyBuffer(struct{ io.Writer }{body}, struct{ io.Reader }{r}, make([]byte, 4096))
	return body.Bytes(), err
}

// send makes a call and enters it in the ledger. It reports whether it was served.
func (from *consumer) send(c *call) bool {
	from.ledger.begin(c)
	defer from.ledger.end(c)
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	uri := fmt.Sprintf("%s%s?id=%d", from.node, c.route.path, c.id)
	req, _ := http.NewRequestWithContext(ctx, c.method, uri, bytes.NewReader(payload(c.id, c.size, false))) // the URI is well-formed
	req.Header.Set(c.route.header, c.route.value)
	req.Header.Set("content-type", sbi.MediaOctetStream)
	var body []byte
	resp, err := from.RoundTrip(req)
	if err == nil {
		body, err = readInPieces(resp.Body)
		resp.Body.Close()
	}
	if err != nil {
		c.detail = err.Error()
		return false
	}
	if c.status = resp.StatusCode; c.status != c.wantStatus {
		c.detail = string(body[:min(len(body), 300)])
		c.saidUnprocessed = strings.HasPrefix(resp.Header.Get("server"), "SCP-") && !strings.Contains(resp.Header.Get(sbi.HeaderResponseInfo), "no-retry=true")
		return false
	}
	c.wrongAnswer = !bytes.Equal(body, payload(c.id, c.answerSize, !c.route.echoes))
	c.route.served.Add(1)
	return true
}

// load sends one request after another until ctx ends.
func (from *consumer) load(ctx context.Context, r *route, random *rand.Rand) {
	for ctx.Err() == nil {
		pause := time.Duration(random.IntN(8000)) * time.Microsecond
		if !from.send(drawCall(r, random)) {
			pause += 20 * time.Millisecond
		}
		time.Sleep(pause)
	}
}
