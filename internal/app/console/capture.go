package console

import (
	"io"
	"net/http"
	"time"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/app/capture"
	"github.com/sbiproxy/sbiproxy/internal/app/trace"
)

func (c *Console) mountCapture(server *admin.Server) {
	server.Handle("GET /api/trace/pcapng", func(ctx *fasthttp.RequestCtx) {
		c.download(ctx, c.Recorder.Traced(), "trace", `the file holds the messages' content, so it needs a trace that was started with "showText": true`)
	})
	server.Handle("GET /api/capture/pcapng", func(ctx *fasthttp.RequestCtx) {
		c.download(ctx, c.Recorder.Captured(), "capture", "there is no capture; start one with POST /api/capture")
	})
	server.Handle("POST /api/capture", c.startCapture)
	server.Handle("GET /api/capture", c.serveCapture)
	server.Handle("POST /api/capture/stop", func(ctx *fasthttp.RequestCtx) {
		c.Recorder.StopCapture(false)
		c.serveCapture(ctx)
	})
	server.Handle("DELETE /api/capture", func(ctx *fasthttp.RequestCtx) {
		c.Recorder.StopCapture(true)
		ctx.SetStatusCode(http.StatusNoContent)
	})
}

type captureRequest struct {
	Seconds   int  `json:"seconds"`
	Megabytes int  `json:"megabytes"`
	ShowText  bool `json:"showText"`
}

func (c *Console) startCapture(ctx *fasthttp.RequestCtx) {
	const maxSeconds, maxMegabytes = int(trace.MaxCaptureDuration / time.Second), trace.MaxCaptureBytes >> 20
	request := captureRequest{Seconds: 60, Megabytes: 16}
	switch {
	case !admin.ReadJSON(ctx, &request):
	case !request.ShowText:
		admin.Fail(ctx, http.StatusBadRequest, `a capture holds the content of every subscriber's messages; agree to that with "showText": true`)
	case request.Seconds < 1 || request.Seconds > maxSeconds:
		admin.Fail(ctx, http.StatusBadRequest, "seconds must be from 1 to %d", maxSeconds)
	case request.Megabytes < 1 || request.Megabytes > maxMegabytes:
		admin.Fail(ctx, http.StatusBadRequest, "megabytes must be from 1 to %d", maxMegabytes)
	default:
		c.Recorder.StartCapture(time.Duration(request.Seconds)*time.Second, request.Megabytes<<20)
		c.Log.Info("an operator started a capture of all traffic", zap.Int("seconds", request.Seconds), zap.Int("megabytes", request.Megabytes))
		c.serveCapture(ctx)
	}
}

func (c *Console) serveCapture(ctx *fasthttp.RequestCtx) {
	admin.WriteJSON(ctx, http.StatusOK, c.Recorder.CaptureStatus())
}

// download sends what a buffer holds so far, or the refusal where there is none.
func (c *Console) download(ctx *fasthttp.RequestCtx, buffer *capture.Buffer, name, refusal string) {
	if buffer == nil {
		admin.Fail(ctx, http.StatusConflict, "%s", refusal)
		return
	}
	messages := buffer.Messages()
	c.Log.Info("an operator downloads a "+name, zap.Int("messages", len(messages)))
	admin.Download(ctx, "sbiproxy-"+name+".pcapng", "application/x-pcapng", func(w io.Writer) error {
		err := capture.Write(w, messages)
		if err != nil {
			c.Log.Warn("the download of a "+name+" was cut short", zap.Error(err))
		}
		return err
	})
}
