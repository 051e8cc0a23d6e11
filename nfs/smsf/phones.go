package smsf

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// rememberedPhones bounds the phones whose last transactions are remembered.
const rememberedPhones = 32_768

// phones is where a phone's messages meet its transfers. A phone with no
// transfer has no entry, goroutine or timer.
type phones struct {
	options   *Options
	clock     clock.Clock
	transfers atomic.Int64

	mu     sync.Mutex
	active map[string]*phone
	recent *simplelru.LRU[string, *history]
}

type phone struct {
	mo []*moTransfer
	// mt is the delivery whose turn it is, and then those that wait, by priority.
	mt []*mtTransfer
	// idle, if somebody waits for it, is closed when the entry goes.
	idle chan struct{}
}

// history outlasts a phone's transfers.
type history struct {
	// ti and reference are those of the last delivery. The next must differ,
	// or a phone that missed the last CP-ACK would take it for a repeat.
	ti, reference uint8
	// used has a bit for each transaction that a late message may belong to, until a time.
	used  uint16
	until time.Time
}

func newPhones(o *Options, c clock.Clock) *phones {
	recent, _ := simplelru.NewLRU[string, *history](rememberedPhones, nil) // the size is positive
	return &phones{options: o, clock: c, active: map[string]*phone{}, recent: recent}
}

// admit counts a transfer in, if there is room for its priority.
func (ps *phones) admit(priority sbi.Priority) bool {
	limit := ps.options.MaxTransfers
	if priority <= ps.options.MPS {
		limit += (limit + 3) / 4
	}
	if ps.transfers.Add(1) > int64(limit) {
		ps.leave()
		return false
	}
	return true
}

func (ps *phones) leave() { ps.transfers.Add(-1) }

func (ps *phones) count() float64 { return float64(ps.transfers.Load()) }

func (ps *phones) enterLocked(supi string) *phone {
	p := ps.active[supi]
	if p == nil {
		p = new(phone)
		ps.active[supi] = p
	}
	return p
}

func (ps *phones) removeIfIdleLocked(supi string, p *phone) {
	if len(p.mo)+len(p.mt) > 0 {
		return
	}
	delete(ps.active, supi)
	if p.idle != nil {
		close(p.idle)
	}
}

// awaitIdle waits until a phone has no transfer.
func (ps *phones) awaitIdle(ctx context.Context, supi string) error {
	ps.mu.Lock()
	p := ps.active[supi]
	if p == nil {
		ps.mu.Unlock()
		return nil
	}
	if p.idle == nil {
		p.idle = make(chan struct{})
	}
	ps.mu.Unlock()
	select {
	case <-p.idle:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// dispatch gives an acknowledgement, an error or a report to its transfer, and
// reports whether there is one.
func (ps *phones) dispatch(supi string, message sms.Summary) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	switch p := ps.active[supi]; {
	case p == nil:
		return false
	case message.TIFlag:
		return p.dispatchMT(message)
	default:
		return p.dispatchMO(message)
	}
}

// transactionBit stands for a TI that the network chose, or the phone.
func transactionBit(ti uint8, ofNetwork bool) uint16 {
	if ofNetwork {
		return 0x100 << ti
	}
	return 1 << ti
}

// noteUseLocked remembers a transaction for as long as CP may repeat its messages.
func (ps *phones) noteUseLocked(supi string, bit uint16) *history {
	h, ok := ps.recent.Get(supi)
	if !ok {
		h = &history{ti: uint8(rand.N(reservedTI)), reference: uint8(rand.N(256))}
		ps.recent.Add(supi, h)
	}
	now := ps.clock.Now()
	if now.After(h.until) {
		h.used = 0
	}
	h.used, h.until = h.used|bit, now.Add(ps.options.TC1*time.Duration(ps.options.Retransmissions+1))
	return h
}

// usedLately reports whether a message belongs to a transaction that has just ended.
func (ps *phones) usedLately(supi string, message sms.Summary) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	h, ok := ps.recent.Peek(supi)
	return ok && h.used&transactionBit(message.TI, message.TIFlag) != 0 && !ps.clock.Now().After(h.until)
}
