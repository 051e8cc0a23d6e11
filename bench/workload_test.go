package bench

import (
	"fmt"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// workload is one kind of request, and the answer that a producer gives.
type workload struct {
	name, nfType   string
	prefix, suffix string // of the path, around a number of ten digits
	consumer, body string
	status         int
	answer         string
	extra          sbi.Header
	// namesTarget is set where each request has a Target-apiRoot and a Sender-Timestamp.
	namesTarget bool
	// service is how long a simulated producer takes.
	service time.Duration
}

const workloadBoundary = "5f2d8a71c0e94b36a1d7"

func workloadBody(json, mediaType, payload string) string {
	return "--" + workloadBoundary + "\r\nContent-Type: application/json\r\n\r\n" + json +
		"\r\n--" + workloadBoundary + "\r\nContent-Type: " + mediaType + "\r\nContent-Id: payload\r\n\r\n" + payload +
		"\r\n--" + workloadBoundary + "--\r\n"
}

// Both bodies are 500 bytes.
var (
	smsWorkload = workload{
		name: "SMS", nfType: "SMSF", consumer: "AMF",
		prefix: "/nsmsf-sms/v2/ue-contexts/imsi-00101", suffix: "/sendsms",
		body: workloadBody(
			`{"smsRecordId":"777c3edf-129f-486e-a3f8-c48e7b515605","smsPayload":{"contentId":"payload"},`+
				`"accessType":"3GPP_ACCESS","gpsi":"msisdn-15550100001","pei":"imei-490154203237518","ueTimeZone":"+01:00"}`,
			sbi.MediaSMS,
			"\x09\x01\x7d"+ // CP-DATA
				"\x00\x01\x00\x07\x91\x51\x55\x10\x00\x00\xf0\x71"+ // RP-DATA
				"\x01\x01\x0b\x91\x51\x55\x10\x00\x00\xf2\x00\x04\x64"+strings.Repeat("meter 0042", 10)), // SMS-SUBMIT
		status: 200, answer: `{"smsRecordId":"777c3edf-129f-486e-a3f8-c48e7b515605","deliveryStatus":"SMS_DELIVERY_SMSF_ACCEPTED"}`,
	}
	niddWorkload = workload{
		name: "NIDD", nfType: "NEF", consumer: "SMF",
		prefix: "/nnef-smcontext/v1/sm-contexts/9b1f4c0e-7a52-4d38-b6e1-00", suffix: "/deliver",
		body:   workloadBody(`{"data":{"contentId":"payload"}}`, sbi.MediaOctetStream, "\x01"+strings.Repeat("\x00\x17\xc3\x2a", 73)),
		status: 204,
	}
	workloads = []workload{smsWorkload, niddWorkload}
)

var (
	largeWorkload = workload{
		name: "large", nfType: "UDM", consumer: "AMF", prefix: "/nudm-sdm/v2/imsi-00101", suffix: "/sm-data",
		status: 200, answer: jsonOfSize(100_000),
	}
	// An Open5GS NF names its producers, which are in no configured set.
	open5gsWorkload = workload{
		name: "Open5GS", consumer: "AMF", prefix: "/nsmf-pdusession/v1/sm-contexts/", suffix: "/modify", namesTarget: true,
		body: jsonOfSize(2000), status: 200, answer: jsonOfSize(2000),
		extra: sbi.Header{{Name: sbi.HeaderDiscoveryNFType, Value: "SMF"}, {Name: sbi.HeaderDiscoveryServiceNames, Value: "nsmf-pdusession"}},
	}
)

func jsonOfSize(size int) string {
	const open, item, end = `{"items":[`, `{"sst":1,"sd":"010203"},`, `{}]}`
	text := open + strings.Repeat(item, (size-len(open)-len(end))/len(item)) + end
	return text + strings.Repeat(" ", size-len(text))
}

func (w workload) path(subscriber int) string {
	return fmt.Sprintf("%s%010d%s", w.prefix, subscriber, w.suffix)
}

// header is what a consumer sends besides content-length. It names no target,
// so the proxy selects one.
func (w workload) header() sbi.Header {
	var header sbi.Header
	switch {
	case strings.HasPrefix(w.body, "{"):
		header.Add(sbi.HeaderContentType, sbi.MediaJSON)
	case w.body != "":
		header.Add(sbi.HeaderContentType, sbi.MediaMultipart+`; boundary=`+workloadBoundary+`; type="application/json"`)
	}
	header.Add("accept", sbi.MediaJSON+","+sbi.MediaProblem)
	header.Add(sbi.HeaderUserAgent, w.consumer)
	header.Add(sbi.HeaderMaxRspTime, "10000")
	return append(header, w.extra...)
}
