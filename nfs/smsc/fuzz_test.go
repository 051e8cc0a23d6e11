package smsc_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3filter"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
)

// waitingID stands in an input for the ID of a message that waits.
const waitingID = "$ID"

// FuzzHTTPAPI sends two requests to the port. Each answer must be as the OpenAPI file
// says and no 5xx, and a text that is accepted for now must reach the phone as it was written.
func FuzzHTTPAPI(f *testing.F) {
	const text = `{"from":"Bank","to":"+1 (555) 010-0001","text":"a€\ud83d\ude00","flash":true,"validity":60,"priority":3,"notify":false}`
	f.Add("POST /v1/messages", "Idempotency-Key: \"k\"", text, "POST /v1/messages/", text)
	f.Add("POST /v1/messages", "3gpp-Sbi-Message-Priority: 9", `{"to":"5550100002","data":"AAEC","sourcePort":1,"destinationPort":2,"sendAt":"2000-02-01T08:00:00+01:00"}`, "DELETE /v1/messages/$ID", "")
	f.Add("GET /v1/messages?status=queued&to=%2B15550100001&limit=1&cursor=$ID", "Authorization: Basic YWxlcnRzOmFsZXJ0cy10b2tlbg==", "", "GET /v1/messages/$ID", "")
	f.Add("POST /v1/messages", "A: b", `{"to":"7000","text":"loop"}`, "GET /v1/events?type=message&wait=1&limit=2", "")
	f.Add("POST /v1/events/ack", "Origin: null", `{"acks":["status.YQ"]}`, "GET /v1/openapi.yaml", "")
	f.Fuzz(func(t *testing.T, first, field, firstBody, second, secondBody string) {
		inWorld(t, func(w *world) {
			id := w.send(benNumber, "waits", `"sendAt":"2000-06-01T00:00:00Z"`).ID
			for _, r := range [][2]string{{first, firstBody}, {second, secondBody}} {
				before, line := len(textsOf(w.delivered(ann))), strings.ReplaceAll(r[0], waitingID, id)
				status, answer := w.rawExchange(line, field, r[1])
				var sent struct{ Text *string }
				if status != http.StatusAccepted {
					continue
				}
				sleep(time.Millisecond)
				w.equal("the recipient that is stored", w.call(200, "GET", "/v1/messages/"+answer.ID, "").To, answer.To)
				_ = json.NewDecoder(strings.NewReader(strings.TrimPrefix(r[1], "\ufeff"))).Decode(&sent)
				if got := textsOf(w.delivered(ann)); len(got) > before && sent.Text != nil && got[before] != *sent.Text {
					w.Errorf("the phone has %q, for %s", got, r[1])
				} else if answer.To == annNumber && answer.SendAt.IsZero() && (len(got) == 0 || w.statusOf(answer.ID) != "delivered") {
					w.Errorf("%s has not arrived", answer.raw)
				}
			}
		}, noWebhook)
	})
}

// rawExchange writes a request as it is given, and checks the answer.
func (w *world) rawExchange(line, field, body string) (status int, o object) {
	// With a field that frames the message, the body would not be the one given.
	if field == "" || strings.ContainsAny(line+field, "\r\n") || strings.Contains(strings.ToLower(field), "content-length") || strings.Contains(strings.ToLower(field), "transfer-encoding") {
		w.SkipNow()
	}
	conn, err := w.network.Dial(w.Context(), w.options.Applications.HTTP.Addr().String())
	w.must(err)
	defer conn.Close()
	go fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n%s\r\nAuthorization: Bearer %s\r\n\r\n%s", line, len(body), field, w.token, body)
	method, target, _ := strings.Cut(line, " ")
	resp, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: method})
	w.must(err)
	defer resp.Body.Close()
	answer, _ := io.ReadAll(resp.Body)
	var problem struct{ Detail string }
	_, _ = json.Unmarshal(answer, &o), json.Unmarshal(answer, &problem)
	if o.raw = string(answer); resp.StatusCode >= 500 || resp.StatusCode >= 400 && method != http.MethodHead && problem.Detail == "" {
		w.Fatalf("%q got %s %s", line, resp.Status, answer)
	}
	if req, err := http.NewRequest(method, target, nil); err == nil {
		if route, _, err := router().FindRoute(req); err == nil {
			w.must(openapi3filter.ValidateResponse(w.Context(), &openapi3filter.ResponseValidationInput{
				RequestValidationInput: &openapi3filter.RequestValidationInput{Request: req, Route: route},
				Status:                 resp.StatusCode, Header: resp.Header, Body: io.NopCloser(bytes.NewReader(answer))}))
		}
	}
	return resp.StatusCode, o
}

// FuzzSMPPSession writes a stream to a connection, in pieces of some size. Every whole request
// must get one response, none of them ESME_RSYSERR, and every message that is given an ID must be stored.
// Where the input has a separator, its parts get their command_length, which chance would seldom get right.
func FuzzSMPPSession(f *testing.F) {
	const separator = "\xfe\xfd"
	add := func(bound bool, pdus ...smpp.PDU) {
		var whole, parts []byte
		for i, p := range pdus {
			p.Sequence = uint32(i + 1)
			b, err := p.Append(nil)
			if err != nil {
				f.Fatal(err)
			}
			whole, parts = append(whole, b...), append(append(parts, separator...), b[4:]...)
		}
		f.Add(bound, uint8(6), whole)
		f.Add(bound, uint8(255), parts)
	}
	submit := func(m *smpp.Message, tlvs ...smpp.TLV) smpp.PDU {
		return smpp.PDU{Command: smpp.SubmitSM, Body: m, TLVs: tlvs}
	}
	segment := func(number string) smpp.PDU {
		return submit(sm("\xe9t\xe9", coded(3)), tlv(smpp.TagSARMsgRefNum, "\x00\x01"), tlv(smpp.TagSARTotalSegments, "\x02"), tlv(smpp.TagSARSegmentSeqnum, number))
	}
	timed := func(m *smpp.Message) {
		m.Schedule, m.Validity, m.ReplaceIfPresent = "000000000100000R", "000102030405104+", 1
	}
	add(false, smpp.PDU{Command: smpp.BindTransceiver, Body: &smpp.Bind{SystemID: "alerts", Password: "secret", Version: 0x33}}, submit(sm("a", withReceipt)), smpp.PDU{Command: smpp.Unbind})
	add(true, segment("\x01"), segment("\x02"), submit(sm("\x05\x00\x03\x01\x02\x01ab", withUDH, forBen, timed)))
	add(true, submit(sm("\x00a", coded(8), func(m *smpp.Message) { m.Destination.Value = "7000" })), smpp.PDU{Command: smpp.DeliverSMResp}, smpp.PDU{Command: smpp.EnquireLink})
	add(true, smpp.PDU{Command: smpp.DataSM, Body: &smpp.Data{Destination: sm("").Destination, DataCoding: 4},
		TLVs: []smpp.TLV{tlv(smpp.TagMessagePayload, "data"), tlv(smpp.TagQoSTimeToLive, "\x00\x00\x00\x09"), tlv(smpp.TagMSMsgWaitFacilities, "\x80")}})
	add(true, smpp.PDU{Command: smpp.QuerySM, Body: &smpp.Query{MessageID: waitingID}}, smpp.PDU{Command: smpp.ReplaceSM, Body: &smpp.Replace{MessageID: waitingID, ShortMessage: []byte("b")}},
		smpp.PDU{Command: smpp.CancelSM, Body: &smpp.Cancel{MessageID: waitingID}}, smpp.PDU{Command: smpp.CancelSM, Body: &smpp.Cancel{Destination: sm("", forBen).Destination}})
	f.Add(true, uint8(255), append([]byte{3: 16, 7: byte(smpp.Unbind), 15: 1}, make([]byte, 16)...)) // and then a length that cannot be
	f.Fuzz(func(t *testing.T, bound bool, size uint8, stream []byte) {
		inWorld(t, func(w *world) {
			c := w.bind(smpp.BindTransceiver)
			id := c.submit(sm("waits", forBen, func(m *smpp.Message) { m.Schedule = "000001000000000R" }))
			if !bound {
				c = w.connect()
			}
			if bytes.HasPrefix(stream, []byte(separator)) {
				parts := bytes.Split(bytes.ReplaceAll(stream, []byte(waitingID), []byte(id)), []byte(separator))
				stream = nil
				for _, part := range parts[1:] {
					stream = append(binary.BigEndian.AppendUint32(stream, uint32(4+len(part))), part...)
				}
			}
			for piece := range slices.Chunk(stream, 1+int(size)) {
				c.write(piece)
			}
			sleep(2 * time.Second) // a wrong password takes one
			c.checkResponses(stream, bound)
		})
	})
}

// checkResponses frames a stream by itself. Once a bind has failed or ended, what follows may be unanswered.
func (c *esme) checkResponses(stream []byte, bound bool) {
	c.mu.Lock()
	responses := slices.DeleteFunc(slices.Clone(c.received), func(p smpp.PDU) bool { return !p.Command.IsResponse() })
	c.mu.Unlock()
	for _, p := range responses {
		if result, ok := p.Body.(*smpp.MessageResult); ok {
			c.call(200, "GET", "/v1/messages/"+result.MessageID, "")
		} else if p.Status == smpp.StatusSystemError {
			c.Errorf("got %+v", p)
		}
	}
	for len(stream) >= smpp.HeaderSize {
		length, command, sequence := int(binary.BigEndian.Uint32(stream)), smpp.Command(binary.BigEndian.Uint32(stream[4:])), binary.BigEndian.Uint32(stream[12:])
		if length < smpp.HeaderSize || length > len(stream) {
			return
		}
		if stream = stream[length:]; command.IsResponse() {
			continue
		}
		i := slices.IndexFunc(responses, func(p smpp.PDU) bool { return p.Sequence == sequence && p.Command == command|smpp.GenericNack })
		if i < 0 {
			i = slices.IndexFunc(responses, func(p smpp.PDU) bool { return p.Sequence == sequence && p.Command == smpp.GenericNack })
		}
		if i < 0 {
			c.Fatalf("%v %d has no response among %+v", command, sequence, responses)
		}
		isBind := command == smpp.BindReceiver || command == smpp.BindTransmitter || command == smpp.BindTransceiver
		if bound = bound || isBind && responses[i].Status == smpp.StatusOK; command == smpp.Unbind || isBind && !bound {
			return
		}
		responses = slices.Delete(responses, i, i+1)
	}
	if i := slices.IndexFunc(responses, func(p smpp.PDU) bool { return p.Command != smpp.GenericNack }); i >= 0 || c.isClosed() {
		c.Errorf("%+v answer no request, or the connection is closed", responses)
	}
}
