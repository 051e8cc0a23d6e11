package openapitest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"
	"go.yaml.in/yaml/v3"
)

// library reads each file once, and follows a reference only when a check needs
// it. kin-openapi's own loader follows them all: that takes a second a file,
// and fails for Namf_Communication on a chain of references (SorCmci).
type library struct {
	mu      sync.Mutex
	dir     string
	files   map[string]*yaml.Node
	schemas map[*yaml.Node]*openapi3.Schema
}

var official = library{files: map[string]*yaml.Node{}, schemas: map[*yaml.Node]*openapi3.Schema{}}

// node is a place in a file. One that does not exist has no Node.
type node struct {
	*yaml.Node
	file string
}

func (n node) exists() bool { return n.Node != nil }

func (n node) text() string {
	if !n.exists() {
		return ""
	}
	return n.Value
}

func (n node) members() iter.Seq2[string, node] {
	return func(yield func(string, node) bool) {
		for i := 0; n.exists() && i+1 < len(n.Content); i += 2 {
			if !yield(n.Content[i].Value, node{n.Content[i+1], n.file}) {
				return
			}
		}
	}
}

func (n node) items() []node {
	var items []node
	for i := 0; n.exists() && i < len(n.Content); i++ {
		items = append(items, node{n.Content[i], n.file})
	}
	return items
}

func (n node) at(path ...string) node {
	if len(path) == 0 {
		return n
	}
	for name, member := range n.members() {
		if name == path[0] {
			return member.at(path[1:]...)
		}
	}
	return node{}
}

// brokenFile is the panic for a fault in the files rather than in a message.
type brokenFile struct{ error }

func must(err error) {
	if err != nil {
		panic(brokenFile{err})
	}
}

func (l *library) open(file string) node {
	if l.files[file] == nil {
		text, err := os.ReadFile(filepath.Join(l.dir, file))
		must(err)
		var document yaml.Node
		must(yaml.Unmarshal(text, &document))
		l.files[file] = document.Content[0]
	}
	return node{l.files[file], file}
}

func (l *library) lookUp(from, ref string) node {
	file, pointer, _ := strings.Cut(ref, "#/")
	target := l.open(cmp.Or(file, from)).at(strings.Split(pointer, "/")...)
	if !target.exists() {
		must(fmt.Errorf("%s: nothing at %s", from, ref))
	}
	return l.follow(target)
}

// follow returns what n refers to, or n if it is no reference.
func (l *library) follow(n node) node {
	if ref := n.at("$ref"); ref.exists() {
		return l.lookUp(n.file, ref.Value)
	}
	return n
}

func (l *library) schema(n node) *openapi3.Schema {
	n = l.follow(n)
	if s, known := l.schemas[n.Node]; known {
		return s
	}
	var tree any
	must(n.Decode(&tree))
	text, err := json.Marshal(tree)
	must(err)
	s := new(openapi3.Schema)
	must(s.UnmarshalJSON(text))
	l.schemas[n.Node] = s
	l.link(s, n.file)
	return s
}

func (l *library) link(s *openapi3.Schema, file string) {
	s.Discriminator = nil // it maps to references, and oneOf decides without it
	children := slices.Concat(s.AllOf, s.AnyOf, s.OneOf, slices.Collect(maps.Values(s.Properties)))
	for _, child := range append(children, s.Items, s.Not, s.AdditionalProperties.Schema) {
		switch {
		case child == nil:
		case child.Ref != "":
			child.Value = l.schema(l.lookUp(file, child.Ref))
		default:
			l.link(child.Value, file)
		}
	}
}
