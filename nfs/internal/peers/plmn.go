package peers

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// InPLMN has a request's producer discovered in another network (TS 29.510 6.2.3.2.3.1).
func InPLMN(req *sbi.Message, target, own model.PlmnID) *sbi.Message {
	list := func(id model.PlmnID) string {
		text, _ := json.Marshal([]model.PlmnID{id})
		return string(text)
	}
	req.Header.Add(sbi.HeaderDiscoveryPrefix+"target-plmn-list", list(target))
	req.Header.Add(sbi.HeaderDiscoveryPrefix+"requester-plmn-list", list(own))
	return req
}

// HomePLMN returns the network of a subscriber whom own serves. It is own itself
// for a SUPI that is no IMSI.
func HomePLMN(supi string, own model.PlmnID) model.PlmnID {
	imsi, ok := strings.CutPrefix(supi, "imsi-")
	if !ok || len(imsi) < 6 || strings.Trim(imsi, "0123456789") != "" {
		return own
	}
	mcc, digits := imsi[:3], mncDigits(imsi)
	if mcc == own.Mcc && (strings.HasPrefix(imsi[3:], own.Mnc) || mcc != mccIndia) {
		digits = len(own.Mnc) // a country has one length (TS 23.003 2.2)
	}
	return model.PlmnID{Mcc: mcc, Mnc: imsi[3 : 3+digits]}
}

// mccIndia has MNCs of both lengths.
const mccIndia = "405"

// longMNC has the starts of the IMSIs whose MNC has three digits, which an IMSI does
// not say: whole countries, and single networks where a country has both lengths.
// All but 330 (Puerto Rico) are in the E.212 table of Wireshark 4.0 or of Android.
var longMNC = []string{
	"302", "310", "311", "312", "313", "314", "315", "316", "330", "334", "338", "342", "344", "346", "348",
	"352", "354", "356", "358", "360", "365", "366", "376", "708", "722", "732", "750",
	"208500", "208700", "350000", "374130", "374140", "738002", "738003",
}

func mncDigits(imsi string) int {
	mcc, mnc := imsi[:3], imsi[3:6]
	if slices.Contains(longMNC, mcc) || slices.Contains(longMNC, mcc+mnc) || mcc == mccIndia && (mnc >= "750" || mnc >= "025" && mnc <= "047") {
		return 3
	}
	return 2
}

// countries have several MCCs each, by Wireshark's E.212 table: the United States,
// India, Japan, China, the United Kingdom and the Emirates.
var countries = [][]string{
	{"310", "311", "312", "313", "314", "315", "316"}, {"404", "405", "406"},
	{"440", "441"}, {"460", "461"}, {"234", "235"}, {"424", "430", "431"},
}

// SameCountry reports whether two MCCs are of one country.
func SameCountry(a, b string) bool {
	return a == b || slices.ContainsFunc(countries, func(mccs []string) bool { return slices.Contains(mccs, a) && slices.Contains(mccs, b) })
}
