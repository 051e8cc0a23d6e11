package bench

import (
	"bytes"
	"encoding/json"
	"io"
	standard "mime/multipart"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

func BenchmarkInspect(b *testing.B) {
	for _, w := range workloads {
		op, contentType, body := sbi.Classify("POST", w.path(1)).Op, w.header().Get(sbi.HeaderContentType), []byte(w.body)
		runCodec(b, w.name, func() error {
			if _, problem := model.Inspect(op, contentType, body, 0); problem != nil {
				return problem
			}
			return nil
		})
	}
}

func BenchmarkMultipart(b *testing.B) {
	contentType, body := smsWorkload.header().Get(sbi.HeaderContentType), []byte(smsWorkload.body)
	var related multipart.Related
	parse := func() error { return related.Parse(contentType, body) }
	if err := parse(); err != nil {
		b.Fatal(err)
	}
	root, payload := related.Root().Body, multipart.Binary{ContentType: sbi.MediaSMS, ContentID: "sms", Data: related.Parts()[1].Body}
	runCodec(b, "read", parse)
	runCodec(b, "read-by-mime", func() error {
		r := standard.NewReader(bytes.NewReader(body), workloadBoundary)
		for range 2 {
			part, err := r.NextRawPart()
			if err == nil {
				_, err = io.Copy(io.Discard, part)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	runCodec(b, "write", func() error {
		multipart.Write(root, payload)
		return nil
	})
}

func BenchmarkDecodeJSON(b *testing.B) {
	const plmn = `"plmnId":{"mcc":"001","mnc":"01"}`
	text := []byte(`{"supi":"imsi-001010000000001","gpsi":"msisdn-15550100001","amfId":"5a7c1f0e-0000-4000-8000-000000000001",` +
		`"accessType":"3GPP_ACCESS","guamis":[{` + plmn + `,"amfId":"cafe00"}],"ueLocation":{"nrLocation":{"tai":{` + plmn +
		`,"tac":"000001"},"ncgi":{` + plmn + `,"nrCellId":"000000010"}}}}`)
	runCodec(b, "checked", func() error {
		if problem := model.Decode(text, new(model.UeSmsContextData)); problem != nil {
			return problem
		}
		return nil
	})
	runCodec(b, "unchecked-by-encoding-json", func() error { return json.Unmarshal(text, new(model.UeSmsContextData)) })
}

func runCodec(b *testing.B, name string, once func() error) {
	b.Run(name, func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if err := once(); err != nil {
				b.Fatal(err)
			}
		}
	})
}
