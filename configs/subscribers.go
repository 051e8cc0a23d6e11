package configs

import (
	"fmt"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Subscribers is one ID, a prefix such as "imsi-00101999*", or a range such as
// "imsi-001010000000001..imsi-001010000000099". After "=", any text is one ID.
type Subscribers sbi.KeyRange

// UnmarshalText reads any of the forms.
func (s *Subscribers) UnmarshalText(text []byte) error {
	value := string(text)
	if id, literal := strings.CutPrefix(value, "="); literal && id != "" {
		*s = Subscribers{From: id, To: id}
		return nil
	}
	from, to, isRange := strings.Cut(value, "..")
	if prefix, isPrefix := strings.CutSuffix(value, "*"); isPrefix && !isRange {
		from = prefix
	} else if !isRange {
		to = from
	}
	*s = Subscribers{From: strings.TrimSpace(from), To: strings.TrimSpace(to)}
	switch {
	case !strings.Contains(s.From, "-") || strings.Contains(s.From+s.To, "*"):
		return fmt.Errorf("%q is no subscriber; write imsi-001010000000001, a prefix such as imsi-00101*, FIRST..LAST, or =ID for an ID of another form", value)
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
		if read := new(Subscribers); read.UnmarshalText([]byte(s.From)) != nil || *read != s {
			return "=" + s.From
		}
		return s.From
	}
	return s.From + ".." + s.To
}
