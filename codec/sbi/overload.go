package sbi

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// Scope says whom an overload or load report is about.
type Scope struct {
	// ProducerID is set for the NF- and NFC- scopes.
	ProducerID
	// Consumer is set where the report is about notifications.
	Consumer     bool
	ServiceName  string
	CallbackURIs []string
	// SCP and SEPP are FQDNs, in lower case.
	SCP, SEPP string
	// Slices (as JSON) and DNNs narrow the scope of an SMF.
	Slices, DNNs []string
}

// Report is one element of a 3gpp-Sbi-Oci or 3gpp-Sbi-Lci header
// (TS 29.500 5.2.3.2.9, 5.2.3.2.10).
type Report struct {
	Timestamp time.Time
	// Validity is set in an OCI alone.
	Validity time.Duration
	// Percent is the reduction asked for by an OCI, or the load told by an LCI.
	Percent          int
	RelativeCapacity int
	Scope            Scope
	// Text is the element as it was written.
	Text string
}

// OfProxy reports whether r is about an SCP or SEPP, and so for the next hop alone.
func (r *Report) OfProxy() bool { return r.Scope.SCP != "" || r.Scope.SEPP != "" }

// ParseOCI reads a 3gpp-Sbi-Oci value.
func ParseOCI(value string) ([]Report, error) {
	return parseReports(value, "overload-reduction-metric", true)
}

// ParseLCI reads a 3gpp-Sbi-Lci value.
func ParseLCI(value string) ([]Report, error) { return parseReports(value, "load-metric", false) }

// ProxyOCI writes the OCI of an SCP.
func ProxyOCI(at time.Time, validity time.Duration, percent int, fqdn string) string {
	return fmt.Sprintf(`Timestamp: "%s"; Period-of-Validity: %ds; Overload-Reduction-Metric: %d%%; SCP-FQDN: %s`,
		at.UTC().Format(httpDate), validity/time.Second, percent, fqdn)
}

// ProxyLCI writes the LCI of an SCP.
func ProxyLCI(at time.Time, percent int, fqdn string) string {
	return fmt.Sprintf(`Timestamp: "%s"; Load-Metric: %d%%; SCP-FQDN: %s`, at.UTC().Format(httpDate), percent, fqdn)
}

const mostReports = 64

func parseReports(value, metric string, needsValidity bool) ([]Report, error) {
	var reports []Report
	for element := range splitOutsideQuotes(value, ',') {
		if len(reports) == mostReports {
			return nil, fmt.Errorf("more than %d elements", mostReports)
		}
		report, err := parseReport(element, metric, needsValidity)
		if err != nil {
			return nil, err
		}
		reports = append(reports, report)
	}
	if reports == nil {
		return nil, errors.New("no element")
	}
	return reports, nil
}

func parseReport(element, metric string, needsValidity bool) (Report, error) {
	r := Report{Text: element}
	var hasTime, hasValidity, hasMetric, hasScope bool
	for name, value := range params(element, ":") {
		switch name {
		case "timestamp":
			r.Timestamp, hasTime = ParseTimestamp(value)
		case "period-of-validity":
			var seconds int
			seconds, hasValidity = parseDigits(strings.TrimSuffix(value, "s"), 9)
			r.Validity = time.Duration(seconds) * time.Second
		case metric:
			r.Percent, hasMetric = parsePercent(value)
		case "relative-capacity":
			r.RelativeCapacity, _ = parsePercent(value)
		default:
			hasScope = r.Scope.take(name, value) || hasScope
		}
	}
	switch {
	case !hasTime:
		return Report{}, errors.New("no valid Timestamp")
	case needsValidity && !hasValidity:
		return Report{}, errors.New("no valid Period-of-Validity")
	case !hasMetric:
		return Report{}, errors.New("no metric from 0% to 100%")
	case !hasScope:
		return Report{}, errors.New("no scope")
	}
	return r, nil
}

func parsePercent(value string) (int, bool) {
	n, ok := parseDigits(strings.TrimSuffix(value, "%"), 3)
	return n, ok && n <= 100
}

// take records one parameter, and reports whether it names a scope rather than
// narrows one.
func (s *Scope) take(name, value string) bool {
	if rest, ok := strings.CutPrefix(name, "nfc-"); ok {
		s.Consumer, name = true, "nf-"+rest
	}
	switch name {
	case "nf-instance":
		s.Instance = identifier(value)
	case "nf-set":
		s.Set = identifier(value)
	case "nf-service-instance":
		s.ServiceInstance = unescapeToken(value)
	case "nf-service-set":
		s.ServiceSet = identifier(value)
	case "scp-fqdn":
		s.SCP = identifier(value)
	case "sepp-fqdn":
		s.SEPP = identifier(value)
	case "callback-uri":
		// params took the outermost quotes off.
		s.Consumer, s.CallbackURIs = true, nil
		for uri := range splitOutsideQuotes(`"`+value+`"`, '&') {
			s.CallbackURIs = append(s.CallbackURIs, unquote(uri))
		}
	default:
		s.narrow(name, value)
		return false
	}
	return value != ""
}

func (s *Scope) narrow(name, value string) {
	switch name {
	case "nf-inst":
		s.Instance = identifier(value)
	case "service-name":
		s.Consumer, s.ServiceName = true, unescapeToken(value)
	case "s-nssai":
		for slice := range splitOutsideQuotes(value, '&') {
			s.Slices = append(s.Slices, unescapeToken(slice))
		}
	case "dnn":
		for dnn := range splitOutsideQuotes(value, '&') {
			s.DNNs = append(s.DNNs, identifier(dnn))
		}
	}
}
