package configs

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs/internal/suggest"
)

// expandEmbed adds to Sets what Embed stands for, before anything is validated.
// A type that Sets embeds already is left alone, so printed settings read back.
func (c *Config) expandEmbed(r report) {
	for _, nfType := range c.Embed {
		if !nfType.embeddable() {
			r.fail("embed", "there is no embedded %s; list it in `sets` with an apiRoot, or embed one of %s", nfType, suggest.List(embeddableNFTypes))
			continue
		}
		if _, _, embedded := c.Embedded(nfType); embedded {
			continue
		}
		id := c.derivedSetID(nfType)
		i := slices.IndexFunc(c.Sets, func(s Set) bool { return s.NFType == nfType && strings.EqualFold(s.ID, id) })
		if i < 0 {
			i, c.Sets = len(c.Sets), append(c.Sets, Set{ID: id, NFType: nfType})
			c.Sets[i].setDefaults()
		}
		instance := Instance{ID: c.derivedInstanceID(nfType), Embedded: true}
		instance.setDefaults()
		c.Sets[i].Instances = append(c.Sets[i].Instances, instance)
	}
}

// derivedSetID has the form of TS 23.003 28.12.
func (c *Config) derivedSetID(nfType NFType) string {
	name := strings.ToLower(strings.ReplaceAll(string(nfType), "_", "-"))
	return fmt.Sprintf("set1.%sset.5gc.mnc%03s.mcc%s", name, c.PLMN.MNC, c.PLMN.MCC)
}

// derivedInstanceID differs between the nodes of a set and survives a restart.
// It has the form of a version 4 UUID, which TS 29.571 asks for.
func (c *Config) derivedInstanceID(nfType NFType) UUID {
	node := strings.TrimSuffix(strings.ToLower(c.FQDN), ".") + " " + string(c.Listen)
	if c.APIRoot != (sbi.APIRoot{}) {
		node = c.APIRoot.String()
	}
	sum := sha256.Sum256([]byte(string(nfType) + " " + node))
	sum[6], sum[8] = sum[6]&0x0f|0x40, sum[8]&0x3f|0x80
	return UUID(fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16]))
}
