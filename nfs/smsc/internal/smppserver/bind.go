package smppserver

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
)

const systemID = "sbiproxy"

// bind answers a bind. One that fails ends the session.
func (c *session) bind(p smpp.PDU, b *smpp.Bind) error {
	if c.application != nil {
		c.respond(p.Response(smpp.StatusAlreadyBound), 0)
		return nil
	}
	a := c.service.ByID(b.SystemID)
	if a != nil && a.Password == "" {
		a = nil
	}
	var refusal *smpp.Error
	switch right, tried := c.logins.try(c.ctx, login{c.address, a}, c.bindBy, func() bool { return a != nil && a.HasPassword(b.Password) }); {
	case !tried:
		refusal = refusef(smpp.StatusBindFailed, "too many binds from this address have failed")
	case a == nil:
		refusal = refusef(smpp.StatusInvalidSystemID, "no application with a password has this system_id")
	case !right:
		refusal = refusef(smpp.StatusInvalidPassword, "the password is wrong")
	case !c.addBind(c, a):
		refusal = refusef(smpp.StatusBindFailed, "the application has smsc.maxBinds binds already, or the node is draining")
	}
	if refusal != nil {
		c.log().Warn("an SMPP bind is refused", zap.String("systemId", b.SystemID), zap.String("reason", refusal.Reason))
		c.respond(p.Response(refusal.Status), 0)
		return refusal
	}
	c.version, c.transmits = b.Version, p.Command != smpp.BindReceiver
	resp := p.Response(smpp.StatusOK)
	if resp.Body = (&smpp.BindResult{SystemID: systemID}); c.takesTLVs() {
		resp.TLVs = []smpp.TLV{{Tag: smpp.TagSCInterfaceVersion, Value: []byte{smpp.Version34}}}
	}
	c.log().Info("an SMPP bind has begun", zap.Stringer("command", p.Command))
	answer := func() { c.respond(resp, 0) }
	if p.Command == smpp.BindTransmitter {
		answer()
	} else {
		c.sender.start(answer)
	}
	return nil
}

// takesTLVs is false for an SMPP 3.3 client, which also takes only short IDs (3.4).
func (c *session) takesTLVs() bool { return c.version >= smpp.Version34 }

// quiesce lets what is under way in both directions finish.
func (c *session) quiesce() {
	c.sender.stop()
	c.finishRequests()
	c.sender.waitForAnswers(unbindWait)
}

// answerUnbind leaves the reader free for the client's last responses.
func (c *session) answerUnbind(p smpp.PDU) {
	c.requestsMu.Lock()
	defer c.requestsMu.Unlock()
	if c.leaving { // the two sides' unbinds have crossed, or this one is a repeat
		c.respond(p.Response(smpp.StatusOK), 0)
		return
	}
	c.leaving = true
	c.unbinding.Go(func() {
		c.quiesce()
		c.remove(c) // so that it may bind again at once
		c.respond(p.Response(smpp.StatusOK), 0)
		c.out.close()
	})
}

// unbind ends the session from our side. The server binds no more.
func (c *session) unbind() {
	if c.application != nil {
		c.quiesce()
		c.out.request(smpp.PDU{Command: smpp.Unbind, Sequence: c.sender.nextSequence()})
		clock.Sleep(c.m.Clock, unbindWait, c.ctx.Done())
	}
	c.cancel()
}

const (
	// failedLoginDelay is the time that a wrong password costs.
	failedLoginDelay = time.Second
	maxLogins        = 16384
)

// login is who tries to bind. All unknown system_ids are the nil application, so
// one client's wrong password holds up no other application at its address.
type login struct {
	address     netip.Addr
	application *apps.Application
}

// loginThrottle lets each login guess once a second, on however many connections.
type loginThrottle struct {
	mu        sync.Mutex
	notBefore *simplelru.LRU[login, time.Time]
}

func newLoginThrottle() *loginThrottle {
	lru, _ := simplelru.NewLRU[login, time.Time](maxLogins, nil) // fails only on a size below 1
	return &loginThrottle{notBefore: lru}
}

// try calls check when it is the login's turn, unless that is after a deadline. It
// returns from a failure only when the next turn has come.
func (t *loginThrottle) try(ctx context.Context, l login, deadline time.Time, check func() bool) (right, tried bool) {
	for !tried {
		t.mu.Lock()
		now := time.Now()
		turn, _ := t.notBefore.Get(l)
		if tried = !now.Before(turn); tried {
			if right = check(); !right {
				turn = now.Add(failedLoginDelay)
				t.notBefore.Add(l, turn)
			}
		}
		t.mu.Unlock()
		if right || !tried && turn.After(deadline) || !clock.Sleep(clock.OrSystem(nil), turn.Sub(now), ctx.Done()) {
			break
		}
	}
	return right, tried
}
