package proxy

import (
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// compose writes the request as the peer is to get it (TS 29.500 6.10.2.4, 6.10.2.5).
func compose(out *sbi.Message, in *inbound, c *routing.Choice, authorization string) *sbi.Problem {
	root := &c.Root
	if c.Hop != nil {
		root = &c.Hop.Root
	}
	out.Method, out.Scheme, out.Authority = in.req.Method, root.Scheme, root.Authority
	out.Path, out.Body = c.Path(in.req.Path), in.req.Body
	if c.Hop != nil { // the producer's prefix travels in Target-apiRoot
		out.Path = root.Prefix + out.Path[len(c.Root.Prefix):]
	}
	embedded := c.Peer().Embedded
	copyHeader(out, in.req, c)
	if authorization != "" {
		out.Header.Set(sbi.HeaderAuthorization, authorization)
	}
	// To an embedded NF, Via says that a proxy will follow its redirects.
	if !embedded || !c.Member.RelayRedirects {
		out.Header.Add(sbi.HeaderVia, in.settings.via)
	}
	if c.Hop == nil {
		return nil
	}
	if c.Member != nil {
		out.Header.Add(sbi.HeaderTargetAPIRoot, c.APIRoot())
	}
	return countHop(out, in.settings.MaxForwardHops)
}

// copyHeader leaves out the fields that were meant for this hop.
func copyHeader(out, req *sbi.Message, c *routing.Choice) {
	header := out.Header[:0]
	for i := range req.Header {
		f, forwarded := &req.Header[i], true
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
	if len(header) < len(out.Header) {
		clear(out.Header[len(header):])
	}
	out.Header = header
}

// countHop applies Max-Forward-Hops, which counts SCPs alone (TS 29.500 6.10.10.2).
func countHop(out *sbi.Message, initial int) *sbi.Problem {
	value, given := out.Header.Lookup(sbi.HeaderMaxForwardHops)
	hops, valid := sbi.ParseMaxForwardHops(value)
	switch {
	case !given && initial > 0:
		out.Header.Add(sbi.HeaderMaxForwardHops, sbi.MaxForwardHops(initial))
	case !given:
	case !valid:
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseOptionalIEIncorrect, "3gpp-Sbi-Max-Forward-Hops is malformed").
			WithParam("header: "+sbi.HeaderMaxForwardHops, `write it as "5; nodetype=scp"`)
	case hops == 0:
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseMaxSCPHopsReached, "the request may pass no further SCP")
	default:
		out.Header.Set(sbi.HeaderMaxForwardHops, sbi.MaxForwardHops(hops-1))
	}
	return nil
}
