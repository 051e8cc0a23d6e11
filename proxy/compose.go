package proxy

import (
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// compose writes the request as the peer is to get it (TS 29.500 6.10.2.4, 6.10.2.5).
func (x *exchange) compose() *sbi.Problem {
	c, root := &x.choice, &x.choice.Root
	if c.Hop != nil {
		root = &c.Hop.Root
	}
	x.out.Method, x.out.Scheme, x.out.Authority = x.req.Method, root.Scheme, root.Authority
	x.out.Path, x.out.Body = c.Path(x.req.Path), x.req.Body
	if c.Hop != nil { // the producer's prefix travels in Target-apiRoot
		x.out.Path = root.Prefix + x.out.Path[len(c.Root.Prefix):]
	}
	embedded := c.Peer().Embedded
	x.copyHeader()
	if x.token.authorization != "" {
		x.out.Header.Set(sbi.HeaderAuthorization, x.token.authorization)
	}
	// To an embedded NF, Via says that a proxy will follow its redirects.
	if !embedded || !c.Member.RelayRedirects {
		x.out.Header.Add(sbi.HeaderVia, x.settings.via)
	}
	if c.Hop == nil {
		return nil
	}
	if c.Member != nil {
		x.out.Header.Add(sbi.HeaderTargetAPIRoot, c.APIRoot())
	}
	return x.countHop()
}

// copyHeader leaves out the fields that were meant for this hop.
func (x *exchange) copyHeader() {
	c, header := &x.choice, x.out.Header[:0]
	for i := range x.req.Header {
		f, forwarded := &x.req.Header[i], true
		switch f.Name {
		case "host", "expect", sbi.HeaderTargetAPIRoot:
			forwarded = false
		case sbi.HeaderRoutingBinding:
			forwarded = c.Hop != nil
		case sbi.HeaderDiscoveryInstanceID:
			// A producer that is an SCP too would send the request back to the instance that it left.
			forwarded = !c.Selected() || sbi.ParseProducerID(f.Value).Instance == c.Member.ID.Instance
		}
		if forwarded {
			header = append(header, *f)
		}
	}
	if len(header) < len(x.out.Header) {
		clear(x.out.Header[len(header):])
	}
	x.out.Header = header
}

// countHop applies Max-Forward-Hops, which counts SCPs alone (TS 29.500 6.10.10.2).
func (x *exchange) countHop() *sbi.Problem {
	value, given := x.out.Header.Lookup(sbi.HeaderMaxForwardHops)
	hops, valid := sbi.ParseMaxForwardHops(value)
	switch {
	case !given && x.settings.MaxForwardHops > 0:
		x.out.Header.Add(sbi.HeaderMaxForwardHops, sbi.MaxForwardHops(x.settings.MaxForwardHops))
	case !given:
	case !valid:
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseOptionalIEIncorrect, "3gpp-Sbi-Max-Forward-Hops is malformed").
			WithParam("header: "+sbi.HeaderMaxForwardHops, `write it as "5; nodetype=scp"`)
	case hops == 0:
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseMaxSCPHopsReached, "the request may pass no further SCP")
	default:
		x.out.Header.Set(sbi.HeaderMaxForwardHops, sbi.MaxForwardHops(hops-1))
	}
	return nil
}
