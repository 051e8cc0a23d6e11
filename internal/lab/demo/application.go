package demo

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
)

const applicationNumber = "7000"

// application is a simulated user of the service centre's HTTP API, with a webhook.
type application struct {
	token, webhook string
	server         *http.Server
	client         *http.Client
	events         chan event
}

// event is what the webhook is given, and also the answer to a submission.
type event struct{ Type, ID, Status, From, Text string }

func startApplication() (*application, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	a := &application{token: rand.Text(), webhook: "http://" + listener.Addr().String() + "/sms", events: make(chan event, 8)}
	a.server, a.client = &http.Server{Handler: a, ReadHeaderTimeout: time.Minute}, &http.Client{Transport: &http.Transport{}}
	go func() { _ = a.server.Serve(listener) }() // until close
	return a, nil
}

func (a *application) close() {
	a.client.CloseIdleConnections()
	a.server.Close()
}

// settings make it known to the node.
func (a *application) settings() []configs.SMSCApplication {
	return []configs.SMSCApplication{{ID: "gates", Token: configs.Secret(a.token), Numbers: []string{applicationNumber}, Webhook: a.webhook}}
}

// ServeHTTP is the webhook.
func (a *application) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var e event
	if json.NewDecoder(r.Body).Decode(&e) != nil {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	select {
	case a.events <- e:
		w.WriteHeader(http.StatusNoContent)
	default:
		w.WriteHeader(http.StatusServiceUnavailable)
	}
}

func (a *application) send(ctx context.Context, centre, to, text string) (accepted event, err error) {
	body := fmt.Sprintf(`{"from": %q, "to": %q, "text": %q}`, applicationNumber, to, text)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+centre+"/v1/messages", strings.NewReader(body))
	if err != nil {
		return accepted, err
	}
	req.Header.Set("Authorization", "Bearer "+a.token)
	req.Header.Set("Content-Type", sbi.MediaJSON)
	resp, err := a.client.Do(req)
	if err != nil {
		return accepted, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusAccepted {
		return accepted, fmt.Errorf("the service centre answered %s", resp.Status)
	}
	return accepted, json.NewDecoder(resp.Body).Decode(&accepted)
}

// awaitWebhook shows the next call of the webhook, which must be as wanted.
func (s *story) awaitWebhook(ctx context.Context, wanted func(event) bool) error {
	select {
	case e := <-s.app.events:
		s.hops.aside(sbi.NFTypeSMSIWMSC, "app", strings.TrimSpace("webhook: "+e.Type+" "+e.Status))("204")
		if !wanted(e) {
			return fmt.Errorf("the webhook was given %+v", e)
		}
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for the webhook: %w", ctx.Err())
	}
}

func (s *story) converse(ctx context.Context) (string, error) {
	const question, answer = "Gate 4 needs a steward. Reply YES to take it.", "YES"
	alice, before := s.lab.Alice, s.lab.Alice.Received()
	answered := s.hops.aside("app", sbi.NFTypeSMSIWMSC, "POST /v1/messages")
	accepted, err := s.app.send(ctx, s.node.SMSCAddress(), alice.Number, question)
	if err != nil {
		return "", err
	}
	answered("202 " + accepted.Status)
	if _, err := s.receive(ctx, alice, before, applicationNumber, question); err != nil {
		return "", err
	}
	if err := s.awaitWebhook(ctx, func(e event) bool { return e.ID == accepted.ID && e.Status == "delivered" }); err != nil {
		return "", err
	}
	if err := alice.SendText(ctx, applicationNumber, answer); err != nil {
		return "", err
	}
	return fmt.Sprintf("The application learned that message %s was delivered, and got %q from %s.", accepted.ID, answer, alice.Number),
		s.awaitWebhook(ctx, func(e event) bool { return e.Type == "message" && e.From == alice.Number && e.Text == answer })
}
