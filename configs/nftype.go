package configs

import (
	"fmt"
	"slices"
	"strings"
)

// NFType is an NF type of TS 29.510 6.1.6.3.3, in upper case.
type NFType string

var embeddableNFTypes = []NFType{"SMSF", "SMS_ROUTER", "IP_SM_GW", "NEF", "SMF"}

var knownNFTypes = []NFType{
	"NRF", "UDM", "AMF", "SMF", "AUSF", "NEF", "PCF", "SMSF", "NSSF", "UDR", "LMF", "GMLC", "5G_EIR", "SEPP",
	"UPF", "N3IWF", "AF", "UDSF", "BSF", "CHF", "NWDAF", "PCSCF", "CBCF", "HSS", "UCMF", "SOR_AF", "SPAF",
	"MME", "SCSAS", "SCEF", "SCP", "NSSAAF", "ICSCF", "SCSCF", "DRA", "IMS_AS", "AANF", "5G_DDNMF", "NSACF",
	"MFAF", "EASDF", "DCCF", "MB_SMF", "TSCTSF", "ADRF", "GBA_BSF", "CEF", "MB_UPF", "NSWOF", "PKMF", "MNPF",
	"SMS_GMSC", "SMS_IWMSC", "MBSF", "MBSTF", "PANF", "IP_SM_GW", "SMS_ROUTER", "DCSF", "MRF", "MRFP", "MF",
	"SLPKMF", "RH", "EIF", "AIOTF", "ADM",
}

// UnmarshalText reads a type in either case, with hyphens or spaces for its
// underscores. An operator's own type starts with CUSTOM_.
func (t *NFType) UnmarshalText(text []byte) error {
	name := NFType(strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToUpper(string(text))))
	if slices.Contains(knownNFTypes, name) || strings.HasPrefix(string(name), "CUSTOM_") && isHostName(string(name)) {
		*t = name
		return nil
	}
	if near, ok := nearest(string(name), slices.Concat(embeddableNFTypes, knownNFTypes)); ok {
		return fmt.Errorf("%q is not an NF type; did you mean %s?", text, near)
	}
	return fmt.Errorf("%q is not an NF type; write one of TS 29.510, such as SMSF, SMS_ROUTER, NEF or AMF, or your own as CUSTOM_NAME", text)
}

func (t NFType) embeddable() bool { return slices.Contains(embeddableNFTypes, t) }
