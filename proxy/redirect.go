package proxy

import (
	"encoding/json"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// redirect follows a 307 or 308 with the same method, body and priority, or
// relays one that is the consumer's to follow (TS 29.500 6.10.9.1).
func redirect(x *exchange) stage {
	resp := x.response
	count := func(action string) {
		x.proxy.metrics.redirects.WithLabelValues(strconv.Itoa(resp.Status), action).Inc()
	}
	next, follow := redirectTarget(x, resp)
	if !follow {
		count("relayed")
		return stageAnswer
	}
	if x.redirects++; int(x.redirects) > x.settings.Retry.Redirects {
		count("stopped")
		x.plan.GiveUp(x.choice) // forgets the 308s of the loop
		return x.refuse(sbi.Problemf(http.StatusBadRequest, sbi.CauseMsgLoopDetected,
			"the producers redirected the request more than retry.redirects times, which is %d", x.settings.Retry.Redirects).Response())
	}
	count("followed")
	// Should the new target fail, the member that pointed there is not asked again.
	x.plan.Pass(x.choice)
	x.choice = next
	return stageBalance
}

func redirectTarget(x *exchange, resp *sbi.Message) (routing.Choice, bool) {
	if scp, named := targetSCP(resp); named {
		return x.plan.Through(x.choice, scp), true
	}
	if x.choice.Member == nil || x.choice.Member.RelayRedirects {
		return routing.Choice{}, false
	}
	origin, target, err := sbi.SplitURI(absolute(resp.Header.Get(sbi.HeaderLocation), &x.choice, x.req.Path))
	path, query := sbi.SplitPath(target)
	sent := x.choice.Root.Prefix + x.req.Path
	sentPath, sentQuery := sbi.SplitPath(sent)
	// The next producer gets the request's own path, so that must be the one that was redirected.
	ownPath := x.choice.Member.Embedded || x.choice.Path(x.req.Path) == sent
	if err != nil || !ownPath || !samePath(path, sentPath) || query != "" && query != sentQuery {
		return routing.Choice{}, false
	}
	return x.plan.Redirect(x.choice, resp, origin)
}

// samePath lets a producer percent-encode a key otherwise than the consumer did.
func samePath(a, b string) bool {
	decodedA, errA := url.PathUnescape(a)
	decodedB, errB := url.PathUnescape(b)
	return a == b || errA == nil && errB == nil && decodedA == decodedB
}

func targetSCP(resp *sbi.Message) (sbi.APIRoot, bool) {
	var body sbi.RedirectResponse
	if json.Unmarshal(resp.Body, &body) != nil || body.Cause != sbi.CauseSCPRedirection {
		return sbi.APIRoot{}, false
	}
	root, err := sbi.ParseAPIRoot(body.TargetSCP)
	return root, err == nil
}

// absolute resolves a Location against the URI that the producer got (TS 29.500 6.10.4).
func absolute(location string, c *routing.Choice, path string) string {
	if _, _, err := sbi.SplitURI(location); err == nil || location == "" {
		return location
	}
	uri := c.APIRoot() + path
	if root := c.Root; !c.Member.Embedded {
		uri = root.Scheme + "://" + root.Authority + c.Path(path)
	}
	base, err := url.Parse(uri)
	if err != nil {
		return location
	}
	resolved, err := base.Parse(withoutAddress(location))
	if err != nil {
		return location
	}
	return resolved.String()
}

// withoutAddress cuts the address off a Location such as OAI's "192.0.2.1/nnrf-nfm/v1/...",
// which has no scheme and may lack the port, and would pass for a relative path.
func withoutAddress(location string) string {
	first, path, found := strings.Cut(location, "/")
	host, _, _ := strings.Cut(first, ":")
	if _, err := netip.ParseAddr(host); err != nil || !found {
		return location
	}
	return "/" + path
}
