package model

import (
	"bytes"
	"encoding/json"
)

// Nullable is an attribute that may be absent, null or a value. Give its field
// the json option omitzero.
type Nullable[T any] struct {
	Value T
	// Present is set for a value and for null.
	Present, Null bool
}

// Some returns a Nullable that holds a value.
func Some[T any](value T) Nullable[T] { return Nullable[T]{Value: value, Present: true} }

// Get returns the value, and whether there is one.
func (n Nullable[T]) Get() (T, bool) { return n.Value, n.Present && !n.Null }

func (*Nullable[T]) wrapperForm() form { return formNullable }

// MarshalJSON writes the value, or null.
func (n Nullable[T]) MarshalJSON() ([]byte, error) {
	if value, ok := n.Get(); ok {
		return json.Marshal(value)
	}
	return []byte("null"), nil
}

// UnmarshalJSON serves encoding/json; Decode does not use it.
func (n *Nullable[T]) UnmarshalJSON(text []byte) error {
	*n = Nullable[T]{Present: true, Null: string(text) == "null"}
	return json.Unmarshal(text, &n.Value)
}

// Verbatim is a checked value together with its text, so that attributes which
// T lacks survive a round trip, at any depth.
type Verbatim[T any] struct {
	Value T
	// Text is what gets written. Where it is nil, Value is.
	Text []byte
}

func (*Verbatim[T]) wrapperForm() form { return formVerbatim }

// MarshalJSON writes Text, or else Value.
func (v Verbatim[T]) MarshalJSON() ([]byte, error) {
	if v.Text != nil {
		return v.Text, nil
	}
	return json.Marshal(v.Value)
}

// UnmarshalJSON reads as Decode does: encoding/json would take an unknown
// attribute for a known one that differs from it in case.
func (v *Verbatim[T]) UnmarshalJSON(text []byte) error {
	*v = Verbatim[T]{Text: bytes.Clone(text)}
	// The text was held to its depth when it was first read.
	if problem := (Reader{MaxDepth: len(text)}).Decode(text, &v.Value); problem != nil {
		return problem
	}
	return nil
}
