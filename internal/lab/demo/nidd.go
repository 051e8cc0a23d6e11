package demo

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/lab"
)

// aside shows a request that does not pass the proxy. The function that it
// returns fills in the answer.
func (r *recorder) aside(from, to, request string) (answered func(string)) {
	h := &hop{from: from, to: to, request: request}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hops = append(r.hops, h)
	return func(answer string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		h.answer = answer
	}
}

// awaitNotification shows the first notification that matches, once there is one.
func (s *story) awaitNotification(ctx context.Context, what string, matches func(lab.Notification) bool) error {
	err := await(ctx, "the application has the "+what, func() bool { return slices.ContainsFunc(s.lab.Application.Notifications(), matches) })
	if err == nil {
		s.hops.aside("NEF", "app", what)("204")
	}
	return err
}

func (s *story) report(ctx context.Context) (reading string, err error) {
	if reading, err = s.lab.Meters[0].Report(ctx); err != nil {
		return "", err
	}
	return reading, s.awaitNotification(ctx, "uplink notification", func(n lab.Notification) bool { return string(n.Data) == reading })
}

func (s *story) sendReading(ctx context.Context) (string, error) {
	meter, answered := s.lab.Meters[0], s.hops.aside("app", "NEF", "NIDD configuration")
	if err := s.lab.Application.Configure(ctx, meter); err != nil {
		return "", err
	}
	answered("201")
	if err := meter.Attach(ctx); err != nil {
		return "", err
	}
	reading, err := s.report(ctx)
	return fmt.Sprintf("The application had %q from %s before the NEF answered 204.", reading, meter.ExternalID), err
}

func (s *story) bufferCommand(ctx context.Context) (string, error) {
	const command = "VALVE CLOSE"
	meter, answered := s.lab.Meters[0], s.hops.aside("app", "NEF", "downlink delivery")
	meter.Sleep(time.Hour)
	delivery, err := s.lab.Application.Send(ctx, meter, []byte(command))
	if err != nil {
		return "", err
	}
	if delivery.Self == "" || len(meter.Commands()) > 0 {
		return "", fmt.Errorf("the command was not buffered, but %s", delivery.DeliveryStatus)
	}
	answered("201 " + delivery.DeliveryStatus)

	if _, err = s.report(ctx); err == nil {
		err = s.awaitNotification(ctx, "delivery status notification", func(n lab.Notification) bool {
			return n.Transfer == delivery.Self && n.DeliveryStatus == "SUCCESS_NEXT_HOP_ACKNOWLEDGED"
		})
	}
	if got := meter.Commands(); err == nil && (len(got) != 1 || string(got[0]) != command) {
		err = fmt.Errorf("the meter has the commands %q", got)
	}
	return fmt.Sprintf("The NEF kept %q on disk, sent it when the meter spoke, and told the application.", command), err
}
