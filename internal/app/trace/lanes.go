package trace

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/proxy"
)

const maxLanes = 12

// party is one end of a hop. Its instance is empty where the hop does not say.
type party struct{ role, instance string }

var (
	thisProxy  = party{role: "sbiproxy"}
	otherParty = party{role: "others"}
	// nfAgent is the User-Agent of an NF: its type, and optionally its ID (TS 29.500 5.2.2.2).
	nfAgent = regexp.MustCompile(`^([A-Z0-9_]{2,20})(?:$|-([0-9a-fA-F-]{36})?)`)
)

// lanes are the parties in the order of their appearance. An NF has one lane,
// whether it consumes or produces.
type lanes []party

func (l *lanes) endsOf(hop proxy.Event) (from, to int) {
	var other party
	if hop.Peer != nil {
		other = party{clip(cmp.Or(hop.Peer.NFType, "producer")), clip(cmp.Or(hop.Peer.ID.Instance, hop.Peer.Root.Authority))}
	} else if agent := nfAgent.FindStringSubmatch(hop.Agent); agent != nil {
		other = party{clip(agent[1]), clip(strings.ToLower(agent[2]))}
	} else {
		other = party{role: "consumer"}
	}
	outer, inner := l.place(other), l.place(thisProxy)
	if hop.Kind == proxy.Sent || hop.Kind == proxy.Answered {
		return inner, outer
	}
	return outer, inner
}

func (l *lanes) place(p party) int {
	i := slices.IndexFunc(*l, func(known party) bool {
		return known.role == p.role && (known.instance == p.instance || known.instance == "" || p.instance == "")
	})
	switch {
	case i >= 0:
		(*l)[i].instance = cmp.Or((*l)[i].instance, p.instance)
		return i
	case len(*l) >= maxLanes-1 && p != otherParty:
		return l.place(otherParty)
	}
	*l = append(*l, p)
	return len(*l) - 1
}

// names tells instances of one role apart, by the end of an ID or by an address.
func (l lanes) names() []string {
	names := make([]string, len(l))
	for i, p := range l {
		names[i] = p.role
		if slices.ContainsFunc(l, func(other party) bool { return other.role == p.role && other != p }) {
			names[i] += " " + shortID(p.instance)
		}
	}
	return names
}

func shortID(id string) string {
	if strings.Count(id, "-") != 4 || len(id) != 36 {
		return id
	}
	return id[:4] + ".." + id[32:]
}
