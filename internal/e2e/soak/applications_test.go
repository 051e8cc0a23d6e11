package soak

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"time"
)

// apiTraffic is that of two applications on the HTTP API. One has a webhook that
// fails now and then, and the other polls.
type apiTraffic struct {
	*phoneTraffic
	webhook *httptest.Server
	client  *http.Client
	calls   atomic.Uint64
}

type event struct {
	Type, ID, From, To, Text, Status, Ack string
	Incomplete                            bool
}

func newAPITraffic(p *phoneTraffic) *apiTraffic {
	a := &apiTraffic{phoneTraffic: p, client: &http.Client{Transport: new(http.Transport), Timeout: time.Minute}}
	a.webhook = httptest.NewServer(http.HandlerFunc(a.serveWebhook))
	p.Cleanup(a.webhook.Close)
	p.Cleanup(a.client.CloseIdleConnections)
	return a
}

// serveWebhook refuses one call in a hundred, and loses its answer to another.
func (a *apiTraffic) serveWebhook(w http.ResponseWriter, r *http.Request) {
	var e event
	turn := a.calls.Add(1) % 101
	if json.NewDecoder(r.Body).Decode(&e) != nil || turn == 5 {
		a.count("webhook failed")
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	if a.note(e); turn == 55 {
		panic(http.ErrAbortHandler)
	}
}

func (a *apiTraffic) note(e event) {
	switch {
	case e.Type == "status":
		a.finished(e.ID, e.Status)
	case e.Incomplete: // if its sender has every RP-ACK, the ledger will miss it
		a.count("long message handed over incomplete")
	default:
		a.arrived(e.From, e.To, e.Text, e.ID)
	}
}

// call reads a successful answer into a value.
func (a *apiTraffic) call(application, method, path, key, body string, into any) (status int) {
	req, _ := http.NewRequest(method, "http://"+a.node.SMSC+path, strings.NewReader(body))
	req.Header.Set("Authorization", "Bearer "+application)
	req.Header.Set("Idempotency-Key", key)
	resp, err := a.client.Do(req)
	if err != nil {
		a.Error(err)
		return 0
	}
	defer resp.Body.Close()
	answer, _ := io.ReadAll(resp.Body)
	if resp.StatusCode < 300 && into != nil && json.Unmarshal(answer, into) != nil {
		a.Errorf("%s %s: %s", method, path, answer)
	}
	return resp.StatusCode
}

func (a *apiTraffic) activities() []activity {
	var hookTurn, pollTurn int
	return []activity{
		{100 * time.Millisecond, func() { hookTurn++; a.send("webhook", hookNumber, hookTurn) }},
		{100 * time.Millisecond, func() { pollTurn++; a.send("poll", pollNumber, pollTurn); a.poll() }},
		{time.Second, a.client.CloseIdleConnections},
	}
}

func (a *apiTraffic) expected() []string {
	return []string{
		"webhook to NAS: delivered", "webhook to IMS: delivered", "poll to NAS: delivered", "NAS to webhook: delivered", "IMS to poll: delivered",
		"webhook to NAS: cancelled", "webhook failed",
	}
}

func (a *apiTraffic) send(way, from string, turn int) {
	to, protocol := a.recipient(turn)
	e, sendAt := a.add(way+" to "+protocol, from, to, turn%3 == 0), ""
	if turn%7 == 4 {
		e.want, sendAt = "cancelled", time.Now().Add(time.Hour).Format(time.RFC3339)
	}
	var first, second event
	began, body := time.Now(), fmt.Sprintf(`{"to": %q, "text": %q, "sendAt": %q}`, to, e.text, sendAt)
	if status := a.call(from, "POST", "/v1/messages", e.text[:9], body, &first); status != http.StatusAccepted {
		a.count("HTTP submission refused with %d", status)
		return
	}
	a.acknowledge(e, first.ID)
	if sendAt == "" {
		return
	}
	// A key that has expired makes a second message, which is cancelled too.
	if a.call(from, "POST", "/v1/messages", e.text[:9], body, &second); second.ID != first.ID && time.Since(began) < keepStatus {
		a.Errorf("the repeat of message %s is %q", first.ID, second.ID)
	} else if second.ID != first.ID {
		a.call(from, "DELETE", "/v1/messages/"+second.ID, "", "", nil)
	}
	a.retry("cancelling a message", func() error {
		if status := a.call(from, "DELETE", "/v1/messages/"+first.ID, "", "", nil); status != http.StatusOK {
			return fmt.Errorf("the status is %d", status)
		}
		return nil
	})
}

func (a *apiTraffic) poll() {
	var page struct{ Events []event }
	a.call(pollNumber, "GET", "/v1/events", "", "", &page)
	acks := []string{}
	for _, e := range page.Events {
		a.note(e)
		acks = append(acks, e.Ack)
	}
	body, _ := json.Marshal(map[string][]string{"acks": acks})
	if status := a.call(pollNumber, "POST", "/v1/events/ack", "", string(body), nil); status != http.StatusNoContent {
		a.Errorf("an acknowledgement got %d", status)
	}
}

func (a *apiTraffic) audit() {
	a.settle(a.poll, "webhook", "poll")
	a.client.CloseIdleConnections()
}
