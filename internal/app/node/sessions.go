package node

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
	"github.com/sbiproxy/sbiproxy/nfs/smf"
)

// sessionAPI stands where Nsmf_PDUSession would. Its calls do not take the
// request's context, which fasthttp ends at shutdown: the SMF bounds them.
type sessionAPI struct {
	smf    *smf.SMF
	reader model.Reader
}

const sessionsPath = "/api/smf/sessions"

func (a sessionAPI) register(server *admin.Server) {
	server.Handle("POST "+sessionsPath, a.open)
	server.Handle("GET "+sessionsPath+"/{ref}", a.get)
	server.Handle("PATCH "+sessionsPath+"/{ref}", a.update)
	server.Handle("DELETE "+sessionsPath+"/{ref}", a.release)
	server.Handle("POST "+sessionsPath+"/{ref}/uplink", a.uplink)
}

// refusesBody reads the request's JSON into v, and answers if it cannot.
func (a sessionAPI) refusesBody(ctx *fasthttp.RequestCtx, v any) bool {
	problem := a.reader.Decode(ctx.PostBody(), v)
	if problem != nil {
		admin.WriteProblem(ctx, problem)
	}
	return problem != nil
}

// inherited returns a request's priority and tracing context.
func inherited(ctx *fasthttp.RequestCtx) (header sbi.Header) {
	for name, value := range ctx.Request.Header.All() {
		header.Inherit(sbi.Header{{Name: strings.ToLower(string(name)), Value: string(value)}})
	}
	return header
}

func (a sessionAPI) open(ctx *fasthttp.RequestCtx) {
	var request smf.OpenRequest
	var given struct {
		Snssai *model.Snssai `json:"snssai"`
	}
	if a.refusesBody(ctx, &request) || a.refusesBody(ctx, &given) {
		return
	}
	if given.Snssai != nil && *given.Snssai == (model.Snssai{}) {
		// The zero value would stand for the default. This SD means none (TS 23.003 28.4.2).
		request.Snssai.Sd = "FFFFFF"
	}
	if session, err := a.smf.Open(context.Background(), request, inherited(ctx)); !admin.Failed(ctx, http.StatusInternalServerError, err) {
		ctx.Response.Header.Set(sbi.HeaderLocation, sessionsPath+"/"+url.PathEscape(session.Ref))
		admin.WriteJSON(ctx, http.StatusCreated, session)
	}
}

func (a sessionAPI) get(ctx *fasthttp.RequestCtx) {
	if session, err := a.smf.Session(context.Background(), admin.Param(ctx, "ref")); !admin.Failed(ctx, http.StatusInternalServerError, err) {
		admin.WriteJSON(ctx, http.StatusOK, session)
	}
}

func (a sessionAPI) update(ctx *fasthttp.RequestCtx) {
	var request struct {
		SmContextConfig *model.SmContextConfiguration `json:"smContextConfig"`
	}
	if a.refusesBody(ctx, &request) {
		return
	}
	if err := a.smf.Update(context.Background(), admin.Param(ctx, "ref"), request.SmContextConfig, inherited(ctx)); !admin.Failed(ctx, http.StatusInternalServerError, err) {
		ctx.SetStatusCode(http.StatusNoContent)
	}
}

func (a sessionAPI) uplink(ctx *fasthttp.RequestCtx) {
	if err := a.smf.Uplink(context.Background(), admin.Param(ctx, "ref"), ctx.PostBody(), inherited(ctx)); !admin.Failed(ctx, http.StatusInternalServerError, err) {
		ctx.SetStatusCode(http.StatusNoContent)
	}
}

func (a sessionAPI) release(ctx *fasthttp.RequestCtx) {
	switch session, err := a.smf.Release(context.Background(), admin.Param(ctx, "ref"), inherited(ctx)); {
	case admin.Failed(ctx, http.StatusInternalServerError, err):
	case session.State == smf.Releasing:
		admin.WriteJSON(ctx, http.StatusAccepted, session)
	default:
		admin.WriteJSON(ctx, http.StatusOK, session)
	}
}

// serveRelease answers 202, since the SMF is told afterwards.
func serveRelease(f *nef.NEF) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		if err := f.Release(context.Background(), admin.Param(ctx, "id")); !admin.Failed(ctx, http.StatusInternalServerError, err) {
			ctx.SetStatusCode(http.StatusAccepted)
		}
	}
}
