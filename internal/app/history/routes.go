package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
)

const (
	defaultLimit = 100
	maxLimit     = 1000
	queryTimeout = 25 * time.Second
	// maxQueries may run at once, since one can read the whole history.
	maxQueries = 4
)

// Mount adds the history's routes to an admin port.
func (h *History) Mount(server *admin.Server) {
	slots := make(chan struct{}, maxQueries)
	server.Handle("GET /api/history", func(ctx *fasthttp.RequestCtx) { h.serve(ctx, slots) })
	server.Handle("GET /api/history/outcomes", func(ctx *fasthttp.RequestCtx) {
		admin.WriteJSON(ctx, http.StatusOK, struct {
			Outcomes []string `json:"outcomes"`
		}{outcomes()})
	})
}

func (h *History) serve(ctx *fasthttp.RequestCtx, slots chan struct{}) {
	if h.options.Store == nil {
		admin.Fail(ctx, http.StatusNotFound, "this node keeps no history; set history.enabled")
		return
	}
	r, err := readRequest(ctx.QueryArgs(), h.options.Clock.Now())
	if err != nil {
		admin.Fail(ctx, http.StatusBadRequest, "%v", err)
		return
	}
	limited, cancel := context.WithTimeout(context.Background(), queryTimeout)
	defer cancel()
	select {
	case slots <- struct{}{}:
	case <-limited.Done():
		admin.Fail(ctx, http.StatusTooManyRequests, "%d searches of the history are running already", maxQueries)
		return
	}
	var page Page
	if r.format == "json" {
		page, err = h.Find(limited, r.Query, cmp.Or(r.limit, defaultLimit))
	} else if _, _, err = h.transfers.total(limited); err == nil {
		h.download(ctx, r, func() { <-slots })
		return
	}
	if <-slots; err != nil {
		admin.Fail(ctx, http.StatusServiceUnavailable, "the history cannot be read: %v", err)
		return
	}
	admin.WriteJSON(ctx, http.StatusOK, page)
}

func (h *History) download(ctx *fasthttp.RequestCtx, r request, done func()) {
	write, mediaType := h.writeJSONLines, "application/jsonl"
	if r.format == "csv" {
		write, mediaType = h.writeCSV, "text/csv; charset=utf-8"
	}
	admin.Download(ctx, "sbiproxy-history."+r.format, mediaType, func(w io.Writer) error {
		defer done()
		return write(context.Background(), r.Query, cmp.Or(r.limit, math.MaxInt), w)
	})
}

type request struct {
	Query
	format string
	limit  int
}

// readRequest refuses a parameter that it does not know, which would otherwise select everything.
func readRequest(args *fasthttp.Args, now time.Time) (r request, err error) {
	r.format = "json"
	var cursor int64
	for key, raw := range args.All() {
		name, value := string(key), strings.TrimSpace(string(raw))
		if value == "" {
			continue
		}
		switch name {
		case "subscriber", "number":
			if r.Subscriber != "" {
				return r, errors.New("give one subscriber or number")
			}
			r.Subscriber = value
		case "id":
			r.ID = value
		case "nf":
			r.NF = value
		case "direction":
			r.Direction = value
		case "outcome":
			r.Outcome, err = oneOf(value, outcomes()...)
		case "format":
			r.format, err = oneOf(value, "json", "jsonl", "csv")
		case "failed":
			value, err = oneOf(value, "true", "false")
			r.OnlyFailed = value == "true"
		case "since":
			r.Since, err = readTime(value, now)
		case "until":
			r.Until, err = readTime(value, now)
		case "limit":
			if r.limit, err = strconv.Atoi(value); err != nil || r.limit < 1 {
				err = errors.New("must be a whole number above 0")
			}
		case "cursor":
			if cursor, err = strconv.ParseInt(value, 10, 64); err != nil {
				err = errors.New("must be the next of an earlier answer")
			}
		default:
			err = errors.New("is not one of subscriber, number, id, outcome, failed, nf, direction, since, until, limit, cursor and format")
		}
		if err != nil {
			return r, fmt.Errorf("%.40q %w", name, err)
		}
	}
	if r.format == "json" && r.limit > maxLimit {
		return r, fmt.Errorf("a page has at most %d entries; follow next, or use format=jsonl", maxLimit)
	}
	if cursor != 0 {
		r.Until = time.Unix(0, cursor)
	}
	return r, nil
}

func oneOf(value string, choices ...string) (string, error) {
	if value = strings.ToLower(value); !slices.Contains(choices, value) {
		return "", fmt.Errorf("must be one of %s", strings.Join(choices, ", "))
	}
	return value, nil
}

// readTime takes a space for the "+" of an offset that was not escaped.
func readTime(value string, now time.Time) (time.Time, error) {
	if ago, err := time.ParseDuration(value); err == nil {
		return now.Add(-ago.Abs()), nil
	}
	if number, inDays := strings.CutSuffix(value, "d"); inDays {
		if days, err := strconv.ParseUint(number, 10, 16); err == nil {
			return now.AddDate(0, 0, -int(days)), nil
		}
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if t, err := time.Parse(layout, strings.Replace(value, " ", "+", 1)); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errors.New("must be a time such as 2026-03-01T14:00:00Z, a date, or how long ago, such as 90m or 2d")
}
