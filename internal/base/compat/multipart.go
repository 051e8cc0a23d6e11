package compat

import "strings"

// EscapeType applies EscapeMultipartType to a Content-Type, and returns any but
// a multipart one as it is. free5GC takes a body for JSON if "application/json"
// stands anywhere in that header; the quoted pair means the same to all others.
func EscapeType(contentType string) string {
	const multipart, root = "multipart/", "application/json"
	if len(contentType) < len(multipart) || !strings.EqualFold(contentType[:len(multipart)], multipart) {
		return contentType
	}
	parameters := strings.Split(contentType, ";")
	for i, parameter := range parameters {
		name, value, _ := strings.Cut(parameter, "=")
		if strings.EqualFold(strings.TrimSpace(name), "type") && strings.EqualFold(strings.Trim(value, "\" \t"), root) {
			parameters[i] = name + `="application\/json"`
		}
	}
	return strings.Join(parameters, ";")
}
