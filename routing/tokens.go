package routing

import (
	"context"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing/internal/headers"
)

// Access describes one request, for obtaining or checking its OAuth2 access token.
type Access struct {
	// Request and Identities are valid only during the call.
	Request *sbi.Message
	Route   sbi.Route
	// Producer is whom the request will go to. Its ID is empty for an unknown target.
	Producer *Spec
	// Own is set on the calls of this node and of its embedded NFs.
	Own bool
	// Consumer is the address that the request came from, and Identities are
	// the names in its verified certificate.
	Consumer   string
	Identities []string
	// Authorization is the header value that the producer will see.
	Authorization string
	// Challenged is set where the producer has refused that value with a Bearer challenge.
	Challenged bool
	// Path is the request target that the producer will get, from Choice.Path. If it
	// is empty, Request's is taken, behind the prefix of its Target-apiRoot.
	Path string
	// Parsed is the Plan's reading of Request's headers. It may be nil.
	Parsed *headers.Parsed
}

// Parsed returns the routing headers of the request, for an Access.
func (p *Plan) Parsed() *headers.Parsed { return &p.headers }

// Tokens obtains and checks access tokens (TS 29.500 6.7.3, 6.10.11).
type Tokens interface {
	// Cached returns the Authorization value to send in place of the
	// consumer's, or "" to change nothing. It reports false where Obtain has to
	// be called. It must not block.
	Cached(Access) (authorization string, ready bool)
	// Obtain is Cached with the right to block.
	Obtain(context.Context, Access) (authorization string, problem *sbi.Problem)
	// Check returns the 401 or 403 to answer with, or nil. It must not block.
	Check(Access) *sbi.Message
}
