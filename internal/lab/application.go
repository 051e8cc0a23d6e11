package lab

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"
)

// Application is a simulated user of the 3gpp-nidd API (TS 29.122 5.6).
type Application struct {
	ID string
	// URL takes notifications, also for configurations that others create.
	URL string

	nidd           *NIDD
	nef            Port
	onNotification func(Notification)
	received       journal[Notification]
	configurations sync.Map // the path of each, by meter
}

// Notification is a POST from an NEF, of any kind.
type Notification struct {
	// Key is the Idempotency-Key, which a repeat shares.
	Key            string `json:"-"`
	Configuration  string `json:"niddConfiguration,omitempty"`
	ExternalID     string `json:"externalId,omitempty"`
	MSISDN         string `json:"msisdn,omitempty"`
	Data           []byte `json:"data,omitempty"`
	Status         string `json:"status,omitempty"`
	Transfer       string `json:"niddDownlinkDataTransfer,omitempty"`
	DeliveryStatus string `json:"deliveryStatus,omitempty"`
	// GroupResults and Subscription are those of a group delivery and of a test.
	GroupResults json.RawMessage `json:"gmdResults,omitempty"`
	Subscription string          `json:"subscription,omitempty"`
}

// AddApplication listens for notifications on a free loopback port until the Lab
// closes. onNotification, which may be nil, is called before each is acknowledged.
func (n *NIDD) AddApplication(id string, nef Port, onNotification func(Notification)) (*Application, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	a := &Application{ID: id, URL: "http://" + listener.Addr().String() + "/notifications", nidd: n, nef: nef, onNotification: onNotification}
	server := &http.Server{Handler: http.HandlerFunc(a.notified), ReadHeaderTimeout: 10 * time.Second}
	context.AfterFunc(n.lab.ctx, func() { server.Close() })
	n.lab.spawn(func() { _ = server.Serve(listener) }) // it ends by Close
	return a, nil
}

func (a *Application) notified(w http.ResponseWriter, r *http.Request) {
	note := Notification{Key: r.Header.Get("Idempotency-Key")}
	if r.Method != http.MethodPost || json.NewDecoder(http.MaxBytesReader(w, r.Body, 1<<20)).Decode(&note) != nil {
		http.Error(w, "the simulated application takes a notification, by POST", http.StatusBadRequest)
		return
	}
	if a.received.add(note, a.nidd.lab.options.InboxSize); a.onNotification != nil {
		a.onNotification(note)
	}
	w.WriteHeader(http.StatusNoContent)
}

// Notifications returns the last that were received, with any repeats.
func (a *Application) Notifications() []Notification { return a.received.all() }

type configuration struct {
	Self        string `json:"self,omitempty"`
	ExternalID  string `json:"externalId"`
	Destination string `json:"notificationDestination"`
}

// Configure creates the NIDD configuration for a meter.
func (a *Application) Configure(ctx context.Context, m *Meter) error {
	path := "/3gpp-nidd/v1/" + a.ID + "/configurations"
	config := configuration{ExternalID: m.ExternalID, Destination: a.URL}
	err := a.nidd.exchange(ctx, a.nef, http.MethodPost, path, config, &config)
	if _, id, found := strings.Cut(config.Self, path); found {
		a.configurations.Store(m, path+id)
	}
	return err
}

// Delivery is a downlink packet. Self is set if it is buffered, and its
// Notification then has that as its Transfer.
type Delivery struct {
	Self           string `json:"self,omitempty"`
	ExternalID     string `json:"externalId"`
	Data           []byte `json:"data"`
	DeliveryStatus string `json:"deliveryStatus,omitempty"`
}

// Send sends one packet to a meter that it has configured, once. An *sbi.Problem
// says that the packet was not taken, unless its cause is TIMEOUT or SYSTEM_FAILURE.
func (a *Application) Send(ctx context.Context, m *Meter, data []byte) (Delivery, error) {
	stored, _ := a.configurations.Load(m)
	path, _ := stored.(string)
	delivery := Delivery{ExternalID: m.ExternalID, Data: data}
	err := a.nidd.exchange(ctx, a.nef, http.MethodPost, path+"/downlink-data-deliveries", delivery, &delivery)
	return delivery, err
}
