package peers

import (
	"iter"
	"net/http"
	"net/url"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Query returns the value of the only query parameter that an operation has,
// if name is not empty, and refuses any other (TS 29.500 5.2.9).
func Query(req *sbi.Message, name string) (value string, refusal *sbi.Message) {
	_, query := sbi.SplitPath(req.Path)
	if query == "" {
		return "", nil
	}
	values, err := url.ParseQuery(query)
	if err != nil {
		return "", sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "the query is malformed").Response()
	}
	for given := range values {
		if name == "" || given != name {
			given = strings.ToValidUTF8(given[:min(len(given), 64)], "")
			return "", sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidQueryParam, "this operation has no query parameter %q", given).
				WithParam("query: "+given, "is not supported").Response()
		}
	}
	return values.Get(name), nil
}

// BadVariable refuses a request for a variable of its path.
func BadVariable(name string, fault error) *sbi.Message {
	return sbi.Problemf(http.StatusBadRequest, sbi.CauseMandatoryIEIncorrect, "the %s in the path %v", name, fault).
		WithParam("{"+name+"}", fault.Error()).Response()
}

// WrongCallbackMethod refuses a callback that is not a POST.
func WrongCallbackMethod() *sbi.Message {
	refusal := sbi.Problemf(http.StatusMethodNotAllowed, "", "a callback takes POST").Response()
	refusal.Header.Add("allow", http.MethodPost)
	return refusal
}

// maxBinding bounds what is kept of a peer's Binding.
const maxBinding = 1024

// Bindings yields each valid 3gpp-Sbi-Binding of a message, after its text.
func Bindings(header sbi.Header) iter.Seq2[string, sbi.Binding] {
	return func(yield func(string, sbi.Binding) bool) {
		for _, f := range header {
			if f.Name != sbi.HeaderBinding {
				continue
			}
			for element := range sbi.Elements(f.Value) {
				if binding, err := sbi.ParseBinding(element); err == nil && len(element) <= maxBinding && !yield(element, binding) {
					return
				}
			}
		}
	}
}

// RoutingBinding returns the first of Bindings in the form in which it is sent
// back (TS 29.500 6.12.1), or "".
func RoutingBinding(header sbi.Header) string {
	for _, binding := range Bindings(header) {
		return binding.String()
	}
	return ""
}
