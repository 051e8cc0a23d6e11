package smsc

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/httpapi"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/smppserver"
)

// ApplicationOptions configure the applications' side. A number or time that is
// zero takes its default.
type ApplicationOptions struct {
	// HTTP and SMPP are the applications' ports, which the centre serves until it
	// closes. Either may be nil.
	HTTP, SMPP net.Listener
	// Accounts may use the ports. With none, HTTP must be on loopback, and anyone
	// on this machine may send through it.
	Accounts []Application

	// Dial connects to webhooks, and refuses those that may not be reached.
	// Default: loopback addresses only.
	Dial func(ctx context.Context, hostPort string) (net.Conn, error)
	// TLS is for https webhooks. Default: the system's roots.
	TLS *tls.Config
	// WebhookTimeout bounds one call of a webhook (default 10 s).
	WebhookTimeout time.Duration

	// KeepStatus is how long a message can be looked up after its end, and how long
	// an idempotency key holds (default 24 h).
	KeepStatus time.Duration
	// KeepEvents is how long a message, status or receipt waits for its application
	// (default 7 days), and MaxEvents how many of each may (default 100,000).
	KeepEvents time.Duration
	MaxEvents  int
	// MaxBinds bounds one application's SMPP binds (default 16), and Window the
	// open requests of one bind (default 100).
	MaxBinds, Window int
}

// Application is one user of the centre.
type Application struct {
	// ID is also its SMPP system_id. Token is for HTTP, and Password for SMPP.
	ID, Token, Password string
	// Numbers are what it may send from, and what it receives: digits, with "+" if
	// they are international. A name is only sent from, and "*" allows any sender.
	Numbers []string
	// Webhook is the URL that takes its messages and status changes. They are signed
	// with WebhookSecret, or else with Token.
	Webhook, WebhookSecret string
	// HighestPriority is the most urgent priority that it may ask for.
	HighestPriority sbi.Priority
	// Rate is the most messages a second that this node takes from it, or 0 for no limit.
	Rate float64
	// Alphabet is what it means by SMPP's data_coding 0: "gsm" (the default),
	// "gsm-packed", "latin1" or "utf8".
	Alphabet string
}

// applicationSide is the applications' service and its two ports.
type applicationSide struct {
	*apps.Service
	options ApplicationOptions
	http    *httpapi.API
	smpp    *smppserver.Server
}

// newApplications comes before m starts.
func newApplications(m *member.Member, centre message.Centre, options *Options) (*applicationSide, error) {
	o := options.Applications
	if o.HTTP != nil && len(o.Accounts) == 0 && !northbound.IsLoopback(o.HTTP.Addr().String()) {
		return nil, errors.New("the HTTP API is not on loopback, so it needs applications with credentials")
	}
	accounts := make([]apps.Account, len(o.Accounts))
	for i, a := range o.Accounts {
		accounts[i] = apps.Account(a)
	}
	service, err := apps.New(m, centre, apps.Options{Applications: accounts, Dial: o.Dial, TLS: o.TLS, MPS: options.MPS,
		KeepStatus: o.KeepStatus, KeepEvents: o.KeepEvents, MaxEvents: o.MaxEvents, WebhookTimeout: o.WebhookTimeout})
	if err != nil {
		return nil, err
	}
	return &applicationSide{service, o, httpapi.New(m, service), smppserver.New(m, service, smppserver.Options{MaxBinds: o.MaxBinds, Window: o.Window})}, nil
}

// open serves the ports for as long as the NF runs.
func (a *applicationSide) open(nf nfs.NF) nfs.NF {
	a.Start()
	if a.options.SMPP != nil {
		a.smpp.Start(a.options.SMPP)
	}
	return withSMPP{a.http.Start(nf, a.options.HTTP), a.smpp}
}

type withSMPP struct {
	nfs.NF
	smpp *smppserver.Server
}

// Drain also unbinds the SMPP clients.
func (w withSMPP) Drain(ctx context.Context, retire bool) error {
	var unbinding sync.WaitGroup
	defer unbinding.Wait()
	unbinding.Go(func() { w.smpp.Drain(ctx) })
	return w.NF.Drain(ctx, retire)
}
