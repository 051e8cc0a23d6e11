package configs

import (
	"fmt"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Subscribers is one ID, a prefix such as "imsi-00101999*", or a range such as
// "imsi-001010000000001..imsi-001010000000099".
type Subscribers sbi.KeyRange

// UnmarshalText reads any of the forms.
func (s *Subscribers) UnmarshalText(text []byte) error {
	value := string(text)
	from, to, isRange := strings.Cut(value, "..")
	if prefix, isPrefix := strings.CutSuffix(value, "*"); isPrefix && !isRange {
		from = prefix
	} else if !isRange {
		to = from
	}
	*s = Subscribers{From: strings.TrimSpace(from), To: strings.TrimSpace(to)}
	switch {
	case !strings.Contains(s.From, "-") || strings.Contains(s.From+s.To, "*"):
		return fmt.Errorf("%q is no subscriber; write imsi-001010000000001, a prefix such as imsi-00101*, or FIRST..LAST", value)
	case isRange && (len(s.From) != len(s.To) || s.From > s.To):
		return fmt.Errorf("the ends of %q must be whole IDs of one length, the lower first", value)
	}
	return nil
}

func (s Subscribers) String() string {
	switch s.To {
	case "":
		return s.From + "*"
	case s.From:
		return s.From
	}
	return s.From + ".." + s.To
}
