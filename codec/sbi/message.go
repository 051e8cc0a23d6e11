// Package sbi holds what every part of sbiproxy agrees on: the message, the
// Handler seam, the table of operations, the 3gpp-Sbi-* headers and
// ProblemDetails. It does no I/O.
package sbi

import (
	"context"
	"slices"
	"strings"
)

// Message is one request or one response, whole.
type Message struct {
	// Method, Scheme, Authority and Path are set on requests. Path is the
	// request target as it is on the wire: percent-encoded, with its query.
	Method    string
	Scheme    string
	Authority string
	Path      string
	// Status is set on responses.
	Status int
	Header Header
	Body   []byte
}

// Handler answers requests. An embedded NF is one; so is the proxy, through
// which an NF makes its own calls.
type Handler interface {
	// ServeSBI always returns a response: a failure is a ProblemDetails, never
	// nil. It may block until ctx ends. The handler may keep req but does not
	// change it, and the caller owns the response.
	ServeSBI(ctx context.Context, req *Message) *Message
}

// HandlerFunc makes a Handler of a function.
type HandlerFunc func(ctx context.Context, req *Message) *Message

// ServeSBI calls f.
func (f HandlerFunc) ServeSBI(ctx context.Context, req *Message) *Message { return f(ctx, req) }

// Clone returns a copy that shares no mutable memory with m.
func (m *Message) Clone() *Message {
	c := *m
	c.Header = slices.Clone(m.Header)
	c.Body = slices.Clone(m.Body)
	return &c
}

// Succeeded reports whether m is a 2xx response.
func (m *Message) Succeeded() bool { return m.Status >= 200 && m.Status < 300 }

// RefusedForLoad reports whether m is a 503 or a 429 (TS 29.500 6.4.2).
func (m *Message) RefusedForLoad() bool { return m.Status == 503 || m.Status == 429 }

// Field is one header line. Name is in lower case.
type Field struct{ Name, Value string }

// Header is a header list in wire order, repeats included. Every name given
// to its methods must be in lower case.
type Header []Field

// Get returns the first value of name, or "".
func (h Header) Get(name string) string {
	value, _ := h.Lookup(name)
	return value
}

// Lookup returns the first value of name, and whether there is one.
func (h Header) Lookup(name string) (string, bool) {
	for i := range h {
		if h[i].Name == name {
			return h[i].Value, true
		}
	}
	return "", false
}

// Add appends a field.
func (h *Header) Add(name, value string) { *h = append(*h, Field{name, value}) }

// Set replaces every field called name with one.
func (h *Header) Set(name, value string) {
	h.Del(name)
	h.Add(name, value)
}

// Del removes every field called name.
func (h *Header) Del(name string) {
	*h = slices.DeleteFunc(*h, func(f Field) bool { return f.Name == name })
}

// Inherit gives a request that is made on behalf of another the priority and
// the tracing context of that other.
func (h *Header) Inherit(from Header) {
	for _, f := range from {
		switch f.Name {
		case HeaderMessagePriority, HeaderTraceparent:
			h.Set(f.Name, f.Value)
		case HeaderCorrelationInfo, HeaderTracestate:
			if !slices.Contains(*h, f) {
				*h = append(*h, f)
			}
		}
	}
}

// SplitPath separates a request target from its query, which comes without "?".
func SplitPath(target string) (path, query string) {
	path, query, _ = strings.Cut(target, "?")
	return path, query
}
