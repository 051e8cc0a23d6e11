package configs

import (
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/configs/internal/loader"
)

// settingKeys lists the keys that take a value, as the reference page writes them.
func settingKeys() []string {
	all := loader.KeyPaths("", reflect.TypeFor[Config]())
	return slices.DeleteFunc(slices.Clone(all), func(key string) bool {
		return slices.ContainsFunc(all, func(other string) bool { return strings.TrimSuffix(loader.ParentKey(other), "[]") == key })
	})
}

func referencePage(t *testing.T) string {
	t.Helper()
	page, err := os.ReadFile("../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func TestEveryKeyIsDocumented(t *testing.T) {
	page := referencePage(t)
	for _, key := range settingKeys() {
		if !strings.Contains(page, "`"+key+"`") {
			t.Errorf("docs/configuration.md has no row for `%s`", key)
		}
	}
}

// The page gives one rule for the names of variables, so each key must get a
// name of its own by that rule, and the page's examples must follow it.
func TestEveryVariableFollowsTheDocumentedRule(t *testing.T) {
	variables := firstUse[string]{}
	for _, key := range settingKeys() {
		name := loader.VariableName(strings.ReplaceAll(key, "[]", "[0]"))
		if first, again := variables.note(name, key); again {
			t.Errorf("%s and %s share %s", first, key, name)
		}
	}
	index := regexp.MustCompile(`_\d+_`)
	for _, name := range regexp.MustCompile(`SBIPROXY_[A-Z0-9_]+`).FindAllString(referencePage(t), -1) {
		name = index.ReplaceAllString(name, "_0_")
		if variables[name] == "" && variables[strings.TrimSuffix(name, "_FILE")] == "" {
			t.Errorf("docs/configuration.md names %s, which no key has", name)
		}
	}
}
