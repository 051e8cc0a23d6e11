package node

import (
	"errors"
	"slices"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter"
)

func (n *Node) startSMS() error {
	return errors.Join(
		n.embed(sbi.NFTypeSMSF, n.newSMSF),
		n.embed(sbi.NFTypeSMSRouter, func(o nfs.Options) (nfs.NF, error) { return smsrouter.New(n.routerOptions(o)), nil }),
		n.embed(sbi.NFTypeIPSMGW, n.newIPSMGW),
	)
}

func (n *Node) newSMSF(o nfs.Options) (nfs.NF, error) {
	c := &n.config.SMS
	policy := []zap.Field{zap.String("default", string(c.Policy.Default)), zap.Int("rules", len(c.Policy.Rules))}
	mode := smsf.UDMAuto
	switch {
	case c.UDM == configs.UDMRequired:
		mode = smsf.UDMRequired
	case c.UDM == configs.UDMNone:
		mode = smsf.UDMNone
		n.log.Info("sms.udm is none, so the local subscriber policy (sms.policy) decides who may use SMS", policy...)
	case n.lacksUDM():
		n.log.Warn("no UDM is configured, so the local subscriber policy (sms.policy) decides who may use SMS", policy...)
	case !hasUDMSet(n.config):
		n.log.Info("the SMSF discovers its UDM; until one has answered, the local subscriber policy (sms.policy) decides", policy...)
	}
	return smsf.New(smsf.Options{
		Options: o, Reader: n.bodyReader(),
		TC1: c.TC1, Retransmissions: c.Retransmissions, TR1N: c.TR1N, TR2N: c.TR2N, Paging: c.Paging,
		DuplicateWindow: c.DuplicateWindow, Queue: c.Queue, MaxTransfers: c.MaxTransfers,
		MPS: sbi.Priority(n.config.Priority.MPS), SendCP: c.Layer == configs.LayerCP,
		UDM: mode, NoUDM: n.lacksUDM, Policy: n.smsVerdict, Notify: n.centreNotifier(), Trace: n.recorder.FollowTraceData,
	}), nil
}

func (n *Node) routerOptions(o nfs.Options) smsrouter.Options {
	c := &n.config.SMS
	return smsrouter.Options{
		Options: o, Reader: n.bodyReader(), Lifetime: c.RouteLifetime,
		MinDeliveryTime: c.MinDeliveryTime, RecommendedDeliveryTime: c.RecommendedDeliveryTime,
		MPS: sbi.Priority(n.config.Priority.MPS), SendCP: c.Layer == configs.LayerCP,
	}
}

func (n *Node) bodyReader() model.Reader {
	return model.Reader{MaxBody: int(n.config.Limits.Body), MaxDepth: n.config.Limits.JSONDepth}
}

// lacksUDM follows reloads, which may add a set or a next hop.
func (n *Node) lacksUDM() bool {
	c := n.current.Load()
	return !hasUDMSet(c) && !n.config.NRF.Enabled() && len(c.NextHops) == 0
}

func hasUDMSet(c *configs.Config) bool {
	return slices.ContainsFunc(c.Sets, func(set configs.Set) bool { return set.NFType == sbi.NFTypeUDM && len(set.Instances) > 0 })
}

func (n *Node) smsVerdict(supi string) smsf.Verdict {
	action := n.current.Load().SMS.Policy.Action(supi)
	return smsf.Verdict{
		Unknown: action == configs.SMSUnknown,
		BarMO:   action == configs.SMSBar || action == configs.SMSBarMO,
		BarMT:   action == configs.SMSBar || action == configs.SMSBarMT,
	}
}
