package node

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter"
)

func (n *Node) newIPSMGW(o nfs.Options) (nfs.NF, error) {
	options, c := n.routerOptions(o), &n.config.IMS
	if !c.Enabled() {
		return smsrouter.NewIPSMGW(options), nil
	}
	tcp, udp, err := n.bindSIP()
	if err != nil {
		return nil, err
	}
	// The default is that of TS 23.003 13.2.
	domain := cmp.Or(c.Domain, fmt.Sprintf("ims.mnc%03s.mcc%s.3gppnetwork.org", o.MNC, o.MCC))
	options.IMS = &smsrouter.IMSOptions{
		UDP: udp, TCP: tcp, Advertise: string(c.Advertise), Domain: domain, Identity: c.Identity, UserURI: c.UserURI,
		NextHop: string(c.NextHop), UseTCP: c.Transport == "tcp", Trusted: c.Trusted, AllowTarget: n.allowsTarget,
		SMSFFirst: smsfFirst(c), NoSubscribe: !c.Subscribe, NoUDM: n.lacksUDM,
		TR1N: n.config.SMS.TR1N, TR2N: n.config.SMS.TR2N, DuplicateWindow: n.config.SMS.DuplicateWindow,
		MaxTransactions: c.MaxTransactions, MaxRegistrations: c.MaxRegistrations, Tracer: n.recorder,
	}
	if n.centre != nil {
		options.IMS.Alert = n.centre.Alert
	}
	n.sipAddress = tcp.Addr().String()
	n.log.Info("serving SIP", zap.String("listen", n.sipAddress), zap.String("domain", domain), zap.String("nextHop", string(c.NextHop)))
	return smsrouter.NewIPSMGW(options), nil
}

func smsfFirst(c *configs.IMS) bool { return len(c.Order) > 0 && c.Order[0] == "smsf" }

// bindSIP opens one port for both transports. With port 0, the one that TCP gets may be taken for UDP.
func (n *Node) bindSIP() (tcp net.Listener, udp *net.UDPConn, err error) {
	for range 8 {
		if tcp, err = n.bind("ims.listen", n.config.IMS.Listen); err != nil {
			return nil, nil, err
		}
		udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(tcp.Addr().(*net.TCPAddr).AddrPort()))
		if err == nil {
			return tcp, udp, nil
		}
		if tcp.Close(); n.config.IMS.Listen.Port() != 0 {
			break
		}
	}
	return nil, nil, fmt.Errorf("%w; stop what uses the address, or set `ims.listen` to another", err)
}

// allowsTarget follows reloads.
func (n *Node) allowsTarget(address netip.Addr) bool {
	return slices.ContainsFunc(n.current.Load().AllowTargets, func(p netip.Prefix) bool { return p.Contains(address) })
}
