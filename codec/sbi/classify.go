package sbi

import (
	"net/http"
	"net/url"
	"strings"
)

// Route is what a request's method and path say about it.
type Route struct {
	// Service and Version are the first two path segments, whatever the API.
	Service, Version string
	// API is nil for an API that is relayed unread.
	API *API
	// Op is nil where no row of the table matches.
	Op *Operation
	// Key is the decoded routing key: a SUPI, GPSI, smContextId or pduSessionRef.
	Key string
}

// KeyRange holds the routing keys from From to To that are as long as those
// two. With no To, it holds the keys that start with From.
type KeyRange struct{ From, To string }

// Holds reports whether key is in the range.
func (r KeyRange) Holds(key string) bool {
	if r.To == "" {
		return strings.HasPrefix(key, r.From)
	}
	return len(key) == len(r.From) && r.From <= key && key <= r.To
}

// Classify looks a request up in the table of operations. The target has no
// apiRoot prefix. It allocates only to decode a percent-encoded key.
func Classify(method, target string) Route {
	path, _ := SplitPath(target)
	var r Route
	var rest string
	r.Service, rest, _ = strings.Cut(strings.TrimPrefix(path, "/"), "/")
	r.Version, rest, _ = strings.Cut(rest, "/")
	for _, api := range apis {
		if api.Name == r.Service {
			r.API = api
			break
		}
	}
	if r.API == nil || r.Version != r.API.Version || strings.HasSuffix(rest, "/") {
		return r
	}
	collection, rest, _ := strings.Cut(rest, "/")
	key, action, _ := strings.Cut(rest, "/")
	for _, op := range operations {
		if op.API == r.API && op.Action == action && op.Method == method &&
			op.Collection == collection && (key == "") == (op.KeyName == "") {
			if decoded, ok := unescapeKey(key); ok {
				r.Op, r.Key = op, decoded
			}
			break
		}
	}
	return r
}

func unescapeKey(key string) (string, bool) {
	if strings.IndexByte(key, '%') < 0 {
		return key, true
	}
	decoded, err := url.PathUnescape(key)
	return decoded, err == nil
}

// Path returns the operation's path for one routing key.
func (op *Operation) Path(key string) string {
	path := "/" + op.API.Name + "/" + op.API.Version + "/" + op.Collection
	if op.KeyName != "" {
		path += "/" + url.PathEscape(key)
	}
	if op.Action != "" {
		path += "/" + op.Action
	}
	return path
}

// NoSuchOperation answers a request that Classify found no operation for, as
// TS 29.500 5.2.7.2 asks: 400 INVALID_API, 501, 405 with Allow, or 404.
func NoSuchOperation(method, target string) *Message {
	r := Classify(method, target)
	if r.API == nil || r.Version != r.API.Version {
		return Problemf(http.StatusBadRequest, CauseInvalidAPI, "API %q, version %q, is not served here", r.Service, r.Version).Response()
	}
	var allowed []string
	methodInAPI := false
	for _, op := range operations {
		if op.API != r.API {
			continue
		}
		methodInAPI = methodInAPI || op.Method == method
		if Classify(op.Method, target).Op == op {
			allowed = append(allowed, op.Method)
		}
	}
	switch {
	case !methodInAPI:
		return Problemf(http.StatusNotImplemented, "", "no resource of %s takes %q", r.API.Name, method).Response()
	case len(allowed) > 0:
		resp := Problemf(http.StatusMethodNotAllowed, "", "this resource does not take %s", method).Response()
		resp.Header.Add("allow", strings.Join(allowed, ", "))
		return resp
	}
	return Problemf(http.StatusNotFound, CauseResourceURINotFound, "%s has no such resource", r.API.Name).Response()
}
