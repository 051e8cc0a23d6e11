package soak

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

const (
	headerJob  = "x-soak-job"
	headerMark = "x-soak-mark"
	keys       = 500
)

// fault is what goes wrong with one relayed request.
type fault string

const (
	none      fault = "no fault"
	stall     fault = "producer stalls"
	reset     fault = "producer resets"
	refuse    fault = "producer answers 503"
	temporary fault = "producer answers 307"
	permanent fault = "producer answers 308"
	cancel    fault = "consumer cancels"
)

var faults = []fault{stall, reset, refuse, temporary, permanent, cancel}

// job is one relayed request. All of it, and of its answer, follows from its
// number, so either end can check every byte.
type job struct {
	number uint64
	op     *sbi.Operation
	key    string
	fault  fault
}

var relayed = []*sbi.Operation{sbi.OpUplinkSMS, sbi.OpSendMTSMS, sbi.OpDeliverUplink, sbi.OpDeliverDownlink}

func jobOf(number uint64) job {
	r := rand.New(rand.NewPCG(number, 0))
	j := job{number, relayed[r.IntN(len(relayed))], fmt.Sprintf("imsi-99999%010d", r.IntN(keys)), none}
	if i := r.IntN(5 * len(faults)); i < len(faults) {
		j.fault = faults[i]
	}
	return j
}

// acknowledges reports whether the job is a phone's RP-ACK.
func (j job) acknowledges() bool { return j.op == sbi.OpUplinkSMS && j.number%2 == 1 }

// noise is mostly short, and now and then larger than a frame or a window.
func (j job) noise(purpose byte, most int) []byte {
	seed := [32]byte{8: purpose}
	binary.BigEndian.PutUint64(seed[:], j.number)
	source := rand.NewChaCha8(seed)
	r := rand.New(source)
	if r.IntN(25) > 0 {
		most = min(most, 600)
	}
	data := make([]byte, 1+r.IntN(most))
	_, _ = source.Read(data) // it never fails
	return data
}

func (j job) request() *sbi.Message {
	req := &sbi.Message{Method: j.op.Method, Path: j.op.Path(j.key)}
	var contentType string
	contentType, req.Body = multipart.Write(j.parts())
	req.Header.Add(sbi.HeaderContentType, contentType)
	req.Header.Add(sbi.HeaderDiscoverySetID, remoteSet(j.op.API.NFType))
	req.Header.Add(sbi.HeaderMessagePriority, strconv.Itoa(int(j.number%32)))
	req.Header.Add(headerJob, strconv.FormatUint(j.number, 10))
	req.Header.Add(headerMark, fmt.Sprintf("%x", j.noise('h', 40)))
	if j.fault == stall {
		req.Header.Add(sbi.HeaderMaxRspTime, "40")
	}
	return req
}

func (j job) parts() ([]byte, multipart.Binary) {
	const ref = `{"contentId":"p"}`
	part := multipart.Binary{ContentType: sbi.MediaSMS, ContentID: "p"}
	switch j.op {
	case sbi.OpDeliverUplink:
		part.ContentType, part.Data = sbi.MediaOctetStream, j.noise('q', 150_000)
		return []byte(`{"data":` + ref + `}`), part
	case sbi.OpDeliverDownlink:
		part.ContentType, part.Data = sbi.MediaNAS, j.noise('q', 150_000)
		return []byte(`{"mtData":` + ref + `}`), part
	case sbi.OpSendMTSMS:
		part.Data, _ = sms.RP{Type: sms.RPData, Direction: sms.ToPhone, TPDU: j.noise('q', 160)}.Encode()
		return []byte(`{"smsPayload":` + ref + `}`), part
	}
	rp := sms.RP{Type: sms.RPData, TPDU: j.noise('q', 160)}
	if j.acknowledges() {
		rp.Type = sms.RPAck
	}
	rpdu, _ := rp.Encode()
	part.Data, _ = sms.CP{Type: sms.CPData, RPDU: rpdu}.Encode()
	return []byte(`{"smsRecordId":"1","smsPayload":` + ref + `}`), part
}

func (j job) answer() *sbi.Message {
	resp := &sbi.Message{Status: 200, Body: j.noise('a', 150_000)}
	resp.Header.Add(headerMark, fmt.Sprintf("%x", j.noise('H', 40)))
	return resp
}
