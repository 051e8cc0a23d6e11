package dropin

import (
	"bytes"
	"compress/gzip"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

func zipped(op *sbi.Operation, json string, size int) *sbi.Message {
	var body bytes.Buffer
	w := gzip.NewWriter(&body)
	_, _ = w.Write([]byte(json + strings.Repeat(" ", size-len(json))))
	_ = w.Close()
	req := withJSON(operation(op, "content-encoding", "gzip"), body.String())
	if op.Body == sbi.BodyJSONPatch {
		req.Header.Set("content-type", sbi.MediaJSONPatch)
	} else if op.Body != sbi.BodyJSON {
		req.Header.Set("content-type", sbi.MediaMultipart+"; boundary=b")
	}
	return req
}

func TestEmbeddedNFsInflateGzipUpToTheBodyLimit(t *testing.T) {
	const limit = 64 << 10
	sets, _ := everyNF("embedded: true")
	node := start(t, "inspect: enforce\nlimits: {body: %d}\n%s", limit, sets)
	context := `{"supi":"imsi-001010000000001","amfId":"` + id(9) + `","accessType":"3GPP_ACCESS"}`
	expect(t, node, zipped(sbi.OpActivate, context, limit), "201")
	for _, op := range sbi.Operations() {
		if op.Body == sbi.BodyNone {
			continue
		}
		req := zipped(op, context, limit+1)
		expect(t, node, req, "413")
		req.Header.Set("content-encoding", "br")
		expectHeader(t, expect(t, node, req, "415"), "accept-encoding", "gzip")
	}
}
