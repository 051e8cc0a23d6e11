package configs

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/sbiproxy/sbiproxy/configs/internal/loader"
)

// Consumer names consumers in one of three ways: by address or network, as
// "cert:NAME" by a name in their client certificate, or as "agent:AMF" by their
// User-Agent. "any" is everyone.
type Consumer struct {
	Network         netip.Prefix
	Identity, Agent string
	Anyone          bool
}

// UnmarshalText reads any of the forms.
func (c *Consumer) UnmarshalText(text []byte) error {
	value := strings.TrimSpace(string(text))
	kind, name, _ := strings.Cut(value, ":")
	name = strings.TrimSpace(name)
	if network, err := loader.ParseNetwork(value); err == nil {
		*c = Consumer{Network: network}
	} else if strings.EqualFold(kind, "cert") && name != "" {
		*c = Consumer{Identity: name}
	} else if strings.EqualFold(kind, "agent") && name != "" {
		*c = Consumer{Agent: name}
	} else if strings.EqualFold(value, "any") {
		*c = Consumer{Anyone: true}
	} else {
		return fmt.Errorf("%q names no consumer; write an address or network such as 10.0.0.0/8, cert:amf1.example.net, agent:AMF or any", value)
	}
	return nil
}

func (c Consumer) String() string {
	switch {
	case c.Identity != "":
		return "cert:" + c.Identity
	case c.Agent != "":
		return "agent:" + c.Agent
	case c.Network.IsValid():
		return c.Network.String()
	}
	return "any"
}
