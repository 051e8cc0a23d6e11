package loader

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

var (
	// reference matches ${NAME}, ${NAME:-default} and ${NAME:?remark}, those without the colon, and the $${ that stands for ${.
	reference = regexp.MustCompile(`\$\$\{|\$\{([A-Za-z_]\w*)(?:(:?[-?])([^}]*))?\}`)
	// shellReference matches a value that only a shell would have expanded.
	shellReference = regexp.MustCompile(`^(?:\$([A-Z_][A-Z0-9_]+)|%([A-Z_][A-Z0-9_]+)%)$`)
)

// expandVariables replaces each reference in a value of the file. What a
// variable holds is not read as YAML, and not expanded again.
func (l *loader) expandVariables(at origin, path, text string) (expanded string, err error) {
	if name := shellReference.FindStringSubmatch(text); name != nil {
		l.warn(at, path, "the value is taken as it stands; to use an environment variable, write ${%s}", name[1]+name[2])
	}
	if strings.Contains(reference.ReplaceAllString(text, ""), "${") {
		l.warn(at, path, "a ${ in the value is taken as it stands; write ${NAME} for an environment variable, or $${ for that very text")
	}
	return reference.ReplaceAllStringFunc(text, func(match string) string {
		parts := reference.FindStringSubmatch(match)
		name, operator, fallback := parts[1], parts[2], parts[3]
		value, isSet := l.environment[name]
		l.referenced = append(l.referenced, name)
		switch {
		case name == "":
			return "${"
		case value != "", isSet && operator == "-":
			return value
		case !strings.HasSuffix(operator, "-"):
			err = fmt.Errorf("the environment variable %s is not set, or is empty; set it, or write $${%[1]s} for that very text", name)
		}
		return fallback
	}), err
}

// nestDottedKeys returns a mapping's keys and values with `log.level: debug`
// turned into `log: {level: debug}`, and joined to any other keys of `log`.
func nestDottedKeys(content []*yaml.Node, fields []field) []*yaml.Node {
	var nested, dotted []*yaml.Node
	for pair := range slices.Chunk(content, 2) {
		section, _, found := strings.Cut(resolve(pair[0]).Value, ".")
		if found && slices.ContainsFunc(fields, func(f field) bool { return f.key == section && isSection(f.value.Type()) }) {
			dotted = append(dotted, pair...)
		} else {
			nested = append(nested, pair...)
		}
	}
	for pair := range slices.Chunk(dotted, 2) {
		section, rest, _ := strings.Cut(resolve(pair[0]).Value, ".")
		key := func(name string) *yaml.Node {
			return &yaml.Node{Kind: yaml.ScalarNode, Value: name, Line: pair[0].Line}
		}
		joined := &yaml.Node{Kind: yaml.MappingNode, Line: pair[0].Line, Content: []*yaml.Node{key(rest), pair[1]}}
		i := 0
		for i < len(nested) && (resolve(nested[i]).Value != section || resolve(nested[i+1]).Kind != yaml.MappingNode) {
			i += 2
		}
		if i == len(nested) {
			nested = append(nested, key(section), joined)
			continue
		}
		// The mapping may be an anchor's, so it is copied and not changed.
		joined.Content, nested[i+1] = slices.Concat(resolve(nested[i+1]).Content, joined.Content), joined
	}
	return nested
}
