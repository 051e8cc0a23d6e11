package smsf

import (
	"net/http"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// maxMO bounds one phone's own transfers. A phone should have one at a time, but
// those that it has given up on still wait for the service centre.
const maxMO = 16

// takeRepeat reports whether a CP-DATA repeats that of an open transaction. Any
// other stands for the CP-ACK that a reported transfer waits for (TS 24.011 5.4).
func (ps *phones) takeRepeat(supi string, message sms.Summary) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.active[supi]
	if p == nil {
		return false
	}
	if p.isRepeat(message.TI, message.RPDU) {
		return true
	}
	for _, t := range p.mo {
		if t.reporting && !t.is(message.TI, message.RPDU) {
			t.release()
		}
	}
	return false
}

func (p *phone) isRepeat(ti uint8, rpdu []byte) bool {
	return slices.ContainsFunc(p.mo, func(t *moTransfer) bool { return t.is(ti, rpdu) && t.live() })
}

func (t *moTransfer) live() bool { return !t.released.Load() && t.hold.Err() == nil }

func (t *moTransfer) release() {
	t.released.Store(true)
	t.hold.Wake()
}

// addMO reports false, with no error, if a copy of the message has just got in
// first. The CP-ACK of that one answers both.
func (ps *phones) addMO(t *moTransfer) (added bool, err error) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.enterLocked(t.supi)
	if p.isRepeat(t.ti, t.rpdu) {
		return false, nil
	}
	if len(p.mo) >= maxMO {
		return false, sbi.Problemf(http.StatusTooManyRequests, sbi.CauseNFCongestionRisk, "this phone has %d messages under way", maxMO)
	}
	for _, earlier := range p.mo {
		if earlier.is(t.ti, t.rpdu) {
			if earlier.gone == nil {
				earlier.gone = make(chan struct{})
			}
			t.earlierDone = earlier.gone
		}
	}
	p.mo = append(p.mo, t)
	return true, nil
}

// supersede silences earlier transfers with the TI of a message that has proved
// to be new: the phone has given up on them.
func (ps *phones) supersede(t *moTransfer) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for _, earlier := range ps.active[t.supi].mo {
		if earlier == t {
			return
		}
		if earlier.ti == t.ti {
			earlier.release()
		}
	}
}

// startReport lets a CP-ACK end the transfer, and reports whether it is the phone's only one.
func (ps *phones) startReport(t *moTransfer) (alone bool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	t.reporting = true
	p := ps.active[t.supi]
	return len(p.mt) == 0 && !slices.ContainsFunc(p.mo, func(other *moTransfer) bool { return other != t && !other.released.Load() })
}

func (p *phone) dispatchMO(message sms.Summary) (found bool) {
	if message.CP == sms.CPData {
		return false
	}
	for _, t := range p.mo {
		if t.ti != message.TI || t.hold.Err() != nil {
			continue
		}
		// A CP-ACK before the report is a late one, of the last transaction with this TI.
		if found = true; t.reporting || message.CP == sms.CPError {
			t.release()
		}
	}
	return found
}

func (ps *phones) removeMO(t *moTransfer) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.active[t.supi]
	p.mo = slices.DeleteFunc(p.mo, func(other *moTransfer) bool { return other == t })
	ps.noteUseLocked(t.supi, transactionBit(t.ti, false))
	t.end()
	if t.gone != nil {
		close(t.gone)
	}
	ps.removeIfIdleLocked(t.supi, p)
}
