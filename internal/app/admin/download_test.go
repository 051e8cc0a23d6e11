package admin

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"
)

func TestFailedDownloadDoesNotPassForWhole(t *testing.T) {
	f := start(t, Options{}, false)
	f.Handle("GET /api/file/{end}", func(ctx *fasthttp.RequestCtx) {
		fails := Param(ctx, "end") == "failure"
		Download(ctx, "a.txt", "text/plain", func(w io.Writer) error {
			if _, err := w.Write(make([]byte, 1<<20)); err != nil || !fails {
				return err
			}
			return errors.New("the store failed")
		})
	})
	for _, end := range []string{"success", "failure"} {
		resp, err := http.Get("http://" + f.host + "/api/file/" + end)
		if err != nil {
			t.Fatal(err)
		}
		n, err := io.Copy(io.Discard, resp.Body)
		if resp.Body.Close(); (err == nil && n == 1<<20) != (end == "success") {
			t.Errorf("%s: %d bytes, %v", end, n, err)
		}
	}
}

func TestEachPieceOfADownloadRenewsTheDeadline(t *testing.T) {
	server, client := net.Pipe()
	defer server.Close()
	go func() { _, _ = io.Copy(io.Discard, client) }()
	if err := server.SetWriteDeadline(time.Unix(1, 0)); err != nil {
		t.Fatal(err)
	}
	if _, err := io.Copy(server, downloadBody{io.NopCloser(strings.NewReader("piece")), server}); err != nil {
		t.Error(err)
	}
}
