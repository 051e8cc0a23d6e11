package node

import (
	"context"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
)

// withDepartures wraps an embedded NF, or the Handler that takes its calls, so
// that every multipart body which an NF sends or answers with is readable by the
// cores in compat. What the proxy only relays stays as it was written.
func (n *Node) withDepartures(h sbi.Handler) sbi.Handler {
	if !n.config.Departures().Has(compat.EscapeMultipartType) {
		return h
	}
	return sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		return withEscapedType(h.ServeSBI(ctx, withEscapedType(req)))
	})
}

// withEscapedType does not change m, which its sender may keep.
func withEscapedType(m *sbi.Message) *sbi.Message {
	given := m.Header.Get(sbi.HeaderContentType)
	escaped := compat.EscapeType(given)
	if escaped == given {
		return m
	}
	changed := *m
	changed.Header = slices.Clone(m.Header)
	changed.Header.Set(sbi.HeaderContentType, escaped)
	return &changed
}
