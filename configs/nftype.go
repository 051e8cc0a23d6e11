package configs

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs/internal/suggest"
)

// NFType is an NF type of TS 29.510 6.1.6.3.3, in upper case.
type NFType string

var embeddableNFTypes = []string{sbi.NFTypeSMSF, sbi.NFTypeSMSIWMSC, sbi.NFTypeSMSRouter, sbi.NFTypeIPSMGW, sbi.NFTypeNEF, sbi.NFTypeSMF}

// UnmarshalText reads a type in either case, with hyphens or spaces for its
// underscores. An operator's own type starts with CUSTOM_.
func (t *NFType) UnmarshalText(text []byte) error {
	name := NFType(strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToUpper(string(text))))
	if sbi.KnownNFType(string(name)) != "" || strings.HasPrefix(string(name), "CUSTOM_") && isHostName(string(name)) {
		*t = name
		return nil
	}
	if near, ok := suggest.Nearest(string(name), slices.Concat(embeddableNFTypes, sbi.NFTypes())); ok {
		return fmt.Errorf("%q is not an NF type; did you mean %s?", text, near)
	}
	return fmt.Errorf("%q is not an NF type; write one of TS 29.510, such as SMSF, SMS_ROUTER, NEF or AMF, or your own as CUSTOM_NAME", text)
}

func (t NFType) embeddable() bool { return slices.Contains(embeddableNFTypes, string(t)) }
