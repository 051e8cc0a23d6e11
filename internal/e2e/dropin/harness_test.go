package dropin

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/node"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func id(n int) string { return fmt.Sprintf("5a7c1f0e-0000-4000-8000-%012d", n) }

func setOf(nfType string) string { return "set1." + strings.ToLower(nfType) + "set.5gc.mnc001.mcc001" }

// set returns an entry of "sets" whose one instance has the given place.
func set(nfType string, n int, place string) string {
	return fmt.Sprintf("- {id: %s, nfType: %s, instances: [{id: %s, %s}]}\n", setOf(nfType), nfType, id(n), place)
}

// scp is a node, and a cleartext client of it.
type scp struct {
	*node.Node
	sbi.Handler
}

func start(t *testing.T, format string, args ...any) scp {
	t.Helper()
	return launch(t, "listen: 127.0.0.1:0\n"+fmt.Sprintf(format, args...))
}

func launch(t *testing.T, settings string) scp {
	t.Helper()
	const common = "admin: 127.0.0.1:0\nnef: {listen: '127.0.0.1:0'}\nsmsc: {listen: '127.0.0.1:0'}\nstore: memory\n"
	config, err := configs.Parse("test", []byte(common+settings), nil)
	if err != nil {
		t.Fatal(err)
	}
	// A busy machine must not make a node shed, or give up on a peer.
	config.Overload.MaxLag, config.Timeouts.Dial, config.NRF.Timeout = 0, time.Minute, time.Minute
	config.Timeouts.Request = time.Minute
	n, err := node.Start(config, node.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Stop(context.Background()) })
	return scp{n, sbihttp.Dial(t, n.APIRoot().String())}
}

// request takes "METHOD path", then header names and values in turn. "+" stands
// for the prefix of a Discovery header.
func request(line string, pairs ...string) *sbi.Message {
	req := new(sbi.Message)
	req.Method, req.Path, _ = strings.Cut(line, " ")
	for pair := range slices.Chunk(pairs, 2) {
		req.Header.Add(strings.Replace(pair[0], "+", sbi.HeaderDiscoveryPrefix, 1), pair[1])
	}
	return req
}

func withJSON(req *sbi.Message, body string) *sbi.Message {
	req.Header.Add(sbi.HeaderContentType, sbi.MediaJSON)
	req.Body = []byte(body)
	return req
}

// expect sends a request, and wants a status such as "200" or "400 INVALID_API".
func expect(t *testing.T, to sbi.Handler, req *sbi.Message, want string) *sbi.Message {
	t.Helper()
	resp := to.ServeSBI(t.Context(), req)
	if got := strings.TrimSpace(fmt.Sprint(resp.Status, " ", sbi.ProblemOf(resp).Cause)); got != want {
		t.Fatalf("%s %s: got %s, want %s\n%s", req.Method, req.Path, got, want, resp.Body)
	}
	return resp
}

func expectHeader(t *testing.T, m *sbi.Message, name, want string) {
	t.Helper()
	var values []string
	for _, f := range m.Header {
		if f.Name == name {
			values = append(values, f.Value)
		}
	}
	if got := strings.Join(values, ", "); got != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}

// peer is a server that keeps what it is sent.
type peer struct {
	*sbihttp.Server
	mu   sync.Mutex
	seen []*sbi.Message
}

// startPeer answers by h or, where that is nil, with 204.
func startPeer(t *testing.T, h sbi.Handler) *peer {
	p := new(peer)
	p.Server = sbihttp.Start(t, sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		p.mu.Lock()
		p.seen = append(p.seen, req)
		p.mu.Unlock()
		if h == nil {
			return &sbi.Message{Status: http.StatusNoContent}
		}
		return h.ServeSBI(ctx, req)
	}))
	return p
}

// got returns the requests whose method and path start with call.
func (p *peer) got(call string) []*sbi.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.seen), func(req *sbi.Message) bool { return !strings.HasPrefix(req.Method+" "+req.Path, call) })
}

func (p *peer) last(t *testing.T) *sbi.Message {
	t.Helper()
	all := p.got("")
	if len(all) == 0 {
		t.Fatal("the peer got no request")
	}
	return all[len(all)-1]
}

// registry is the lab's NRF on a port. It notifies its subscribers directly.
type registry struct {
	*peer
	nrf *lab.NRF
	lab *lab.Lab
}

func startNRF(t *testing.T, o lab.NRFOptions) registry {
	l, direct := lab.New(lab.Options{}), sbihttp.NewDirectClient()
	t.Cleanup(func() { l.Close(); direct.Close() })
	l.Connect(direct)
	nrf := l.NewNRF(o)
	return registry{startPeer(t, nrf), nrf, l}
}

func (r registry) config() string { return "nrf: {apiRoot: '" + r.APIRoot() + "'}\n" }

// profile is an NF's, laid out as Open5GS does; more is further attributes, each after a comma.
func profile(n int, nfType, addr, more string, services ...string) string {
	host, port, _ := strings.Cut(addr, ":")
	var list []string
	for i, service := range services {
		name, version, _ := strings.Cut(service, "/")
		list = append(list, fmt.Sprintf(`"s%d":{"serviceInstanceId":"s%[1]d","serviceName":%q,"scheme":"http","nfServiceStatus":"REGISTERED",
			"versions":[{"apiVersionInUri":%q,"apiFullVersion":"1.0.0"}],"ipEndPoints":[{"ipv4Address":%q,"port":%s}]}`, i, name, version, host, port))
	}
	return fmt.Sprintf(`{"nfInstanceId":%q,"nfType":%q,"nfStatus":"REGISTERED","ipv4Addresses":[%q],"nfServiceList":{%s}%s}`,
		id(n), nfType, host, strings.Join(list, ","), more)
}

func instance(n int) string { return "/nnrf-nfm/v1/nf-instances/" + id(n) }

func (r registry) add(t *testing.T, n int, profile string) {
	t.Helper()
	expect(t, r.nrf, withJSON(request("PUT "+instance(n)), profile), "201")
}

func (r registry) awaitRegistered(t *testing.T, nfTypes ...string) {
	t.Helper()
	testenv.Eventually(t, "the NRF has "+strings.Join(nfTypes, ", "), func() bool { return slices.Equal(r.nrf.Registered(), nfTypes) })
}

// outcome is what came back over TLS. Its status is 0 where nothing did.
type outcome struct {
	status   int
	protocol string
	server   *x509.Certificate
}

// overTLS sends one request over a connection of its own, with net/http. Where
// config offers no protocol by ALPN, it uses HTTP/2.
func overTLS(config *tls.Config, origin string, req *sbi.Message) outcome {
	transport := &http.Transport{TLSClientConfig: config.Clone(), ForceAttemptHTTP2: config.NextProtos == nil}
	defer transport.CloseIdleConnections()
	out, _ := http.NewRequest(req.Method, origin+req.Path, bytes.NewReader(req.Body)) // the tests' URLs are well-formed
	for _, f := range req.Header {
		out.Header.Add(f.Name, f.Value)
	}
	resp, err := transport.RoundTrip(out)
	if err != nil {
		return outcome{}
	}
	defer resp.Body.Close()
	_, _ = io.Copy(io.Discard, resp.Body)
	return outcome{resp.StatusCode, resp.Proto, resp.TLS.PeerCertificates[0]}
}
