package store

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/rueidis"
)

// redisURL is redis[s]://[user:password@]host[:port][/database][?parameters].
// Its errors never quote the URL, which may hold a password.
type redisURL struct {
	secure         bool
	user, password string
	addresses      []string
	database       int
	params         url.Values
}

var redisParams = []string{"addr", "master_set", "sentinel_username", "sentinel_password", "prefix", "ca", "cert", "key", "server_name"}

func parseRedisURL(location string) (*redisURL, error) {
	parsed, err := url.Parse(location)
	if err != nil || parsed.Fragment != "" || strings.Contains(parsed.Path, "@") {
		return nil, errors.New("the Redis URL is malformed; percent-encode any / ? # or % in a password, and give more hosts as ?addr=host:port")
	}
	if parsed.Scheme != "redis" && parsed.Scheme != "rediss" {
		return nil, errors.New(`this is not a store; write a folder, "memory" or a redis:// URL (rediss:// for TLS; both serve Valkey too)`)
	}
	u := &redisURL{secure: parsed.Scheme == "rediss", user: parsed.User.Username()}
	u.password, _ = parsed.User.Password()
	if u.params, err = url.ParseQuery(parsed.RawQuery); err != nil {
		return nil, errors.New("the parameters of the Redis URL are malformed; join them with & and percent-encode their values")
	}
	if err := u.checkParams(); err != nil {
		return nil, err
	}
	if database := strings.Trim(parsed.Path, "/"); database != "" {
		if u.database, err = strconv.Atoi(database); err != nil || u.database < 0 {
			return nil, errors.New("the path of a Redis URL is a database number, such as /0")
		}
	}
	for _, host := range append([]string{parsed.Host}, u.params["addr"]...) {
		address, err := u.address(host)
		if err != nil {
			return nil, err
		}
		u.addresses = append(u.addresses, address)
	}
	return u, nil
}

func (u *redisURL) checkParams() error {
	for name := range u.params {
		if !slices.Contains(redisParams, name) {
			return fmt.Errorf("the Redis URL has an unknown parameter; it takes %s", strings.Join(redisParams, ", "))
		}
	}
	switch p := u.params; {
	case !validName(u.prefix()):
		return errors.New(`the prefix in a Redis URL has up to 64 lower-case letters, digits, "." and "-"`)
	case !u.secure && (p.Has("ca") || p.Has("cert") || p.Has("key") || p.Has("server_name")):
		return errors.New("ca, cert, key and server_name are for TLS; write rediss://")
	case p.Has("cert") != p.Has("key"):
		return errors.New("a client certificate for Redis needs both cert and key")
	}
	return nil
}

func (u *redisURL) address(host string) (string, error) {
	parsed := url.URL{Host: host}
	port := "6379"
	if u.params.Has("master_set") {
		port = "26379"
	}
	port = cmp.Or(parsed.Port(), port)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || parsed.Hostname() == "" || strings.ContainsAny(host, ", ") {
		return "", errors.New("a Redis address is one host, with a port from 1 to 65535; give more as ?addr=host:port")
	}
	return net.JoinHostPort(parsed.Hostname(), port), nil
}

func (u *redisURL) prefix() string { return cmp.Or(u.params.Get("prefix"), "sbiproxy") }

// topologyRefresh is how soon a failover is noticed that no message announces.
const topologyRefresh = 2 * time.Second

func (u *redisURL) clientOption(o Options) (rueidis.ClientOption, error) {
	config, err := u.tlsConfig()
	dialer := net.Dialer{Timeout: o.Timeout}
	option := rueidis.ClientOption{
		InitAddress: u.addresses, SelectDB: u.database, TLSConfig: config, Dialer: dialer,
		Username: u.user, Password: cmp.Or(u.password, o.Password), ClientName: "sbiproxy",
		// One connection to each server, on which all calls are pipelined and
		// whose reader notices at once that the server has gone.
		PipelineMultiplex: -1, AlwaysPipelining: true, ConnWriteTimeout: 3 * o.Timeout,
		DisableCache: true, DisableRetry: true,
	}
	if master := u.params.Get("master_set"); master != "" {
		option.Sentinel = rueidis.SentinelOption{
			MasterSet: master, TLSConfig: config, Dialer: dialer, TopologyRefreshInterval: topologyRefresh,
			Username: u.params.Get("sentinel_username"), Password: u.params.Get("sentinel_password"),
		}
	}
	return option, err
}

func (u *redisURL) tlsConfig() (*tls.Config, error) {
	if !u.secure {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: u.params.Get("server_name")}
	if path := u.params.Get("ca"); path != "" {
		pem, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", path)
		}
	}
	if !u.params.Has("cert") {
		return config, nil
	}
	// Each connection reads the files again, and so sees a renewed certificate.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		pair, err := tls.LoadX509KeyPair(u.params.Get("cert"), u.params.Get("key"))
		return &pair, err
	}
	_, err := config.GetClientCertificate(nil)
	return config, err
}
