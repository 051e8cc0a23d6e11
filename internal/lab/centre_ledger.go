package lab

import "github.com/sbiproxy/sbiproxy/codec/sbi"

// State is what has become of a message at the service centre.
type State string

// The states of a message.
const (
	Held      State = "held"
	Delivered State = "delivered"
	Failed    State = "failed"
	Expired   State = "expired"
)

// Record is the ledger's entry for one accepted SMS, or one segment of a long one.
type Record struct {
	From, To string
	// Reference is the sender's TP-MR.
	Reference uint8
	Text      string
	Priority  sbi.Priority
	State     State
	// Attempts counts the tries to deliver it. After more than one, the phone may
	// have it twice, as in a real network.
	Attempts  int
	LastError error
}

// Totals count every message since the start. Submitted is the sum of the others.
type Totals struct{ Submitted, Held, Delivered, Failed, Expired int }

// Ledger returns the newest records, in the order of their acceptance.
func (c *Centre) Ledger() []Record {
	c.mu.Lock()
	defer c.mu.Unlock()
	records := make([]Record, len(c.ledger))
	for i, r := range c.ledger {
		records[i] = *r
	}
	return records
}

// Totals returns the counts, which include records that the ledger has dropped.
func (c *Centre) Totals() Totals {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.totals
}

func (c *Centre) enter(r *Record) {
	if len(c.ledger) == c.options.LedgerSize {
		c.ledger = c.ledger[1:]
	}
	r.State, c.ledger = Held, append(c.ledger, r)
	c.totals.Submitted++
	c.totals.Held++
}

func (c *Centre) settle(r *Record, state State) {
	r.State = state
	c.totals.Held--
	switch state {
	case Delivered:
		c.totals.Delivered++
	case Expired:
		c.totals.Expired++
	default:
		c.totals.Failed++
	}
}
