package lab

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// gmsc is the identity in which the service centre calls out.
func (c *Centre) gmsc() *peer { return &peer{lab: c.lab, nfType: "SMS_GMSC", id: c.id} }

// attempt is the SMS-GMSC's part of TS 23.540 5.1.2 to 5.1.4: it asks the UDM
// for the way, forwards the message once, and reads the phone's report.
func (c *Centre) attempt(ctx context.Context, number string, tpdu sms.TPDU, header sbi.Header) error {
	rp := sms.RP{Type: sms.RPData, Direction: sms.ToPhone, Reference: uint8(c.references.Add(1)), Originator: centreAddress}
	pdu, err := frame(rp, tpdu, c.options.SendCP)
	if err != nil {
		return err
	}
	gpsi := gpsiOf(number)
	info, err := c.askTheWay(ctx, gpsi, header)
	if err != nil {
		return err
	}
	if info.MPS && header.Priority() > MPSPriority {
		header = slices.Clone(header)
		header.Inherit(mpsHeader())
	}
	resp := c.gmsc().call(ctx, withSMS(info.request(gpsi), smsData{}, pdu), header)
	if resp.Status != http.StatusOK {
		return sbi.ProblemOf(resp)
	}
	report, refusal := readSMS(resp)
	if refusal != nil {
		return fmt.Errorf("%w: %s", ErrNoReport, sbi.ProblemOf(refusal).Detail)
	}
	if sms.IsCP(report) != c.options.SendCP {
		return fmt.Errorf("%w: the answer is not in the layer that was sent", ErrNoReport)
	}
	summary, _ := sms.Peek(report) // verdict reports a fault
	return verdict(summary.RPDU, rp)
}

// frame puts a TPDU into rp, and that into CP-DATA if inCP.
func frame(rp sms.RP, tpdu sms.TPDU, inCP bool) (pdu []byte, err error) {
	if rp.TPDU, err = tpdu.Encode(); err != nil {
		return nil, err
	}
	if pdu, err = rp.Encode(); err != nil || !inCP {
		return pdu, err
	}
	return sms.CP{Type: sms.CPData, TI: rp.Reference % reservedTI, RPDU: pdu}.Encode()
}

func (c *Centre) askTheWay(ctx context.Context, gpsi string, header sbi.Header) (info routingInfo, err error) {
	path := "/nudm-uecm/v1/" + url.PathEscape(gpsi) + "/registrations/send-routing-info-sm"
	req := withJSON(discover(sbi.NFTypeUDM, "nudm-uecm", http.MethodPost, path), struct{}{})
	resp := c.gmsc().call(ctx, req, header)
	if resp.Status != http.StatusOK {
		return info, sbi.ProblemOf(resp)
	}
	if err := json.Unmarshal(resp.Body, &info); err != nil {
		return info, fmt.Errorf("reading the UDM's routing information: %w", err)
	}
	return info, nil
}

// request starts an MtForwardSm to the NF that the UDM named.
func (info routingInfo) request(gpsi string) *sbi.Message {
	switch {
	case info.Router != nil:
		return toInstance(operation(sbi.OpRouterSendSMS, gpsi), info.Router.InstanceID, "")
	case info.IPSMGW != nil:
		return toInstance(operation(sbi.OpIPSMGWSendSMS, gpsi), info.IPSMGW.Registration.InstanceID, "")
	}
	smsf := cmp.Or(info.SMSF3GPP, info.SMSFNon3GPP, &registration{})
	return toInstance(operation(sbi.OpSendMTSMS, info.SUPI), smsf.InstanceID, smsf.SetID)
}

// toInstance names an instance and, if there is one, the set to fall back on.
func toInstance(req *sbi.Message, instance, set string) *sbi.Message {
	if set != "" {
		req.Header.Add(sbi.HeaderRoutingBinding, "bl=nf-instance; nfinst="+instance+"; nfset="+set)
	} else if instance != "" {
		req.Header.Add(sbi.HeaderDiscoveryInstanceID, instance)
	}
	return req
}
