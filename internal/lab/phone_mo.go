package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// ErrNoReport means that a phone got neither RP-ACK nor RP-ERROR. The service
// centre may have the message all the same.
var ErrNoReport = errors.New("the phone got no report")

// Rejection is an RP-ERROR.
type Rejection struct{ Cause sms.RPCause }

func (r *Rejection) Error() string { return fmt.Sprintf("RP-ERROR %d (%v)", r.Cause, r.Cause) }

// Draft is a text to send.
type Draft struct {
	To, Text string
	// MPS gives this message priority, also from an ordinary phone.
	MPS bool
	// StatusReport asks the service centre to say what became of the message.
	StatusReport bool
	// Validity, unless zero, is how long the service centre should try.
	Validity time.Duration
	// Repeats is how often a segment is submitted again, with TP-RD, after no report
	// or a passing fault (TS 23.040 9.2.3.6).
	Repeats int
	// Header passes its priority and tracing fields to the AMF's requests.
	Header sbi.Header
}

func (d Draft) header() (h sbi.Header) {
	if d.MPS {
		h = mpsHeader()
	}
	h.Inherit(d.Header)
	return h
}

// counters step with each use, so that no two transfers look alike.
type counters struct{ ti, rpReference, tpReference, concatenation uint8 }

// SendText is Send for a plain Draft.
func (p *Phone) SendText(ctx context.Context, to, text string) error {
	return p.Send(ctx, Draft{To: to, Text: text})
}

// Send submits a text, in as many segments as it needs, and returns nil once
// each has its RP-ACK. An *sbi.Problem means that the SMSF never took a segment,
// a *Rejection is the network's answer, and ErrNoReport leaves it open.
func (p *Phone) Send(ctx context.Context, d Draft) error {
	to, err := sms.ParseAddress(d.To)
	if err != nil {
		return err
	}
	d.MPS = d.MPS || p.MPS
	header := d.header()
	return p.whenFree(ctx, func(ctx context.Context) error {
		p.counters.concatenation++
		segments, err := sms.SplitText(d.Text, uint16(p.counters.concatenation))
		for i := 0; err == nil && i < len(segments); i++ {
			p.counters.tpReference++
			submit := sms.Submit{Reference: p.counters.tpReference, Destination: to, StatusReportRequested: d.StatusReport, UserData: segments[i]}
			if d.Validity > 0 {
				submit.Validity = sms.Validity{Format: sms.ValidityEnhanced, Period: d.Validity}
			}
			err = p.submit(ctx, submit, d.Repeats, header, i+1 < len(segments))
		}
		return err
	})
}

// submit returns the first attempt's error if no repeat succeeds: a refusal of the
// repeat says nothing about the first.
func (p *Phone) submit(ctx context.Context, submit sms.Submit, repeats int, header sbi.Header, more bool) (first error) {
	for range 1 + repeats {
		rp := sms.RP{Type: sms.RPData, Destination: centreAddress}
		var err error
		if rp.TPDU, err = submit.Encode(); err != nil {
			return err
		}
		if err = p.originate(ctx, rp, header, more); err == nil {
			return nil
		}
		if first = cmp.Or(first, err); !worthRepeating(first) {
			break
		}
		submit.RejectDuplicates = true
	}
	return first
}

func worthRepeating(err error) bool {
	if r, ok := errors.AsType[*Rejection](err); ok {
		return r.Cause == sms.RPNetworkOutOfOrder || r.Cause == sms.RPTemporaryFailure
	}
	return errors.Is(err, ErrNoReport)
}

// FreeMemory ends MemoryFull and tells the network with RP-SMMA. Its errors are
// those of Send.
func (p *Phone) FreeMemory(ctx context.Context) error {
	p.mu.Lock()
	p.behaviour.MemoryFull = false
	p.mu.Unlock()
	return p.whenFree(ctx, func(ctx context.Context) error {
		return p.originate(ctx, sms.RP{Type: sms.RPSMMA}, p.header(), false)
	})
}

// whenFree runs one mobile-originated transfer at a time, until the Lab closes.
func (p *Phone) whenFree(ctx context.Context, transfer func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.lab.ctx, cancel)()
	select {
	case p.sending <- struct{}{}:
		defer func() { <-p.sending }()
		return transfer(ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// originate is the phone's side of one transfer (TS 23.502 4.13.3.3). With more
// to follow it omits the final CP-ACK, as TS 24.011 5.4 asks.
func (p *Phone) originate(ctx context.Context, rp sms.RP, header sbi.Header, more bool) error {
	p.counters.rpReference++
	rp.Reference = p.counters.rpReference
	rpdu, err := rp.Encode()
	if err != nil {
		return err
	}
	if ims := p.ims.Load(); ims != nil {
		return ims.originate(ctx, p, rp, rpdu, header)
	}
	t := &transaction{phone: p, ti: p.counters.ti, header: header}
	p.counters.ti = (t.ti + 1) % reservedTI
	p.mu.Lock()
	behaviour := p.behaviour
	p.originated.begin(t)
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.originated.end(t)
	}()

	data := sms.CP{Type: sms.CPData, RPDU: rpdu}
	if resp := t.send(ctx, data); unprocessed(resp) {
		return sbi.ProblemOf(resp)
	}
	if behaviour.RepeatCPData {
		t.send(ctx, data)
	}
	answer, err := t.awaitReport(ctx, data)
	if err != nil {
		return err
	}
	if err = verdict(answer, rp); !behaviour.OmitFinalAck && (!more || err != nil) {
		t.acknowledge(ctx)
	}
	return err
}

// unprocessed reports whether resp rules out that the request had an effect.
func unprocessed(resp *sbi.Message) bool {
	return !resp.Succeeded() && resp.Status != http.StatusInternalServerError && !sbi.OutcomeUnknown(resp)
}

// awaitReport repeats data until it is acknowledged, and returns the RPDU that
// answers it.
func (t *transaction) awaitReport(ctx context.Context, data sms.CP) ([]byte, error) {
	l := t.phone.lab
	tc1, tr1m := l.alarm(l.options.TC1), l.alarm(l.options.TR1M)
	defer tc1.Stop()
	defer tr1m.Stop()
	for repeats, unacknowledged := 0, tc1.rings; ; {
		select {
		case m := <-t.events:
			switch m.Type {
			case sms.CPData:
				return m.RPDU, nil
			case sms.CPError:
				return nil, fmt.Errorf("%w: CP-ERROR %d (%v)", ErrNoReport, m.Cause, m.Cause)
			}
			unacknowledged = nil
		case <-unacknowledged:
			if repeats++; repeats > retransmissions {
				return nil, fmt.Errorf("%w: no CP-ACK", ErrNoReport)
			}
			t.send(ctx, data)
			tc1.Reset(l.options.TC1)
		case <-tr1m.rings:
			t.send(ctx, sms.CP{Type: sms.CPError, Cause: sms.CPProtocolError})
			return nil, fmt.Errorf("%w: TR1M ran out", ErrNoReport)
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: %w", ErrNoReport, ctx.Err())
		}
	}
}

// verdict reads the RP answer to request: nil for its RP-ACK.
func verdict(answer []byte, request sms.RP) error {
	switch rp, err := sms.DecodeRP(answer); {
	case err != nil:
		return fmt.Errorf("%w: %w", ErrNoReport, err)
	case rp.Direction == request.Direction || rp.Reference != request.Reference || rp.Type != sms.RPAck && rp.Type != sms.RPError:
		return fmt.Errorf("%w: reference %d was answered with %v, %v, reference %d", ErrNoReport, request.Reference, rp.Type, rp.Direction, rp.Reference)
	case rp.Type == sms.RPError:
		return &Rejection{rp.Cause}
	}
	return nil
}
