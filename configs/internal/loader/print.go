package loader

import (
	"io"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Write writes the struct that settings points to as YAML, each scalar as fmt prints it.
func Write(w io.Writer, settings any) error {
	encoder := yaml.NewEncoder(w)
	encoder.SetIndent(2)
	if err := encoder.Encode(nodeOf(reflect.ValueOf(settings).Elem())); err != nil {
		return err
	}
	return encoder.Close()
}

func nodeOf(v reflect.Value) *yaml.Node {
	switch {
	case isScalar(v.Type()):
		return scalarNode(v)
	case v.Kind() == reflect.Slice:
		items := &yaml.Node{Kind: yaml.SequenceNode}
		if isLeaf(v.Type()) {
			items.Style = yaml.FlowStyle
		}
		for i := range v.Len() {
			items.Content = append(items.Content, nodeOf(v.Index(i)))
		}
		return items
	}
	section := &yaml.Node{Kind: yaml.MappingNode}
	for _, f := range fieldsOf(v) {
		section.Content = append(section.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: f.key}, nodeOf(f.value))
	}
	return section
}

func scalarNode(v reflect.Value) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Value: strings.ReplaceAll(formatScalar(v), "${", "$${")}
	if node.Value == "" {
		node.Tag = "!!null"
	} else if v.Kind() == reflect.String {
		node.Tag = "!!str" // quotes "001"
	}
	return node
}
