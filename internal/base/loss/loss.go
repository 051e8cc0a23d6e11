// Package loss cuts a percentage of requests, the least important first
// (TS 29.500 6.4.3.5.2).
package loss

// Tier says how long a request is spared. Its value is the number of cuts
// that must be owed, with nothing lesser to pay them, before it is cut.
type Tier int

// From the first cut to the last.
const (
	Low       Tier = 1
	Ordinary  Tier = 2
	Raised    Tier = 8
	Finishing Tier = 16
	MPS       Tier = 32
)

// Account keeps what is owed. Its user guards it with a lock.
type Account struct{ owed int }

// Cut counts one request and reports whether to cut it.
func (a *Account) Cut(percent int, t Tier) bool {
	if percent >= 100 && t <= Raised {
		return true
	}
	if a.owed += percent; a.owed < int(t)*100 {
		return false
	}
	a.owed -= 100
	return true
}
