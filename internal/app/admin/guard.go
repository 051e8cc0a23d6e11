package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/netip"
	"net/url"
	"strings"

	"github.com/valyala/fasthttp"
)

// access is who may use a route.
type access uint8

const (
	private access = iota // needs the token, or loopback where there is none
	page                  // a file of the console: holds no data, and asks for the token itself
	probe                 // open to whatever watches the process
)

// guard decides who may use the admin port. With a token, that is whoever has
// it. Without one it is this machine's users, but not the pages in their browsers.
type guard struct {
	hasToken bool
	token    [sha256.Size]byte // hashed, so that a comparison does not reveal its length
	loopback bool
}

func newGuard(token string, listening net.Addr) guard {
	address, err := netip.ParseAddrPort(listening.String())
	return guard{token != "", sha256.Sum256([]byte(token)), err == nil && address.Addr().IsLoopback()}
}

// admits reports whether a request may go on, and answers it if not.
func (g guard) admits(ctx *fasthttp.RequestCtx, route access) bool {
	linkToConsole := route == page && isNavigation(&ctx.Request.Header)
	switch {
	case crossOrigin(&ctx.Request.Header) && !linkToConsole:
		Fail(ctx, fasthttp.StatusForbidden, "a page of another origin may not use the admin port")
	case !g.hasToken && g.loopback && !isLocalName(string(ctx.Host())):
		// DNS rebinding: a foreign name that resolves to loopback is "same origin".
		Fail(ctx, fasthttp.StatusForbidden, "use localhost or an IP address as the host, or set adminToken to use another name")
	case route != private:
		return true
	case !g.hasToken && !g.loopback:
		Fail(ctx, fasthttp.StatusForbidden, "the admin port is not on loopback, so it needs a token; set adminToken")
	case g.hasToken && !g.isToken(string(ctx.Request.Header.Peek(fasthttp.HeaderAuthorization))):
		ctx.Response.Header.Set(fasthttp.HeaderWWWAuthenticate, `Bearer realm="sbiproxy admin"`)
		Fail(ctx, fasthttp.StatusUnauthorized, "send the value of adminToken as `Authorization: Bearer TOKEN`")
	default:
		return true
	}
	return false
}

func (g guard) isToken(authorization string) bool {
	scheme, token, _ := strings.Cut(authorization, " ")
	offered := sha256.Sum256([]byte(strings.TrimSpace(token)))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(offered[:], g.token[:]) == 1
}

// crossOrigin goes by the headers that browsers set and pages cannot.
func crossOrigin(header *fasthttp.RequestHeader) bool {
	if site := string(header.Peek("Sec-Fetch-Site")); site != "" && site != "same-origin" && site != "none" {
		return true
	}
	origin := string(header.Peek(fasthttp.HeaderOrigin))
	_, authority, _ := strings.Cut(origin, "://")
	return origin != "" && (authority == "" || !strings.EqualFold(authority, string(header.Host())))
}

// isNavigation reports whether somebody followed a link.
func isNavigation(header *fasthttp.RequestHeader) bool {
	return string(header.Peek("Sec-Fetch-Mode")) == "navigate" && string(header.Peek("Sec-Fetch-Dest")) == "document"
}

// isLocalName reports whether a Host header is one that no outside DNS server
// can point here. A browser always sends one.
func isLocalName(authority string) bool {
	host := strings.ToLower((&url.URL{Host: authority}).Hostname())
	_, err := netip.ParseAddr(host)
	return err == nil || host == "localhost" || authority == ""
}

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

func setSecurityHeaders(header *fasthttp.ResponseHeader) {
	header.Set("Content-Security-Policy", contentSecurityPolicy)
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
}
