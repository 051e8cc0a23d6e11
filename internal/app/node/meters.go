package node

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/lab"
)

const (
	meterSleep     = 60 * time.Second
	meterListening = 10 * time.Second
)

// Metering is the lab's part that carries non-IP data.
type Metering struct {
	Application *lab.Application
	// Meters has the application's meter, and then one that a developer may configure.
	Meters []*lab.Meter
}

// startMeters comes after the NEF and the lab have started.
func (n *Node) startMeters() (err error) {
	l := n.options.Lab
	if l == nil {
		return nil
	}
	smf := lab.PortAt("http://" + n.AdminAddress())
	smf.Token = string(n.config.AdminToken)
	nidd := l.StartNIDD(smf)
	for i := range 2 {
		l.Meters = append(l.Meters, nidd.AddMeter(i+1, func(m *lab.Meter, data []byte) {
			fmt.Fprintf(n.options.Out, "%s received a command: %q\n", m.Name, data)
		}))
	}
	if l.Application, err = nidd.AddApplication("lab", lab.PortAt("http://"+n.NEFAddress()), n.printNotification); err != nil {
		return err
	}
	n.admin.Handle("GET /api/lab/meters", l.serveMeters)
	n.admin.Handle("POST /api/lab/meters/{name}/{action}", l.serveMeterAction)
	n.admin.Handle("GET /api/lab/application/url", func(ctx *fasthttp.RequestCtx) { ctx.SuccessString("text/plain", l.Application.URL+"\n") })
	n.admin.Handle("GET /api/lab/application/notifications", func(ctx *fasthttp.RequestCtx) {
		admin.WriteJSON(ctx, http.StatusOK, l.Application.Notifications())
	})
	if !l.Manual {
		n.onServing = append(n.onServing, n.attachMeter)
	}
	return nil
}

func (n *Node) printNotification(note lab.Notification) {
	switch {
	case note.Data != nil:
		fmt.Fprintf(n.options.Out, "The application received a packet from %q: %q\n", note.ExternalID+note.MSISDN, note.Data)
	case note.DeliveryStatus != "":
		fmt.Fprintf(n.options.Out, "The application was told how a buffered command ended: %q\n", note.DeliveryStatus)
	}
}

// attachMeter does not wait, since the admin port opens after it. Nor does it stop
// the node where a setting, such as TLS, keeps the meter out.
func (n *Node) attachMeter() error {
	l := n.options.Lab
	fmt.Fprintf(n.options.Out, "The simulated %s sleeps for %.0f s between readings. Wake it now:\n\n  curl -X POST http://%s/api/lab/meters/%[1]s/wake\n\n",
		l.Meters[0].Name, meterSleep.Seconds(), n.AdminAddress())
	for _, m := range l.Meters {
		m.Cycle(meterSleep, meterListening)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	done := make(chan struct{})
	n.onDrain = append(n.onDrain, func(context.Context) { cancel(); <-done })
	err := l.Application.Configure(ctx, l.Meters[0])
	go func() {
		defer close(done)
		if err == nil {
			err = l.Meters[0].Attach(ctx)
		}
		if err != nil && !n.stopping.Load() {
			n.log.Error("the simulated meter cannot open its session", zap.Error(err))
		}
	}()
	return nil
}

func (m *Metering) serveMeters(ctx *fasthttp.RequestCtx) {
	type status struct {
		lab.MeterStatus
		Commands [][]byte `json:"commands"`
	}
	var all []status
	for _, meter := range m.Meters {
		all = append(all, status{meter.Status(), meter.Commands()})
	}
	admin.WriteJSON(ctx, http.StatusOK, all)
}

func (m *Metering) serveMeterAction(ctx *fasthttp.RequestCtx) {
	i := slices.IndexFunc(m.Meters, func(meter *lab.Meter) bool { return meter.Name == admin.Param(ctx, "name") })
	switch action := admin.Param(ctx, "action"); {
	case i < 0:
		admin.Fail(ctx, http.StatusNotFound, "there is no such meter; GET /api/lab/meters lists them")
	case action == "sleep":
		m.Meters[i].Sleep(meterSleep)
		ctx.SetStatusCode(http.StatusNoContent)
	case action == "wake":
		if reading, err := m.Meters[i].Report(context.Background()); err != nil {
			admin.Failed(ctx, http.StatusBadGateway, fmt.Errorf("the meter cannot reach the SMF: %w", err))
		} else {
			ctx.SuccessString("text/plain", "sent "+reading+"\n")
		}
	default:
		admin.Fail(ctx, http.StatusNotFound, "a meter can wake or sleep")
	}
}
