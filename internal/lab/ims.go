package lab

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// IMSDomain is the home domain of the simulated IMS.
const IMSDomain = "ims.mnc001.mcc001.3gppnetwork.org"

// IMS is a simulated S-CSCF with the phones behind it, on one loopback UDP port. It
// sends third-party REGISTERs, and has no reg event.
type IMS struct {
	lab     *Lab
	socket  net.PacketConn
	client  *sipgo.Client
	gateway atomic.Pointer[string]
	// waiting holds, by Call-ID, a channel for the report on each submission.
	waiting sync.Map
}

// ListenIMS starts the simulated IMS, until Close.
func (l *Lab) ListenIMS() (*IMS, error) {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	quiet := slog.New(slog.DiscardHandler)
	ims := &IMS{lab: l, socket: socket}
	agent, _ := sipgo.NewUA(sipgo.WithUserAgentTransportLayerOptions(sip.WithTransportLayerLogger(quiet)), // these options cannot fail
		sipgo.WithUserAgentTransactionLayerOptions(sip.WithTransactionLayerLogger(quiet), sip.WithTransactionLayerUnhandledResponseHandler(func(*sip.Response) {})))
	ims.client, _ = sipgo.NewClient(agent, sipgo.WithClientConnectionAddr(ims.Address()))
	agent.TransactionLayer().OnRequest(ims.serve)
	l.spawn(func() { _ = agent.TransportLayer().ServeUDP(socket) }) // it ends when the socket closes
	l.spawn(func() {
		<-l.ctx.Done()
		socket.Close()
		agent.Close()
	})
	// sipgo sends from the socket only once it has begun to read it.
	for agent.TransportLayer().Pool("udp").Size() == 0 && l.ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	return ims, nil
}

// Address is the ims.nextHop of a node.
func (ims *IMS) Address() string { return ims.socket.LocalAddr().String() }

// Connect sends the phones' requests to an IP-SM-GW from now on.
func (ims *IMS) Connect(address string) { ims.gateway.Store(&address) }

// Register moves a phone to IMS: from now on it sends and receives there. It also ends Unreachable.
func (ims *IMS) Register(ctx context.Context, p *Phone) error {
	p.mu.Lock()
	p.behaviour.Unreachable = false
	p.mu.Unlock()
	p.ims.Store(ims)
	return ims.send(ctx, sip.REGISTER, p, "", nil, sip.NewHeader("Contact", "<sip:"+ims.Address()+">"), sip.NewHeader("Expires", "600000"))
}

// InIMS reports whether the phone has registered there.
func (p *Phone) InIMS() bool { return p.ims.Load() != nil }

// send returns an error for any response but a 2xx. An empty Call-ID stands for a new one.
func (ims *IMS) send(ctx context.Context, method sip.RequestMethod, p *Phone, callID string, rpdu []byte, fields ...sip.Header) error {
	gateway := ims.gateway.Load()
	if gateway == nil {
		return errors.New("the simulated IMS has no IP-SM-GW")
	}
	user := sip.Uri{Scheme: "sip", User: p.Number, Host: IMSDomain}
	req := sip.NewRequest(method, sip.Uri{Scheme: "sip", Host: "smsc." + IMSDomain})
	req.SetDestination(*gateway)
	req.AppendHeader(&sip.FromHeader{Address: user, Params: sip.HeaderParams{{K: "tag", V: sip.GenerateTagN(8)}}})
	if method == sip.REGISTER {
		req.AppendHeader(&sip.ToHeader{Address: user})
	} else {
		fields = append(fields, sip.NewHeader("P-Asserted-Identity", "<"+user.String()+">, <tel:"+p.Number+">"), sip.NewHeader("Content-Type", sbi.MediaSMS))
	}
	if callID != "" {
		req.AppendHeader(new(sip.CallIDHeader(callID)))
	}
	for _, field := range fields {
		req.AppendHeader(field)
	}
	req.SetBody(rpdu)
	resp, err := ims.client.Do(ctx, req)
	if err == nil && !resp.IsSuccess() {
		err = fmt.Errorf("the IP-SM-GW answered %s with %d", method, resp.StatusCode)
	}
	return err
}

// originate is the phone's side of a submission (TS 24.341 B.5).
func (ims *IMS) originate(ctx context.Context, p *Phone, rp sms.RP, rpdu []byte, header sbi.Header) error {
	callID, reports := sip.GenerateTagN(24), make(chan []byte, 1)
	ims.waiting.Store(callID, reports)
	defer ims.waiting.Delete(callID)
	var fields []sip.Header
	if header.Priority() <= MPSPriority {
		fields = append(fields, sip.NewHeader("Resource-Priority", "ets.0, wps."+MPSPriority.String()))
	}
	if err := ims.send(ctx, sip.MESSAGE, p, callID, rpdu, fields...); err != nil {
		return fmt.Errorf("%w: %w", ErrNoReport, err)
	}
	tr1m := ims.lab.alarm(ims.lab.options.TR1M)
	defer tr1m.Stop()
	select {
	case report := <-reports:
		return verdict(report, rp)
	case <-tr1m.rings:
		return ErrNoReport
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrNoReport, ctx.Err())
	}
}

// serve is the S-CSCF's routing, and the phone's side of a delivery (TS 24.341 B.6).
func (ims *IMS) serve(req *sip.Request, tx *sip.ServerTx) {
	respond := func(status int, reason string) {
		_ = tx.Respond(sip.NewResponseFromRequest(req, status, reason, nil)) // the gateway repeats its request
	}
	p := ims.lab.Phone(req.Recipient.User)
	switch {
	case req.Method != sip.MESSAGE:
		respond(sip.StatusMethodNotAllowed, "Method Not Allowed")
	case p == nil || !p.InIMS():
		respond(sip.StatusNotFound, "Not Found")
	case p.Behaviour().Unreachable:
		respond(sip.StatusTemporarilyUnavailable, "Temporarily Unavailable")
	case req.GetHeader("In-Reply-To") != nil:
		respond(sip.StatusOK, "OK")
		if reports, ok := ims.waiting.Load(req.GetHeader("In-Reply-To").Value()); ok {
			offer(reports.(chan []byte), req.Body())
		}
	default:
		respond(sip.StatusOK, "OK")
		behaviour, priority := p.Behaviour(), sbi.DefaultPriority
		if behaviour.Silent || behaviour.NoReport {
			return
		}
		if field := req.GetHeader("Resource-Priority"); field != nil {
			_, level, _ := strings.Cut(field.Value(), "wps.")
			priority, _ = sbi.ParsePriority(level)
		}
		report, _ := p.accept(req.Body(), behaviour, priority).Encode()                                           // an answer always encodes
		_ = ims.send(ims.lab.ctx, sip.MESSAGE, p, "", report, sip.NewHeader("In-Reply-To", req.CallID().Value())) // the centre tries again
	}
}
