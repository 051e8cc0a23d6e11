package lab

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// routingInfo is a RoutingInfoSmResponse.
type routingInfo struct {
	SUPI        string        `json:"supi,omitempty"`
	SMSF3GPP    *registration `json:"smsf3Gpp,omitempty"`
	SMSFNon3GPP *registration `json:"smsfNon3Gpp,omitempty"`
	Router      *gateway      `json:"smsRouter,omitempty"`
	IPSMGW      *ipSMGWInfo   `json:"ipSmGw,omitempty"`
	MPS         bool          `json:"mpsMsgIndication,omitempty"`
}

type ipSMGWInfo struct {
	Registration gateway `json:"ipSmGwRegistration"`
}

// gateway is an SmsRouterInfo or an IpSmGwRegistration. Each has the address
// attributes of the CreatedRoutingData that it is made from.
type gateway struct {
	InstanceID string `json:"nfInstanceId,omitempty"`
	RouterIPv4 string `json:"routerIpv4,omitempty"`
	RouterIPv6 string `json:"routerIpv6,omitempty"`
	RouterFQDN string `json:"routerFqdn,omitempty"`
	IPSMGWIPv4 string `json:"ipsmgwIpv4,omitempty"`
	IPSMGWIPv6 string `json:"ipsmgwIpv6,omitempty"`
	IPSMGWFQDN string `json:"ipsmgwFqdn,omitempty"`
}

type createRoutingData struct {
	SMSFID      string        `json:"smsfId"`
	SMSF3GPP    *registration `json:"smsf3Gpp,omitempty"`
	SMSFNon3GPP *registration `json:"smsfNon3Gpp,omitempty"`
	SUPI        string        `json:"supi"`
}

type createdRoutingData struct {
	gateway
	RouterID string `json:"routerNfInstanceId"`
	IPSMGWID string `json:"ipSmGwNfInstanceId"`
}

// registerGateway is TS 29.503 5.3.2.2.7.
func registerGateway(req udmRequest) *sbi.Message {
	var g gateway
	if refusal := readJSON(req.Message, sbi.MediaJSON, &g); refusal != nil {
		return refusal
	}
	req.record.ipSMGW = &g
	return noContent()
}

func deregisterGateway(req udmRequest) *sbi.Message {
	req.record.ipSMGW = nil
	return noContent()
}

// sendRoutingInfo is TS 29.503 5.3.2.13, with steps 4 to 6 of TS 23.540 5.1.3.
func (u *UDM) sendRoutingInfo(ctx context.Context, req *sbi.Message, keys []string) *sbi.Message {
	if refusal := readJSON(req, sbi.MediaJSON, &struct{}{}); refusal != nil {
		return refusal
	}
	phone := u.lab.Phone(keys[0])
	if phone == nil {
		return noSuchUser()
	}
	if wait := u.lab.options.CrowdRoutingTime; wait > 0 && strings.HasPrefix(phone.SUPI, CrowdPrefix) {
		clock.Sleep(u.lab.clock, wait, ctx.Done())
	}
	u.mu.Lock()
	smsf, ipSMGW := u.recordOf(phone).smsf, u.recordOf(phone).ipSMGW
	info := routingInfo{SUPI: phone.SUPI, SMSF3GPP: overSBI(smsf[resource3GPP]), SMSFNon3GPP: overSBI(smsf[resourceNon3GPP]), MPS: phone.MPS}
	u.mu.Unlock()
	if info.SMSF3GPP == nil && info.SMSFNon3GPP == nil {
		if ipSMGW != nil {
			return answerJSON(http.StatusOK, routingInfo{IPSMGW: &ipSMGWInfo{*ipSMGW}, MPS: info.MPS})
		}
		return refuse(http.StatusNotFound, "ABSENT_SUBSCRIBER_SM", "no SMSF that takes messages over the SBI is registered")
	}
	if u.lab.options.Gateway == nil {
		return answerJSON(http.StatusOK, info)
	}
	header := phone.header()
	if header == nil {
		header = req.Header
	}
	return u.throughGateway(ctx, phone.GPSI(), info, header)
}

func overSBI(r *registration) *registration {
	if r == nil || !r.OverSBI {
		return nil
	}
	return r
}

// throughGateway tells the router or IP-SM-GW the SMSFs, and the GMSC only that NF.
func (u *UDM) throughGateway(ctx context.Context, gpsi string, info routingInfo, header sbi.Header) *sbi.Message {
	op := sbi.OpRouterRoutingInfo
	if u.lab.options.Gateway == sbi.APIIPSMGW {
		op = sbi.OpIPSMGWRoutingInfo
	}
	data := createRoutingData{cmp.Or(info.SMSF3GPP, info.SMSFNon3GPP).InstanceID, info.SMSF3GPP, info.SMSFNon3GPP, info.SUPI}
	resp := u.call(ctx, withJSON(operation(op, gpsi), data), header)
	var created createdRoutingData
	if !resp.Succeeded() || len(resp.Body) > 0 && json.Unmarshal(resp.Body, &created) != nil {
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "the %s answered %v", op.API.NFType, sbi.ProblemOf(resp)).Response()
	}
	created.InstanceID = cmp.Or(created.RouterID, created.IPSMGWID)
	if op == sbi.OpRouterRoutingInfo {
		return answerJSON(http.StatusOK, routingInfo{Router: &created.gateway, MPS: info.MPS})
	}
	return answerJSON(http.StatusOK, routingInfo{IPSMGW: &ipSMGWInfo{created.gateway}, MPS: info.MPS})
}
