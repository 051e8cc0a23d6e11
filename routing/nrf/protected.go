package nrf

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// protected returns the route that a request needs a token for; its Service is
// empty if there is none. Notifications need none (TS 29.500 6.7.3), but anyone
// can send 3gpp-Sbi-Callback, so only the path decides.
func (v *Verifier) protected(a *routing.Access) (sbi.Route, *sbi.Message) {
	switch {
	case a.Own:
		return sbi.Route{}, nil
	case a.Producer.Embedded && a.Route.API != nil:
		return a.Route, nil
	case a.Producer.Embedded || !v.options.Remote:
		return sbi.Route{}, nil
	}
	return routeSeenByProducer(a)
}

// routeSeenByProducer finds the API in the path that is really sent, wherever it
// stands: in the prefix of an apiRoot, behind escapes, parameters or doubled slashes, or
// in upper case.
func routeSeenByProducer(a *routing.Access) (sbi.Route, *sbi.Message) {
	sent := a.Path
	if sent == "" {
		root, _ := sbi.ParseAPIRoot(a.Request.Header.Get(sbi.HeaderTargetAPIRoot))
		sent = root.Prefix + a.Request.Path
	}
	if sent == a.Request.Path && a.Route.Op != nil && !strings.ContainsAny(a.Route.Key, `/\;`) && !isDots(a.Route.Key) {
		return a.Route, nil
	}
	path, _ := sbi.SplitPath(sent)
	plain, err := url.PathUnescape(path)
	unclear := err != nil || strings.Contains(plain, `\`)
	var fromService []string
	for segment := range strings.SplitSeq(strings.ToLower(plain), "/") {
		name, _, _ := strings.Cut(segment, ";")
		if unclear = unclear || isDots(name); name != "" && (fromService != nil || isServiceName(name)) {
			fromService = append(fromService, name)
		}
	}
	if unclear {
		return sbi.Route{}, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat,
			"the path has a dot segment, a backslash or a bad escape, so its access cannot be checked").Response()
	}
	route := sbi.Classify(a.Request.Method, "/"+strings.Join(fromService, "/"))
	if route.Op == nil && route.Service == a.Route.Service {
		route.Op = a.Route.Op // its key holds an escaped slash
	}
	return route, nil
}

func isDots(segment string) bool { return segment == "." || segment == ".." }

// isServiceName leaves out the NRF, which is reached before any token is had,
// and whose notifications go to paths such as /nnrf-nfm/v1/nf-status-notify.
func isServiceName(segment string) bool {
	nfType := sbi.NFTypeOf(segment)
	return nfType != "" && nfType != sbi.NFTypeNRF && strings.Contains(segment, "-") && !strings.HasSuffix(segment, "-callback")
}
