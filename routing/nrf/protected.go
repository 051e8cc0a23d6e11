package nrf

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
	"github.com/sbiproxy/sbiproxy/routing/internal/headers"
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
		root, _ := sbi.ParseAPIRoot(headers.Of(a.Parsed, a.Request.Header).Target)
		sent = root.Prefix + a.Request.Path
	}
	if sent == a.Request.Path && a.Route.Op != nil && !strings.ContainsAny(a.Route.Key, `/\;`) && !isDots(a.Route.Key) {
		return a.Route, nil
	}
	segments, ok := plainSegments(sent)
	if !ok {
		return sbi.Route{}, sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat,
			"the path has %s, so its access cannot be checked", unclearParts).Response()
	}
	i := serviceIndex(segments)
	if i < 0 {
		return sbi.Route{}, nil
	}
	route := sbi.Classify(a.Request.Method, "/"+strings.Join(segments[i:], "/"))
	// A lenient producer may take a path that is not quite an operation's for that operation.
	if route.API != nil && route.Op == nil {
		for _, op := range sbi.Operations() {
			if op.API == route.API && op.Method == a.Request.Method && op.Scope != "" {
				route.Op = op
			}
		}
	}
	return route, nil
}

const unclearParts = "a dot segment, a backslash, a fragment, a control character or a bad or double escape"

// plainSegments returns the segments of a request target's path as the most lenient
// server reads them. It reports false where servers would disagree about them:
// Open5GS, for example, decodes a path twice, and ends it at %00.
func plainSegments(target string) (segments []string, ok bool) {
	path, _ := sbi.SplitPath(target)
	plain, err := url.PathUnescape(path)
	if err != nil || strings.Contains(path, "#") || strings.ContainsFunc(plain, func(c rune) bool { return c < ' ' || c == 0x7f || c == '\\' }) {
		return nil, false
	}
	for segment := range strings.SplitSeq(strings.ToLower(plain), "/") {
		if name, _, _ := strings.Cut(segment, ";"); isDots(name) {
			return nil, false
		} else if name != "" {
			segments = append(segments, name)
		}
	}
	// Only behind the API's name is a "%" surely just a character of some ID.
	upToAPI := segments
	if i := serviceIndex(segments); i >= 0 {
		upToAPI = segments[:i+1]
	}
	return segments, !slices.ContainsFunc(upToAPI, func(segment string) bool { return strings.Contains(segment, "%") })
}

func isDots(segment string) bool { return segment == "." || segment == ".." }

// nefAPIs starts the names of an NEF's APIs for applications (TS 29.510 6.1.6.3.11).
const nefAPIs = "3gpp-"

// serviceIndex returns where the first API that needs a token is named, or -1.
func serviceIndex(segments []string) int {
	for i, segment := range segments {
		// An apiRoot's prefix may start with "3gpp-" too, but no version follows it.
		versioned := i+1 < len(segments) && strings.HasPrefix(segments[i+1], "v")
		if isServiceName(segment) || versioned && strings.HasPrefix(segment, nefAPIs) {
			return i
		}
	}
	return -1
}

// isServiceName leaves out the NRF, which is reached before any token is had,
// and whose notifications go to paths such as /nnrf-nfm/v1/nf-status-notify.
func isServiceName(segment string) bool {
	if strings.HasSuffix(segment, "-callback") && strings.Trim(segment, "abcdefghijklmnopqrstuvwxyz0123456789-_") == "" {
		return false
	}
	nfType := sbi.NFTypeOf(segment)
	return nfType != "" && nfType != sbi.NFTypeNRF && strings.Contains(segment, "-")
}
