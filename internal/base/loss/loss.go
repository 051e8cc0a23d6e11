// Package loss cuts a percentage of requests, the least important first
// (TS 29.500 6.4.3.5.2).
package loss

// Standing says how long a request is spared. Its value is the number of cuts
// that must be owed, with nothing lesser to pay them, before it is cut.
type Standing int

// From the first cut to the last.
const (
	Low       Standing = 1
	Ordinary  Standing = 2
	Raised    Standing = 8
	Finishing Standing = 16
	MPS       Standing = 32
)

// Account keeps what is owed. Its user guards it with a lock.
type Account struct{ owed int }

// Cut counts one request and reports whether to cut it.
func (a *Account) Cut(percent int, s Standing) bool {
	if percent >= 100 && s <= Raised {
		return true
	}
	if a.owed += percent; a.owed < int(s)*100 {
		return false
	}
	a.owed -= 100
	return true
}
