package configs

import (
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// neededPeers lists the NFs without which an embedded NF cannot do its job.
var neededPeers = []struct {
	embedded, peer NFType
	// missing names the peer and what fails without it; mend says what to add.
	missing, mend string
}{
	{sbi.NFTypeSMSF, sbi.NFTypeSMSIWMSC, "no service centre, so every SMS from a phone will fail", "add SMS_IWMSC to `embed`, or add an SMS_IWMSC set"},
	{sbi.NFTypeSMSF, sbi.NFTypeAMF, "no AMF, so nothing will reach a phone", "add an AMF set, or nrf.apiRoot"},
	{sbi.NFTypeSMSRouter, sbi.NFTypeSMSF, "no SMSF, so it can deliver nothing", "add SMSF to `embed`, or add an SMSF set or nrf.apiRoot"},
	{sbi.NFTypeSMF, sbi.NFTypeNEF, "no NEF, so no session will open", "add NEF to `embed`, or add an NEF set or nrf.apiRoot"},
	{sbi.NFTypeSMF, sbi.NFTypeAMF, "no AMF, so nothing will reach a device", "add an AMF set, or nrf.apiRoot"},
}

// warnOfMissingPeers only warns, since a reload may add the set.
func (c *Config) warnOfMissingPeers(r report) {
	for _, need := range neededPeers {
		if !c.embeds(need.embedded) || c.mayFind(need.peer) {
			continue
		}
		key := "sets"
		if slices.Contains(c.Embed, need.embedded) {
			key = "embed"
		}
		r.Warn(key, "the embedded %s has %s; %s", need.embedded, need.missing, need.mend)
	}
}

// mayFind reports whether a request for an NF type has anywhere to go.
func (c *Config) mayFind(nfType NFType) bool {
	// None of the cores that compat names has a service centre in its NRF.
	discoverable := c.NRF.Enabled() && (nfType != sbi.NFTypeSMSIWMSC || len(c.Compat) == 0)
	return discoverable || len(c.NextHops) > 0 ||
		slices.ContainsFunc(c.Sets, func(s Set) bool { return s.NFType == nfType && len(s.Instances) > 0 })
}
