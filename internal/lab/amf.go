package lab

import (
	"context"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const access3GPP = "3GPP_ACCESS"

// AMF is a simulated AMF. It serves N1N2MessageTransfer, EnableUEReachability and
// reports of reachability (TS 29.518), and passes what phones send to the SMSF.
// Served on a second port, it is its own backup.
type AMF struct {
	peer
	records atomic.Uint64
	mtData  atomic.Pointer[MTDataFunc]

	mu sync.Mutex
	// subscriptions wait for a phone to become reachable.
	subscriptions map[*Phone][]eventSubscription
}

// MTDataFunc takes non-IP data for a device. It returns whether there is such a
// device and PDU session, and for how long it sleeps if it cannot take the data.
type MTDataFunc func(supi string, pduSessionID int, data []byte) (asleepFor time.Duration, known bool)

func newAMF(l *Lab) *AMF {
	a := &AMF{subscriptions: map[*Phone][]eventSubscription{}}
	a.peer = peer{lab: l, nfType: sbi.NFTypeAMF, id: AMFID, routes: []route{
		{http.MethodPost, "/namf-comm/v1/ue-contexts/*/n1-n2-messages", a.transfer},
		{http.MethodPut, "/namf-mt/v1/ue-contexts/*/ue-reachind", a.enableReachability},
		{http.MethodPost, "/namf-evts/v1/subscriptions", a.subscribe},
	}}
	return a
}

// SetMTData hands every N1N2 transfer that has mtData to f.
func (a *AMF) SetMTData(f MTDataFunc) { a.mtData.Store(&f) }

type transferRequest struct {
	N1 *struct {
		Class   string     `json:"n1MessageClass"`
		Content *binaryRef `json:"n1MessageContent"`
	} `json:"n1MessageContainer"`
	MTData            *binaryRef `json:"mtData"`
	PDUSessionID      *int       `json:"pduSessionId"`
	ExtendedBuffering bool       `json:"extBufSupport"`
}

type transferResult struct {
	Cause string `json:"cause"`
}

type transferError struct {
	Error *sbi.Problem `json:"error"`
	Info  *waitingTime `json:"errInfo,omitempty"`
}

type waitingTime struct {
	Seconds int `json:"maxWaitingTime"`
}

// transfer is TS 29.518 5.2.2.3.1.
func (a *AMF) transfer(_ context.Context, req *sbi.Message, keys []string) *sbi.Message {
	var t transferRequest
	binary, refusal := readParts(req, &t)
	if refusal != nil {
		return refusal
	}
	if t.MTData != nil {
		return a.transferData(keys[0], t, binary)
	}
	if t.N1 == nil || t.N1.Class != "SMS" {
		return refuse(http.StatusBadRequest, sbi.CauseMandatoryIEIncorrect, "the simulated AMF carries only SMS and mtData")
	}
	pdu, ok := binary.find(t.N1.Content, sbi.MediaNAS)
	if !ok {
		return refuse(http.StatusBadRequest, sbi.CauseMandatoryIEIncorrect, "n1MessageContent names no part of type "+sbi.MediaNAS)
	}
	phone := a.lab.phoneBySUPI(keys[0])
	switch {
	case phone == nil:
		return noUEContext()
	case phone.Behaviour().Unreachable:
		return transferFailed(nil)
	}
	phone.receive(pdu, req.Header.Priority())
	return transferInitiated()
}

func (a *AMF) transferData(supi string, t transferRequest, binary parts) *sbi.Message {
	data, ok := binary.find(t.MTData, sbi.MediaNAS)
	take := a.mtData.Load()
	switch {
	case !ok:
		return refuse(http.StatusBadRequest, sbi.CauseMandatoryIEIncorrect, "mtData names no part of type "+sbi.MediaNAS)
	case t.PDUSessionID == nil:
		return missing("/pduSessionId")
	case take == nil:
		return noUEContext()
	}
	switch asleepFor, known := (*take)(supi, *t.PDUSessionID, data); {
	case !known:
		return noUEContext()
	case asleepFor > 0 && t.ExtendedBuffering:
		return transferFailed(&waitingTime{int((asleepFor + time.Second - 1) / time.Second)})
	case asleepFor > 0:
		return transferFailed(nil)
	}
	return transferInitiated()
}

func transferInitiated() *sbi.Message {
	return answerJSON(http.StatusOK, transferResult{"N1_N2_TRANSFER_INITIATED"})
}

func transferFailed(wait *waitingTime) *sbi.Message {
	return answerJSON(http.StatusGatewayTimeout, transferError{notReachable(), wait})
}

func notReachable() *sbi.Problem {
	return sbi.Problemf(http.StatusGatewayTimeout, sbi.CauseUENotReachable, "the simulated device does not answer paging")
}

func noUEContext() *sbi.Message {
	return refuse(http.StatusNotFound, sbi.CauseContextNotFound, "the simulated AMF has no such device")
}

type reachability struct {
	Reachability string `json:"reachability"`
}

// enableReachability is TS 29.518 5.4.2.2.
func (a *AMF) enableReachability(_ context.Context, req *sbi.Message, keys []string) *sbi.Message {
	var wanted reachability
	if refusal := readJSON(req, sbi.MediaJSON, &wanted); refusal != nil {
		return refusal
	}
	switch phone := a.lab.phoneBySUPI(keys[0]); {
	case wanted.Reachability == "":
		return missing("/reachability")
	case phone == nil:
		return noUEContext()
	case phone.Behaviour().Unreachable:
		return notReachable().Response()
	}
	return answerJSON(http.StatusOK, reachability{"REACHABLE"})
}

type smsContext struct {
	SUPI       string `json:"supi"`
	GPSI       string `json:"gpsi"`
	AMFID      string `json:"amfId"`
	AccessType string `json:"accessType"`
}

// Activate has the AMF create the phone's context at an SMSF, as it does when a
// phone registers (TS 23.502 4.13.3.1). An error is an *sbi.Problem.
func (p *Phone) Activate(ctx context.Context) error {
	req := withJSON(operation(sbi.OpActivate, p.SUPI), smsContext{p.SUPI, p.GPSI(), AMFID, access3GPP})
	return errorOf(p.lab.AMF.call(ctx, req, p.header()))
}

// Deactivate has the AMF delete that context. An error is an *sbi.Problem.
func (p *Phone) Deactivate(ctx context.Context) error {
	return errorOf(p.lab.AMF.call(ctx, operation(sbi.OpDeactivate, p.SUPI), p.header()))
}

// uplink passes a phone's CP message to the SMSF (TS 29.540 5.2.2.4).
func (a *AMF) uplink(ctx context.Context, p *Phone, pdu []byte, header sbi.Header) *sbi.Message {
	record := smsData{RecordID: strconv.FormatUint(a.records.Add(1), 10), AccessType: access3GPP, GPSI: p.GPSI()}
	return a.call(ctx, withSMS(operation(sbi.OpUplinkSMS, p.SUPI), record, pdu), header)
}

func errorOf(resp *sbi.Message) error {
	if resp.Succeeded() {
		return nil
	}
	return sbi.ProblemOf(resp)
}
