package sbi

import (
	"slices"
	"strings"
)

var nfTypes = []string{
	"NRF", "UDM", "AMF", "SMF", "AUSF", "NEF", "PCF", "SMSF", "NSSF", "UDR", "LMF", "GMLC", "5G_EIR", "SEPP",
	"UPF", "N3IWF", "AF", "UDSF", "BSF", "CHF", "NWDAF", "PCSCF", "CBCF", "HSS", "UCMF", "SOR_AF", "SPAF",
	"MME", "SCSAS", "SCEF", "SCP", "NSSAAF", "ICSCF", "SCSCF", "DRA", "IMS_AS", "AANF", "5G_DDNMF", "NSACF",
	"MFAF", "EASDF", "DCCF", "MB_SMF", "TSCTSF", "ADRF", "GBA_BSF", "CEF", "MB_UPF", "NSWOF", "PKMF", "MNPF",
	"SMS_GMSC", "SMS_IWMSC", "MBSF", "MBSTF", "PANF", "IP_SM_GW", "SMS_ROUTER", "DCSF", "MRF", "MRFP", "MF",
	"SLPKMF", "RH", "EIF", "AIOTF", "ADM",
}

// NFTypes returns the NF types of TS 29.510 6.1.6.3.3.
func NFTypes() []string { return slices.Clone(nfTypes) }

// KnownNFType returns the one of NFTypes that name is, in any case, or "".
func KnownNFType(name string) string {
	for _, nfType := range nfTypes {
		if len(nfType) == len(name) && strings.EqualFold(nfType, name) {
			return nfType
		}
	}
	return ""
}
