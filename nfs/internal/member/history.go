package member

import (
	"errors"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Record gives an entry of this NF to the node's history, if there is one.
func (m *Member) Record(e journal.Entry) {
	if m.History != nil {
		e.NF = m.NFType
		m.History.Record(e)
	}
}

// DetailOf returns what an error response says, for the history. It is "" for a success.
func DetailOf(resp *sbi.Message) string {
	if resp == nil || resp.Succeeded() {
		return ""
	}
	return "the answer was " + sbi.ProblemOf(resp).Error()
}

// DetailOfError is DetailOf for an error, which may be nil.
func DetailOfError(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// IsStoreFailure reports whether an error is the store's, and so no redirect or refusal.
func IsStoreFailure(err error) bool {
	return errors.Is(err, store.ErrUnavailable) || errors.Is(err, store.ErrUncertain) || errors.Is(err, store.ErrFull)
}
