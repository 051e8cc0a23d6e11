package sbi

import "strings"

// An API's name starts with "n" and the name of the NF that serves it (TS 29.501 5.1.2).
var nfTypeByFamily = map[string]string{
	"naanf": "AANF", "nadrf": "ADRF", "naf": "AF", "namf": NFTypeAMF, "nausf": "AUSF", "nbsf": "BSF",
	"nchf": "CHF", "ndccf": "DCCF", "neasdf": "EASDF", "ngmlc": "GMLC", "nhss": "HSS",
	"nipsmgw": NFTypeIPSMGW, "niwmsc": NFTypeSMSIWMSC, "nlmf": "LMF", "nmbsmf": "MB_SMF", "nmbstf": "MBSTF",
	"nmfaf": "MFAF", "nmnpf": "MNPF", "nnef": NFTypeNEF, "nnrf": NFTypeNRF, "nnsacf": "NSACF",
	"nnssaaf": "NSSAAF", "nnssf": "NSSF", "nnwdaf": "NWDAF", "npcf": "PCF", "nrouter": NFTypeSMSRouter,
	"nsepp": "SEPP", "nsmf": NFTypeSMF, "nsmsf": NFTypeSMSF, "nsoraf": "SOR_AF", "nspaf": "SPAF",
	"ntsctsf": "TSCTSF", "nucmf": "UCMF", "nudm": NFTypeUDM, "nudr": "UDR", "nudsf": "UDSF", "nupf": "UPF",
	"n5gddnmf": "5G_DDNMF", "nadm": "ADM", "naiotf": "AIOTF", "nbsp": "GBA_BSF", "neif": "EIF", "nimsas": "IMS_AS",
	"nmbsf": "MBSF", "nmf": "MF", "npanf": "PANF", "npkmf": "PKMF",
	"oauth2": NFTypeNRF,
}

// NFTypeOf returns the type of NF that serves an API, or "" if it is unknown.
func NFTypeOf(service string) string {
	switch service {
	case "n5g-eir-eic":
		return "5G_EIR"
	case "n5g-ddnmf-disc":
		return "5G_DDNMF"
	}
	family, _, _ := strings.Cut(service, "-")
	return nfTypeByFamily[family]
}
