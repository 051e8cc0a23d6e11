package cli

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/logging"
)

var sendCommand = command{
	name:    "send",
	args:    "--to NUMBER TEXT",
	summary: "send a text through a running service centre",
	details: "It uses the HTTP API, and prints the message's ID and status. With -config it takes the\n" +
		"address, the token and the certificate from the node's settings. With no TEXT, or with -,\n" +
		"it reads the text from standard input.\n\n" +
		"With --wait, the exit status is 0 only if the message is delivered.",
	examples: []example{
		{`sbiproxy send --to +15550000001 "hello"`, "text a phone of the lab"},
		{`sbiproxy send -config sbiproxy.yaml --to +15550100001 --wait "hello"`, "send as the file's first application, and wait for the result"},
		{`sbiproxy send --url https://sms.example.net:7782 --token "$TOKEN" --to +15550100001 "hello"`, "send through another machine"},
	},
	define: func(flags *flag.FlagSet) action {
		var o sendOptions
		o.path = configFlag(flags)
		flags.StringVar(&o.message.To, "to", "", "the recipient's `number`")
		flags.StringVar(&o.message.From, "from", "", "the sender's `number` or name (default: the application's first)")
		flags.BoolVar(&o.message.Flash, "flash", false, "have the phone show the text at once")
		flags.DurationVar(&o.validity, "validity", 0, "give up delivery after this `time` (default: smsc.validity)")
		flags.Func("priority", "ask for this `priority`, from 0, the highest, to 31 (default 24)", func(value string) error {
			priority, err := strconv.Atoi(value)
			o.message.Priority = &priority
			return err
		})
		flags.BoolVar(&o.wait, "wait", false, "wait until the message is delivered, or has ended in another way")
		flags.DurationVar(&o.timeout, "timeout", 0, "stop waiting after this `time`; the message stays queued")
		flags.StringVar(&o.url, "url", "", "the `URL` of the centre's HTTP API (default: from smsc.listen)")
		flags.StringVar(&o.token, "token", "", "the application's `token` (default: from the settings)")
		flags.StringVar(&o.application, "app", "", "take the token of the application with this `id` (default: the one that has --from, or the first)")
		return o.run
	},
}

type sendOptions struct {
	path                    *string
	url, token, application string
	validity, timeout       time.Duration
	wait                    bool
	message                 struct {
		From     string `json:"from,omitempty"`
		To       string `json:"to"`
		Text     string `json:"text"`
		Flash    bool   `json:"flash,omitempty"`
		Validity int    `json:"validity,omitempty"`
		Priority *int   `json:"priority,omitempty"`
	}
}

// sentMessage is what the command reads of the API's answers.
type sentMessage struct{ ID, Status, Reason string }

func (o *sendOptions) run(std Streams, args []string) (err error) {
	if o.message.To == "" {
		return usagef("--to is missing; give the recipient's number, such as --to +15550100001")
	} else if o.validity < 0 || o.timeout < 0 {
		return usagef("--validity and --timeout cannot be negative")
	}
	o.message.Validity = int((o.validity + time.Second - 1) / time.Second)
	if o.message.Text, err = textOf(std.In, args); err != nil {
		return err
	}
	client, err := o.client()
	if err != nil {
		return err
	}
	defer client.http.CloseIdleConnections()
	body, _ := json.Marshal(o.message) // it holds nothing that can fail
	sent, err := client.call(context.Background(), http.MethodPost, "", body)
	if err != nil {
		return err
	}
	if o.wait {
		sent, err = client.await(sent, o.timeout)
	}
	fmt.Fprintln(std.Out, sent.ID, sent.Status)
	if err == nil && o.wait && sent.Status != "delivered" {
		err = fmt.Errorf("the message was not delivered: %s", cmp.Or(sent.Reason, sent.Status))
	}
	return err
}

// maxText is more than 255 segments can hold.
const maxText = 128 << 10

func textOf(in io.Reader, args []string) (string, error) {
	text := strings.Join(args, " ")
	if len(args) == 0 || text == "-" {
		if len(args) == 0 && logging.IsTerminal(in) {
			return "", usagef("the text is missing; give it as an argument, or - to type it")
		}
		read, err := io.ReadAll(io.LimitReader(in, maxText+1))
		if err != nil {
			return "", err
		}
		if text = strings.TrimRight(strings.TrimPrefix(string(read), "\ufeff"), "\r\n"); text == "" {
			return "", usagef("the text is missing; give it as an argument, or on standard input")
		}
	}
	if len(text) > maxText {
		return "", errors.New("the text is too long for 255 segments")
	} else if !utf8.ValidString(text) {
		return "", errors.New("the text is not UTF-8")
	}
	return text, nil
}

type centreClient struct {
	http       *http.Client
	url, token string
}

func (o *sendOptions) client() (*centreClient, error) {
	config, err := configs.Load(*o.path)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{}
	c := &centreClient{&http.Client{Transport: transport, Timeout: time.Minute}, strings.TrimSuffix(o.url, "/"), o.token}
	if c.token == "" {
		if c.token, err = o.tokenIn(config.SMSC.Applications); err != nil {
			return nil, err
		}
	}
	switch listen := config.SMSC.Listen; {
	case c.url == "":
		host := listen.Host()
		if host == "" || net.ParseIP(host).IsUnspecified() {
			host = "127.0.0.1"
		}
		c.url = "http://" + net.JoinHostPort(host, strconv.Itoa(listen.Port()))
		if server := config.TLS.SMSC; server.Enabled() {
			c.url = "https" + strings.TrimPrefix(c.url, "http")
			transport.TLSClientConfig, err = trustOwn(server)
		}
	case !strings.Contains(c.url, "://"):
		c.url = "http://" + c.url
	}
	return c, err
}

func (o *sendOptions) tokenIn(applications []configs.SMSCApplication) (token string, err error) {
	for _, a := range applications {
		hasSender := slices.ContainsFunc(a.Numbers, func(n string) bool { return strings.TrimPrefix(n, "+") == strings.TrimPrefix(o.message.From, "+") })
		switch {
		case a.Token == "" || o.application != "" && a.ID != o.application:
		case hasSender:
			return string(a.Token), nil
		case token == "":
			token = string(a.Token)
		}
	}
	if token == "" && o.application != "" {
		return "", fmt.Errorf("smsc.applications has no %q with a token; name the node's settings with -config", o.application)
	}
	return token, nil
}

// trustOwn trusts the node's own certificate, whichever address it listens on. It
// shows the same one if the port asks for a client's.
func trustOwn(server configs.ServerTLS) (*tls.Config, error) {
	pair, err := tls.LoadX509KeyPair(server.Cert, server.Key)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{pair}}
	config.RootCAs.AddCert(pair.Leaf)
	if names := pair.Leaf.DNSNames; len(names) > 0 {
		config.ServerName = strings.Replace(names[0], "*", "sbiproxy", 1)
	} else if len(pair.Leaf.IPAddresses) > 0 {
		config.ServerName = pair.Leaf.IPAddresses[0].String()
	}
	return config, nil
}

// call returns an *sbi.Problem, wrapped, for a refusal.
func (c *centreClient) call(ctx context.Context, method, path string, body []byte) (sent sentMessage, err error) {
	req, err := http.NewRequestWithContext(ctx, method, c.url+"/v1/messages"+path, bytes.NewReader(body))
	if err != nil {
		return sent, err
	}
	if body != nil {
		req.Header.Set("Content-Type", sbi.MediaJSON)
		req.Header.Set("Idempotency-Key", rand.Text())
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	resp, err := c.http.Do(req)
	if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" {
		return sent, fmt.Errorf("no service centre answers at %s: %w\nstart one with 'sbiproxy', or name yours with -config or --url", c.url, dial.Err)
	} else if err != nil {
		return sent, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(resp.Body, 64<<10))
	problem := sbi.ProblemOf(&sbi.Message{Status: resp.StatusCode, Body: answer})
	switch {
	case err != nil:
		return sent, err
	case resp.StatusCode == http.StatusUnauthorized:
		return sent, errors.New("the service centre wants the token of an application; name its settings with -config, or give --token")
	case resp.StatusCode == http.StatusNotFound && (problem.Cause == "" || problem.Cause == sbi.CauseResourceURINotFound):
	case resp.StatusCode >= 300 && problem.Detail != "":
		return sent, fmt.Errorf("the service centre says %w", problem)
	case resp.StatusCode < 300 && json.Unmarshal(answer, &sent) == nil && sent.ID != "":
		return sent, nil
	}
	return sent, fmt.Errorf("%s answers %d, and not as a service centre does; is that smsc.listen?", c.url, resp.StatusCode)
}

// await looks until the status is final. It outlasts a restart of the node, as the message does.
func (c *centreClient) await(sent sentMessage, timeout time.Duration) (sentMessage, error) {
	const outage = time.Minute
	ctx, cancel := context.WithTimeout(context.Background(), cmp.Or(timeout, 1<<62))
	defer cancel()
	for pause, answered := 10*time.Millisecond, time.Now(); sent.Status == "queued"; pause = min(2*pause, 500*time.Millisecond) {
		select {
		case <-ctx.Done():
			return sent, fmt.Errorf("the message is still queued after %v", timeout)
		case <-time.After(pause):
		}
		now, err := c.call(ctx, http.MethodGet, "/"+sent.ID, nil)
		if problem, refused := errors.AsType[*sbi.Problem](err); refused && problem.Status < 500 || err != nil && time.Since(answered) > outage {
			return sent, err
		} else if err == nil {
			sent, answered = now, time.Now()
		}
	}
	return sent, nil
}
