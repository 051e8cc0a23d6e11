package loader

import (
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sbiproxy/sbiproxy/configs/internal/suggest"
)

// Aliases can make a small file stand for a huge or endless one.
const (
	maxDecodedNodes = 1 << 19
	maxMergeDepth   = 8
)

// decode stores a YAML node in v, and notes the line of every key below it. A
// key with no value keeps its default.
func (l *loader) decode(path string, node *yaml.Node, v reflect.Value) {
	at := origin{line: node.Line}
	switch node = resolve(node); {
	case !l.spend(at):
	case isNull(node):
		if isScalar(v.Type()) && !v.IsZero() {
			l.warn(at, path, "the key has no value, so it keeps its default, %s; give it one, or remove it", formatScalar(v))
		}
	case isScalar(v.Type()):
		l.decodeScalar(at, path, node, v)
	case v.Kind() == reflect.Slice:
		l.decodeList(at, path, node, v)
	default:
		l.decodeSection(path, node, v, 0)
	}
}

func (l *loader) spend(at origin) bool {
	if l.decoded++; l.decoded == maxDecodedNodes+1 {
		l.fail(at, "", "the file stands for over %d values; use fewer aliases", maxDecodedNodes)
	}
	return l.decoded <= maxDecodedNodes
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

func (l *loader) decodeScalar(at origin, path string, node *yaml.Node, v reflect.Value) {
	if node.Kind != yaml.ScalarNode {
		l.fail(at, path, "this takes one value, not a list or a section; write it after the colon, in quotes if it starts with [ or {")
	} else if node.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(node.Tag, "!!") {
		l.fail(at, path, "YAML takes a value that starts with ! for a tag; put it in quotes")
	} else if text, err := l.expandVariables(at, path, node.Value); err != nil {
		l.fail(at, path, "%v", err)
	} else {
		l.set(at, path, v, text)
	}
}

func (l *loader) decodeList(at origin, path string, node *yaml.Node, v reflect.Value) {
	items := node.Content
	if node.Kind == yaml.ScalarNode && isLeaf(v.Type()) {
		items = []*yaml.Node{node} // one value stands for a list of one
	} else if node.Kind != yaml.SequenceNode {
		l.fail(at, path, "this takes a list; start each entry with \"- \"")
		return
	}
	v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	for i, item := range items {
		if l.decoded > maxDecodedNodes {
			return
		}
		key, at := IndexKey(path, i), origin{line: item.Line}
		if l.origins[key] = at; isNull(resolve(item)) {
			l.fail(at, key, "the entry is empty; fill it in or remove it")
		}
		v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
		l.applyDefaults(v.Index(i))
		l.decode(key, item, v.Index(i))
	}
}

func (l *loader) decodeSection(path string, node *yaml.Node, section reflect.Value, mergeDepth int) {
	fields := fieldsOf(section)
	if space, found := otherSpace(node.Value); found {
		l.fail(origin{line: node.Line}, path, otherSpaceFault, space)
		return
	}
	if node.Kind != yaml.MappingNode {
		l.fail(origin{line: node.Line}, path, "this takes keys, each written `key: value` with a space after the colon; they are %s", suggest.List(keysOf(fields)))
		return
	}
	// Merged keys go first, so that the section's own win.
	for pair := range slices.Chunk(node.Content, 2) {
		if pair[0].Tag == "!!merge" {
			l.merge(path, resolve(pair[1]), section, mergeDepth+1)
		}
	}
	lines := map[string]int{}
	for pair := range slices.Chunk(nestDottedKeys(node.Content, fields), 2) {
		name, at := resolve(pair[0]).Value, origin{line: pair[0].Line}
		i := slices.IndexFunc(fields, func(f field) bool { return f.key == name })
		switch key := joinKey(path, name); {
		case !l.spend(at):
			return
		case pair[0].Tag == "!!merge":
		case i < 0:
			l.failUnknown(at, path, name, fields)
		case lines[name] != 0:
			l.fail(at, key, "the key is on line %d too; keep one of the two", lines[name])
		default:
			if lines[name] = at.line; !isNull(resolve(pair[1])) {
				l.origins[key] = at
			}
			l.decode(key, pair[1], fields[i].value)
		}
	}
}

// merge applies a "<<" key. Of several sections, the first wins.
func (l *loader) merge(path string, node *yaml.Node, section reflect.Value, depth int) {
	sources := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode {
		sources = node.Content
	}
	for _, source := range slices.Backward(sources) {
		if at := (origin{line: source.Line}); !l.spend(at) {
			return
		} else if depth > maxMergeDepth {
			l.fail(at, path, "<< is nested more than %d deep; check that no section merges itself", maxMergeDepth)
			return
		}
		l.decodeSection(path, resolve(source), section, depth)
	}
}
