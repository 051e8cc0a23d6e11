package smsf

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// amfTimeout limits an N1N2MessageTransfer, which the AMF answers without
// waiting for the phone.
const amfTimeout = 5 * time.Second

// downlink is a CP message for a phone.
type downlink struct {
	sms.CP
	// last tells the AMF that no more is to come (TS 23.502 4.13.3.3 step 6a).
	last       bool
	failureURI string
}

// send hands a CP message to the AMF.
func (t *transfer) send(ctx context.Context, message downlink) *sbi.Message {
	data := model.N1N2MessageTransferReqData{
		N1MessageContainer: &model.N1MessageContainer{
			N1MessageClass:   model.N1MessageClassSMS,
			N1MessageContent: model.RefToBinaryData{ContentID: "sms", Data: smsleg.EncodeCP(message.CP)},
		},
		LastMsgIndication: message.last, N1N2FailureTxfNotifURI: model.URI(message.failureURI),
	}
	return t.callAMF(ctx, amfTimeout, func() *sbi.Message {
		data.OldGuami = t.backup.oldGuami
		req := data.Request(t.supi)
		if message.failureURI != "" {
			req.Header.Add(sbi.HeaderBinding, t.s.m.Binding())
		}
		return req
	})
}

// page has the AMF reach the phone (TS 29.518 5.4.2.2).
func (t *transfer) page(ctx context.Context) *sbi.Message {
	return t.callAMF(ctx, t.s.options.Paging, func() *sbi.Message {
		return model.NewRequest(http.MethodPut, "/namf-mt/v1/ue-contexts/"+url.PathEscape(t.supi)+"/ue-reachind", struct {
			Reachability string       `json:"reachability"`
			OldGuami     *model.Guami `json:"oldGuami,omitempty"`
		}{reachable, t.backup.oldGuami})
	})
}

// callAMF calls the serving AMF. If that fails it tries the AMF that the phone
// has since moved to, and then the backup. CP tolerates a message that arrives twice.
func (t *transfer) callAMF(ctx context.Context, limit time.Duration, build func() *sbi.Message) *sbi.Message {
	var unanswered *sbi.Message
	attempt := func() *sbi.Message {
		resp := t.s.call(ctx, limit, t.addressAMF(build()))
		if sbi.OutcomeUnknown(resp) {
			unanswered = resp
		}
		return resp
	}
	resp := attempt()
	if !resp.Succeeded() && ctx.Err() == nil && t.reload(ctx) {
		resp = attempt()
	}
	if amfIsDown(resp) && ctx.Err() == nil && t.backup.name == "" {
		if t.backup = backupOf(t.subscriber.data()); t.backup.name != "" {
			resp = attempt()
		}
	}
	if resp.Succeeded() {
		return resp
	}
	t.backup = backupAMF{}
	return cmp.Or(unanswered, resp) // a later refusal does not undo what may have been done
}

func (t *transfer) addressAMF(req *sbi.Message) *sbi.Message {
	peers.Address(req, sbi.NFTypeAMF, t.origin)
	switch {
	case t.backup.name != "":
		peers.Discover(req, "target-nf-fqdn", t.backup.name)
		req.Header.Add(sbi.HeaderSelectionInfo, "not-select-nfinst="+t.subscriber.amfID)
	case t.subscriber.amfBinding != "":
		req.Header.Add(sbi.HeaderRoutingBinding, t.subscriber.amfBinding)
	default:
		req.Header.Add(sbi.HeaderDiscoveryInstanceID, t.subscriber.amfID)
	}
	return req
}

// amfIsDown tells a failure of the AMF from the AMF's word about the phone.
func amfIsDown(resp *sbi.Message) bool {
	if resp.Status == http.StatusGatewayTimeout {
		return !aboutPhone(resp)
	}
	return resp.Status >= http.StatusInternalServerError && resp.Status != http.StatusNotImplemented || peers.NoneKnown(resp)
}

// aboutPhone reports whether an error says that the AMF cannot reach the phone.
func aboutPhone(resp *sbi.Message) bool {
	if peers.FromProxy(resp) {
		return false
	}
	switch resp.Status {
	case http.StatusForbidden, http.StatusNotFound, http.StatusConflict:
		return true
	case http.StatusGatewayTimeout:
		return strings.HasPrefix(model.N1N2ErrorOf(resp).Error.Cause, "UE_")
	}
	return false
}

// backupAMF is the AMF that stands in for a failed one.
type backupAMF struct {
	name string
	// oldGuami is a GUAMI of the failed AMF, if one is known (TS 29.518 6.1.6.2.18).
	oldGuami *model.Guami
}

// backupOf finds the backup for one of the context's GUAMIs, or else one for all.
func backupOf(data *model.UeSmsContextData) (found backupAMF) {
	for _, backup := range slices.Backward(data.BackupAmfInfo) {
		if i := slices.IndexFunc(backup.GuamiList, func(g model.Guami) bool { return hasGuami(data.Guamis, g) }); i >= 0 {
			return backupAMF{string(backup.BackupAmf), &backup.GuamiList[i]}
		}
		if len(backup.GuamiList) == 0 || len(data.Guamis) == 0 {
			found = backupAMF{name: string(backup.BackupAmf)}
			if guamis := slices.Concat(data.Guamis, backup.GuamiList); len(guamis) > 0 {
				found.oldGuami = &guamis[0]
			}
		}
	}
	return found
}

func hasGuami(list []model.Guami, g model.Guami) bool {
	return slices.ContainsFunc(list, func(other model.Guami) bool {
		return other.PlmnID == g.PlmnID && strings.EqualFold(other.AmfID, g.AmfID)
	})
}
