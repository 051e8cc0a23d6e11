package bench

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
)

// upstream is the set that a proxy relays to.
type upstream struct {
	nfType string // or empty where the producers are not configured
	addrs  []string
	cert   *benchCertificate // for TLS on both sides, or nil
}

// benchCertificate serves the proxy and the producers alike.
type benchCertificate struct {
	testpki.Identity
	authority string
}

func newBenchCertificate(t testing.TB) *benchCertificate {
	authority := testpki.New(t)
	return &benchCertificate{authority.Issue("127.0.0.1"), authority.CertFile}
}

func (c *benchCertificate) dialer(t testing.TB) dialFunc {
	config := &tls.Config{RootCAs: x509.NewCertPool(), NextProtos: []string{"h2"}}
	if pem, err := os.ReadFile(c.authority); err != nil || !config.RootCAs.AppendCertsFromPEM(pem) {
		t.Fatal("no authority: ", err)
	}
	return (&tls.Dialer{Config: config}).Dial
}

// contender is a proxy that runs on the proxy's core.
type contender struct {
	name, addr string
	pid        int
}

type contenderStarter func(testing.TB, upstream) contender

// relayConfig has set selection, enforced inspection, admission and metrics on.
func relayConfig(sets ...upstream) string {
	config, scheme := "inspect: enforce\nstore: memory\npprof: true\n", "http"
	if c := sets[0].cert; c != nil {
		config, scheme = config+fmt.Sprintf("tls: {sbi: {cert: %q, key: %q}, client: {ca: %q}}\n", c.CertFile, c.KeyFile, c.authority), "https"
	}
	config += "sets:\n"
	for s, set := range sets {
		if set.nfType == "" {
			continue
		}
		config += fmt.Sprintf("- id: set1.%sset.5gc.mnc001.mcc001\n  nfType: %s\n  instances:\n", strings.ToLower(set.nfType), set.nfType)
		for i, addr := range set.addrs {
			config += fmt.Sprintf("  - {id: 5a7c1f0e-%04d-4000-8000-%012d, apiRoot: '%s://%s', maxInFlight: 1024}\n", s, i+1, scheme, addr)
		}
	}
	return config
}

func contendSbiproxy(t testing.TB, u upstream) contender {
	n := startNode(t, proxyCore, relayConfig(u))
	return contender{"sbiproxy", n.SBI, n.PID()}
}

// HAProxy does no more than keep a subscriber on one instance: it writes no
// log, checks no health and reads no body, and shares its connections freely.
const contenderHAProxyConfig = `global
  nbthread 1
  maxconn 4000
  no-memory-trimming
  tune.bufsize 65536
  tune.runqueue-depth 1000
  tune.maxpollevents 1000
  tune.h2.max-concurrent-streams 1024
  ssl-default-bind-ciphersuites TLS_AES_128_GCM_SHA256
  ssl-default-server-ciphersuites TLS_AES_128_GCM_SHA256
defaults
  mode http
  timeout connect 5s
  timeout client 5m
  timeout server 5m
listen sbi
  bind %s %s
  balance uri
  http-reuse always
`

func contendHAProxy(t testing.TB, u upstream) contender {
	addr, front, back := testnode.FreeAddress(t), "proto h2", "proto h2"
	if c := u.cert; c != nil {
		testpki.Replace(t, c.CertFile+".key", c.KeyFile) // where HAProxy looks for it
		front, back = "ssl alpn h2 crt "+c.CertFile, "ssl alpn h2 verify required ca-file "+c.authority
	}
	config := fmt.Sprintf(contenderHAProxyConfig, addr, front)
	for i, producer := range u.addrs {
		config += fmt.Sprintf("  server s%d %s %s\n", i, producer, back)
	}
	cmd := command(t, proxyCore, "haproxy", "-db", "-f", writeFile(t, "haproxy.cfg", config))
	return contender{"HAProxy", addr, startServer(t, cmd, addr)}
}

func contendNghttpx(t testing.TB, u upstream) contender {
	addr := testnode.FreeAddress(t)
	comma := func(addr string) string { return strings.Replace(addr, ":", ",", 1) }
	args := []string{"--conf=" + os.DevNull, "--single-process", "--workers=1", "--no-ocsp", "--frontend=" + comma(addr) + ";no-tls",
		"--frontend-http2-connection-window-size=16M", "--frontend-http2-max-concurrent-streams=1024"}
	for _, producer := range u.addrs {
		args = append(args, "--backend="+comma(producer)+";;proto=h2")
	}
	return contender{"nghttpx", addr, startServer(t, command(t, proxyCore, "nghttpx", args...), addr)}
}

// The proxies that are written in Go are this test program, run again with this
// variable set to their name, their address and those of the producers.
const contenderVariable = "SBIPROXY_BENCH_CONTENDER"

func contendInGo(name string) contenderStarter {
	return func(t testing.TB, u upstream) contender {
		addr := testnode.FreeAddress(t)
		self, err := os.Executable()
		if err != nil {
			t.Fatal(err)
		}
		cmd := command(t, proxyCore, self)
		cmd.Env = append(os.Environ(), contenderVariable+"="+name+" "+addr+" "+strings.Join(u.addrs, " "))
		return contender{name, addr, startServer(t, cmd, addr)}
	}
}

func init() {
	words := strings.Fields(os.Getenv(contenderVariable))
	if len(words) == 0 {
		return
	}
	listener, err := net.Listen("tcp", words[1])
	if err != nil {
		log.Fatal(err)
	}
	var turn atomic.Int64
	producers := words[2:]
	next := func() string { return producers[int(turn.Add(1))%len(producers)] }
	if words[0] == "ReverseProxy" {
		log.Fatal(serveReverseProxy(listener, next))
	}
	acceptAll(listener, func(front net.Conn) { relayBytes(front, next()) })
	os.Exit(1)
}

func serveReverseProxy(listener net.Listener, next func() string) error {
	var cleartext http.Protocols
	cleartext.SetUnencryptedHTTP2(true)
	server := http.Server{Protocols: &cleartext, Handler: &httputil.ReverseProxy{
		Transport: &http.Transport{Protocols: &cleartext, DisableCompression: true},
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", next() },
	}}
	return server.Serve(listener)
}

// relayBytes is the floor: it copies a connection without looking at it.
func relayBytes(front net.Conn, producer string) {
	back, err := net.Dial("tcp", producer)
	if err != nil {
		return
	}
	pass := func(to, from net.Conn) {
		defer to.Close()
		_, _ = io.Copy(struct{ io.Writer }{to}, struct{ io.Reader }{from}) // splice costs more at this size
	}
	go pass(front, back)
	pass(back, front)
}
