package nrf

import (
	"errors"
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

// routeSeenByProducer finds the API wherever the consumer has put it: in the
// prefix of Target-apiRoot, behind escapes or doubled slashes, or in upper case.
func routeSeenByProducer(a *routing.Access) (sbi.Route, *sbi.Message) {
	path, _ := sbi.SplitPath(a.Request.Path)
	if root, err := sbi.ParseAPIRoot(a.Request.Header.Get(sbi.HeaderTargetAPIRoot)); err == nil {
		path = root.Prefix + path
	}
	plain, err := url.PathUnescape(path)
	var service, rest string
	offset := 0
	for segment := range strings.SplitSeq(plain, "/") {
		name, _, _ := strings.Cut(strings.ToLower(segment), ";")
		if name == "." || name == ".." || strings.Contains(name, `\`) {
			err = errors.ErrUnsupported
		}
		if offset += len(segment) + 1; service == "" && isServiceName(name) {
			service, rest = name, plain[offset-1:]
		}
	}
	switch {
	case err != nil:
		return sbi.Route{}, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat,
			"the path has a dot segment, a backslash or a bad escape, so its access cannot be checked").Response()
	case service == "" || service == a.Route.Service && a.Route.Op != nil && len(path) == len(service)+len(rest)+1:
		return sbi.Route{Service: service, Version: a.Route.Version, Op: a.Route.Op}, nil
	}
	segments := strings.FieldsFunc(strings.ToLower(rest), func(c rune) bool { return c == '/' })
	return sbi.Classify(a.Request.Method, "/"+service+"/"+strings.Join(segments, "/")), nil
}

// isServiceName leaves out the NRF, which is reached before any token is had,
// and whose notifications go to paths such as /nnrf-nfm/v1/nf-status-notify.
func isServiceName(segment string) bool {
	nfType := sbi.NFTypeOf(segment)
	return nfType != "" && nfType != sbi.NFTypeNRF && strings.Contains(segment, "-") && !strings.HasSuffix(segment, "-callback")
}
