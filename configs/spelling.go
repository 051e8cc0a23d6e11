package configs

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

var (
	fileKey = regexp.MustCompile(`^(tls\.\w+\.(cert|key|ca|clientCA)|oauth2\.keys(\[\d+\])?|smsc\.subscribersFile)$`)
	// dscpClass matches the class selectors of RFC 2474 and the assured forwarding of RFC 2597.
	dscpClass = regexp.MustCompile(`^(?:CS([0-7])|AF([1-4])([1-3]))$`)
)

// respell turns another usual way to write a key's value into the one that its type reads.
func respell(key, text string) string {
	number, isPercentage := strings.CutSuffix(text, "%")
	switch {
	case isPercentage && (key == "retry.budget" || key == "priority.headroom"):
		return number
	case isPercentage && key == "log.access":
		if percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64); err == nil {
			return strconv.FormatFloat(percent/100, 'g', -1, 64)
		}
	case key == "log.level" && strings.EqualFold(text, "warning"):
		return "warn"
	case key == "priority.dscp":
		return dscpNumber(text)
	case fileKey.MatchString(key) && !exists(text):
		return expandHome(text)
	}
	return text
}

func dscpNumber(text string) string {
	name := strings.ToUpper(text)
	switch parts := dscpClass.FindStringSubmatch(name); {
	case name == "EF": // RFC 3246
		return "46"
	case parts != nil:
		class, _ := strconv.Atoi(parts[1] + parts[2])
		drop, _ := strconv.Atoi(parts[3])
		return strconv.Itoa(class<<3 | drop<<1)
	}
	return text
}

// expandHome replaces a leading ~, as a shell would have.
func expandHome(path string) string {
	if home, err := os.UserHomeDir(); err == nil && (path == "~" || strings.HasPrefix(path, "~/")) {
		return filepath.Join(home, path[1:])
	}
	return path
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
