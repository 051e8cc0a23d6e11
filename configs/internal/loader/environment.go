package loader

import (
	"fmt"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/caarlos0/env/v11"

	"github.com/sbiproxy/sbiproxy/configs/internal/suggest"
)

const variablePrefix = "SBIPROXY_"

var (
	wordStart  = regexp.MustCompile(`([a-z0-9])([A-Z])`)
	separation = strings.NewReplacer(".", "_", "[", "_", "]", "")
	// foreignVariable matches what shares our prefix and is no setting: the
	// tests' switches, and what Kubernetes sets for a Service named sbiproxy.
	foreignVariable = regexp.MustCompile(`^SBIPROXY_(TEST_|BENCH_|(.*_)?(SERVICE_HOST$|SERVICE_PORT|PORT$|PORT_\d))`)
)

// VariableName turns nrf.apiRoot into SBIPROXY_NRF_API_ROOT, and sets[0].id
// into SBIPROXY_SETS_0_ID.
func VariableName(path string) string {
	return variablePrefix + strings.ToUpper(separation.Replace(wordStart.ReplaceAllString(path, "${1}_$2")))
}

// applyEnvironment overrides each scalar, and each list of scalars, whose
// variable is set and not empty.
func (l *loader) applyEnvironment() {
	variables := maps.Clone(l.environment)
	maps.DeleteFunc(variables, func(name, value string) bool {
		return value == "" || !strings.HasPrefix(strings.ToUpper(name), variablePrefix)
	})
	if len(variables) == 0 {
		return
	}
	var known []string
	walk("", l.root, func(path string, v reflect.Value) {
		if !isLeaf(v.Type()) {
			return
		}
		name := VariableName(path)
		if known = append(known, name); variables[name] != "" {
			l.override(name, path, variables[name], v)
		}
		if l.schema.Secret(v.Addr().Interface()) {
			known = append(known, name+"_FILE")
			l.overrideFromFile(name, path, variables, v)
		}
	})
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		if !slices.Contains(known, name) && !slices.Contains(l.referenced, name) && !foreignVariable.MatchString(name) {
			l.warnUnknownVariable(name, known)
		}
	}
}

func (l *loader) override(variable, path, text string, v reflect.Value) {
	at := origin{variable: variable}
	l.origins[path] = at
	if isScalar(v.Type()) {
		l.set(at, path, v, text)
		return
	}
	items := strings.FieldsFunc(strings.Trim(text, "[] "), func(c rune) bool { return c == ',' })
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		l.origins[IndexKey(path, i)] = at
		l.set(at, path, v.Index(i), item)
	}
}

// overrideFromFile reads a secret from the file that NAME_FILE names, which is
// how Docker, Kubernetes and systemd hand secrets over.
func (l *loader) overrideFromFile(name, path string, variables map[string]string, v reflect.Value) {
	at := origin{variable: name + "_FILE"}
	if variables[at.variable] == "" {
		return
	}
	if info, err := os.Stat(variables[at.variable]); err == nil && (info.Size() > MaxFileSize || info.Mode()&os.ModeDevice != 0) {
		l.fail(at, path, "%s is a device, or is over %dMiB; name the file that holds the value", variables[at.variable], MaxFileSize>>20)
		return
	}
	secret, err := env.ParseAsWithOptions[struct {
		Text string `env:"_FILE,file"`
	}](env.Options{Prefix: name, Environment: variables})
	switch {
	case variables[name] != "":
		l.fail(at, path, "%s is set too; keep one of the two", name)
	case err != nil:
		l.fail(at, path, "%s; name a file that this user can read", strings.TrimPrefix(err.Error(), "env: "))
	case strings.TrimSpace(secret.Text) == "":
		l.fail(at, path, "%s is empty; write the value into it", variables[at.variable])
	default:
		l.override(at.variable, path, strings.Join(SplitLines([]byte(secret.Text)), "\n"), v)
	}
}

// warnUnknownVariable only warns, as the environment is not ours alone.
func (l *loader) warnUnknownVariable(name string, known []string) {
	text := name + ": no setting has this variable, so it is ignored"
	if slices.Contains(known, strings.ToUpper(name)) {
		text += "; write it in upper case, as " + strings.ToUpper(name)
	} else if near, ok := suggest.Nearest(name, known); ok {
		text += fmt.Sprintf("; did you mean %s?", near)
	}
	l.warnings = append(l.warnings, text)
}
