package node

import (
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/smsc"
)

// centreApplications binds the service centre's two ports for applications.
func (n *Node) centreApplications() (o smsc.ApplicationOptions, err error) {
	c := &n.config.SMSC
	o = smsc.ApplicationOptions{Dial: n.proxy.DialAllowed, WebhookTimeout: c.WebhookTimeout,
		KeepStatus: c.KeepStatus, KeepEvents: c.KeepEvents, MaxEvents: c.MaxEvents, MaxBinds: c.MaxBinds, Window: c.Window}
	for _, a := range c.Applications {
		o.Accounts = append(o.Accounts, smsc.Application{ID: a.ID, Token: string(a.Token), Password: string(a.Password), Numbers: a.Numbers,
			Webhook: a.Webhook, WebhookSecret: string(a.WebhookSecret), HighestPriority: sbi.Priority(a.HighestPriority), Rate: a.Rate, Alphabet: a.Alphabet})
	}
	listener, err := n.bind("smsc.listen", c.Listen)
	if err != nil && n.options.Lab != nil && c.Listen == "127.0.0.1:7782" {
		// A script that runs several labs may know nothing of this port.
		n.log.Warn("the service centre's HTTP API takes another port", zap.Error(err))
		listener, err = n.bind("smsc.listen", "127.0.0.1:0")
	}
	if err != nil {
		return o, err
	}
	if o.HTTP, err = n.secure(listener, n.config.TLS.SMSC, "http/1.1"); err != nil {
		return o, err
	}
	n.smscAddress = listener.Addr().String()
	n.log.Info("serving the service centre's HTTP API", zap.String("listen", n.smscAddress), zap.Bool("credentials", len(c.Applications) > 0))
	if c.SMPP == "" {
		return o, nil
	}
	if listener, err = n.bind("smsc.smpp", c.SMPP); err != nil {
		return o, err
	}
	n.log.Info("serving SMPP", zap.Stringer("listen", listener.Addr()))
	o.SMPP, err = n.secure(listener, n.config.TLS.SMPP)
	return o, err
}

// SMSCAddress returns the host and port of the service centre's HTTP API, or "" if it is not embedded.
func (n *Node) SMSCAddress() string { return n.smscAddress }
