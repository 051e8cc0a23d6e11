package console

import (
	"context"
	"net/http"
	"strings"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/base/phonenumber"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
)

func (c *Console) mountCentre(server *admin.Server) {
	server.Handle("GET /api/smsc/applications", func(ctx *fasthttp.RequestCtx) {
		admin.WriteJSON(ctx, http.StatusOK, struct {
			Applications []smsc.ApplicationStatus `json:"applications"`
		}{c.Centre.Applications()})
	})
	server.Handle("GET /api/smsc/queue", c.serveQueue)
	server.Handle("POST /api/smsc/queue/{recipient}/retry", c.changeQueue)
	server.Handle("DELETE /api/smsc/queue/{recipient}/{id}", c.changeQueue)
	server.Handle("POST /api/smsc/messages", c.sendMessage)
}

func (c *Console) serveQueue(ctx *fasthttp.RequestCtx) {
	typed := strings.TrimSpace(string(ctx.QueryArgs().Peek("recipient")))
	if recipient, ok := phonenumber.Parse(typed); !ok && typed != "" {
		admin.Fail(ctx, http.StatusBadRequest, "recipient must be a phone number")
	} else if limit, ok := integerQuery(ctx, "limit", defaultPageSize, 1, maxPageSize); ok {
		bounded, cancel := context.WithTimeout(context.Background(), storeTimeout)
		defer cancel()
		page, err := c.Centre.Queue(bounded, recipient.Value, string(ctx.QueryArgs().Peek("cursor")), limit)
		answerFromStore(ctx, err, page)
	}
}

// changeQueue retries a recipient's messages on POST, and cancels one on DELETE.
func (c *Console) changeQueue(ctx *fasthttp.RequestCtx) {
	recipient, ok := phonenumber.Parse(admin.Param(ctx, "recipient"))
	if !ok {
		admin.Fail(ctx, http.StatusBadRequest, "the recipient must be a phone number")
		return
	}
	bounded, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	var err error
	if ctx.IsPost() {
		err = c.Centre.Retry(bounded, recipient.Value)
	} else if err = c.Centre.Cancel(bounded, recipient.Value, admin.Param(ctx, "id")); err == nil {
		c.Log.Info("an operator cancelled a message", zap.String("subscriber", "msisdn-"+recipient.Value))
	}
	if !admin.Failed(ctx, http.StatusServiceUnavailable, err) {
		ctx.SetStatusCode(http.StatusNoContent)
	}
}

func (c *Console) sendMessage(ctx *fasthttp.RequestCtx) {
	var request struct {
		Application string `json:"application"`
		To          string `json:"to"`
		Text        string `json:"text"`
	}
	if !admin.ReadJSON(ctx, &request) {
		return
	}
	bounded, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	id, err := c.Centre.Send(bounded, request.Application, request.To, request.Text)
	if !admin.Failed(ctx, http.StatusServiceUnavailable, err) {
		c.Log.Info("an operator sent a message", zap.String("application", request.Application), zap.String("id", id))
		admin.WriteJSON(ctx, http.StatusAccepted, struct {
			ID string `json:"id"`
		}{id})
	}
}
