package member

import "slices"

// Suspend is a wait that takes no goroutine. It has resume run once, as Member.Go
// would, when Wake is called, the lease is lost or the NF closes.
func (h *Hold) Suspend(resume func()) {
	ls := &h.m.leases
	ls.mu.Lock()
	waits := !ls.lapsedLocked(h.lease) && !h.woken
	if h.woken = false; waits {
		h.m.goroutines.Add(1)
		h.resume, h.lease.suspended = resume, append(h.lease.suspended, h)
	}
	ls.mu.Unlock()
	if !waits && !h.m.Go(resume) {
		resume()
	}
}

// Wake ends the hold's wait, or else its next one. It does not block.
func (h *Hold) Wake() {
	ls := &h.m.leases
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if h.woken = h.resume == nil; !h.woken {
		h.lease.suspended = slices.DeleteFunc(h.lease.suspended, func(other *Hold) bool { return other == h })
		h.resumeLocked()
	}
}

func (h *Hold) resumeLocked() {
	h.m.start(h.resume)
	h.resume = nil
}
