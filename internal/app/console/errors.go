package console

import (
	"net/http"
	"slices"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/app/logging"
)

type errorKind struct {
	Status    int    `json:"status"`
	Cause     string `json:"cause,omitempty"`
	API       string `json:"api"`
	Operation string `json:"operation"`
	Instance  string `json:"instance,omitempty"`
	// Own is set where the proxy made the error, rather than relayed it.
	Own bool `json:"own"`
}

type recentError struct {
	errorKind
	Detail string    `json:"detail,omitempty"`
	Count  int       `json:"count"`
	Last   time.Time `json:"last"`
}

// serveErrors lists each kind of recent error once, newest first.
func (c *Console) serveErrors(ctx *fasthttp.RequestCtx) {
	recent := []recentError{}
	for _, f := range c.Proxy.RecentFailures() {
		if !c.Subscribers {
			f.Cause, f.Detail = logging.MaskText(f.Cause), logging.MaskText(f.Detail)
		}
		if f.Instance == "none" {
			f.Instance = ""
		}
		kind := errorKind{f.Status, f.Cause, f.API, f.Operation, f.Instance, f.Own}
		if i := slices.IndexFunc(recent, func(e recentError) bool { return e.errorKind == kind }); i >= 0 {
			recent[i].Count += f.Count
		} else {
			recent = append(recent, recentError{kind, f.Detail, f.Count, f.Last})
		}
	}
	admin.WriteJSON(ctx, http.StatusOK, struct {
		Errors []recentError `json:"errors"`
	}{recent})
}
