package console

import (
	"context"
	"encoding/json"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/app/trace"
	"github.com/sbiproxy/sbiproxy/internal/base/phonenumber"
)

const (
	defaultTraceSeconds = 600
	maxTraceSeconds     = int(trace.MaxDuration / time.Second)
)

type traceRequest struct {
	// Subscriber is one ID, or several with commas between.
	Subscriber string `json:"subscriber"`
	Seconds    int    `json:"seconds"`
	ShowText   bool   `json:"showText"`
}

func (c *Console) startTrace(ctx *fasthttp.RequestCtx) {
	request := traceRequest{Seconds: defaultTraceSeconds}
	if !admin.ReadJSON(ctx, &request) {
		return
	}
	switch ids := readIDs(request.Subscriber); {
	case len(ids) > trace.MaxSubscribers:
		admin.Fail(ctx, http.StatusBadRequest, "a trace follows at most %d IDs", trace.MaxSubscribers)
	case slices.ContainsFunc(ids, func(id string) bool { return !trace.IsID(id) }):
		admin.Fail(ctx, http.StatusBadRequest, "subscriber must be a SUPI or a GPSI, such as imsi-001010000000001 or msisdn-15550100001")
	case request.Seconds < 1 || request.Seconds > maxTraceSeconds:
		admin.Fail(ctx, http.StatusBadRequest, "seconds must be from 1 to %d", maxTraceSeconds)
	default:
		c.Recorder.Start(trace.Request{Subscribers: c.withStoredIDs(ids), Duration: time.Duration(request.Seconds) * time.Second, ShowText: request.ShowText})
		c.Log.Info("an operator started a trace", zap.String("subscriber", ids[0]), zap.Int("seconds", request.Seconds), zap.Bool("showText", request.ShowText))
		admin.WriteJSON(ctx, http.StatusOK, c.Recorder.Snapshot(0))
	}
}

// readIDs also takes IDs as people type them: a phone number with "+", bare
// digits that may be either kind, and a prefix in upper case.
func readIDs(text string) []string {
	var ids []string
	for id := range strings.SplitSeq(text, ",") {
		id = strings.TrimSpace(id)
		number, _ := phonenumber.Parse(id)
		digits := number.Value
		isNumber := len(digits) >= trace.MinIDLength && len(digits) <= 15 && !strings.ContainsAny(digits, "*#")
		switch kind, rest, _ := strings.Cut(id, "-"); {
		case isNumber && number.Type == sms.NumberInternational:
			ids = append(ids, "msisdn-"+digits)
		case isNumber:
			ids = append(ids, "imsi-"+digits, "msisdn-"+digits)
		case slices.Contains([]string{"imsi", "msisdn", "nai", "extid"}, strings.ToLower(kind)) && rest != "":
			ids = append(ids, strings.ToLower(kind)+"-"+rest)
		default:
			ids = append(ids, id)
		}
	}
	return ids
}

// storedID finds an ID at any depth of a context, as package json writes it.
var storedID = regexp.MustCompile(`"(?:(?:supi|gpsi|identity|smContextId|pduSessionRef)":"|dlNiddEndPoint":"[^"]*/pdu-sessions/)([^"\\/]+)"`)

// withStoredIDs adds the other IDs that the embedded NFs' contexts give for a
// subscriber. The trace learns the rest from the messages.
func (c *Console) withStoredIDs(ids []string) []string {
	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	for i := 0; i < min(len(ids), trace.MaxSubscribers); i++ {
		for _, nf := range c.NFs {
			for _, collection := range nf.Collections() {
				found, err := nf.Lookup(ctx, collection, ids[i])
				if err != nil {
					continue
				}
				document, _ := json.Marshal(found.Value) // nfs.Context promises that it marshals
				for _, match := range storedID.FindAllStringSubmatch(string(document), -1) {
					if !slices.Contains(ids, match[1]) {
						ids = append(ids, match[1])
					}
				}
			}
		}
	}
	return ids
}

func (c *Console) serveTrace(ctx *fasthttp.RequestCtx) {
	if after, ok := integerQuery(ctx, "after", 0, 0, math.MaxInt32); ok {
		admin.WriteJSON(ctx, http.StatusOK, c.Recorder.Snapshot(after))
	}
}

func (c *Console) serveLadder(ctx *fasthttp.RequestCtx) {
	ctx.SuccessString("text/plain; charset=utf-8", c.Recorder.Snapshot(0).Ladder())
}

func (c *Console) stopTrace(ctx *fasthttp.RequestCtx) {
	c.Recorder.Stop()
	ctx.SetStatusCode(http.StatusNoContent)
}
