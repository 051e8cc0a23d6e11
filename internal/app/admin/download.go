package admin

import (
	"bufio"
	"cmp"
	"io"
	"net"
	"time"

	"github.com/valyala/fasthttp"
)

// Download answers with a file that write produces in a goroutine of its own. An error
// breaks the connection, so that no part passes for the whole.
func Download(ctx *fasthttp.RequestCtx, name, mediaType string, write func(io.Writer) error) {
	ctx.SetContentType(mediaType)
	ctx.Response.Header.Set(fasthttp.HeaderContentDisposition, `attachment; filename="`+name+`"`)
	body, pipe := io.Pipe()
	ctx.SetBodyStream(downloadBody{body, ctx.Conn()}, -1)
	go func() {
		out := bufio.NewWriterSize(pipe, 32<<10)
		pipe.CloseWithError(cmp.Or(write(out), out.Flush()))
	}()
}

// downloadBody gives each piece the write timeout anew, so that a large file can cross a slow link.
type downloadBody struct {
	io.ReadCloser
	conn net.Conn
}

func (b downloadBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	_ = b.conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // a closed connection fails the next write
	return n, err
}
