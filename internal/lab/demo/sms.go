package demo

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
)

func (s *story) activate(ctx context.Context) (string, error) {
	for _, phone := range []*lab.Phone{s.lab.Alice, s.lab.Bob, s.lab.Responder} {
		if err := phone.Activate(ctx); err != nil {
			return "", err
		}
		if s.lab.UDM.Registration(phone).SMSF3GPP == "" {
			return "", fmt.Errorf("the SMSF did not register for %s at the UDM", phone.Name)
		}
	}
	return "The SMSF has stored a context for each, and the UDM knows which SMSF serves them.", nil
}

// text sends a message and checks that it arrives unchanged, and once.
func (s *story) text(ctx context.Context, from, to *lab.Phone, text string) (lab.Message, error) {
	before := to.Received()
	if err := from.SendText(ctx, to.Number, text); err != nil {
		return lab.Message{}, err
	}
	m, err := to.Await(ctx, before+1)
	if err == nil {
		err = await(ctx, "the service centre has the report", func() bool { return s.lab.Centre.Totals().Held == 0 })
	}
	if err == nil && (m.Text != text || m.From != from.Number || to.Received() != before+1) {
		err = fmt.Errorf("%s has %d new messages, the first %q from %s", to.Name, to.Received()-before, m.Text, m.From)
	}
	return m, err
}

func (s *story) textBob(ctx context.Context) (string, error) {
	m, err := s.text(ctx, s.lab.Alice, s.lab.Bob, "Are you at the gate?")
	if err == nil && !s.hops.saw(func(h *hop) bool { return h.op == sbi.OpRouterSendSMS && h.status == http.StatusOK }) {
		err = errors.New("the message did not pass the router")
	}
	return fmt.Sprintf("Bob's phone shows %q, from %s.", m.Text, m.From), err
}

func (s *story) replyAtLength(ctx context.Context) (string, error) {
	m, err := s.text(ctx, s.lab.Bob, s.lab.Alice, "Почти. Мост закрыт, еду в объезд через порт, буду через 20 минут 🚚 Καλή όρεξη!")
	if err == nil && m.Segments < 2 {
		err = errors.New("the text was not split")
	}
	return fmt.Sprintf("Alice's phone has joined %d segments: \"%s\"", m.Segments, m.Text), err
}

// submitOnce sends a message that goes no further than the service centre, and
// checks that its first hop there ended as expected.
func (s *story) submitOnce(ctx context.Context, text string, mainStatus int) error {
	if err := s.lab.Alice.SendText(ctx, lab.SinkNumber, text); err != nil {
		return err
	}
	copies := slices.DeleteFunc(s.lab.Centre.Ledger(), func(r lab.Record) bool { return r.Text != text })
	switch {
	case len(copies) != 1:
		return fmt.Errorf("the service centre has %d copies", len(copies))
	case !s.hops.saw(func(h *hop) bool { return h.instance == mainCentreID && h.status == mainStatus }):
		return errors.New("the main service centre was not tried as expected")
	case !s.hops.saw(func(h *hop) bool { return h.instance == lab.CentreID && h.status == http.StatusOK }):
		return errors.New("the spare did not take the message")
	}
	return nil
}

func (s *story) followRedirect(ctx context.Context) (string, error) {
	s.centre.redirecting.Store(true)
	defer s.centre.redirecting.Store(false)
	return "The proxy followed the redirect. The SMSF saw only the 200, and the service centre has one copy.",
		s.submitOnce(ctx, "BALANCE", http.StatusTemporaryRedirect)
}

func (s *story) failOver(ctx context.Context) (string, error) {
	if err := s.centre.server.Shutdown(ctx); err != nil {
		return "", err
	}
	return "The request had not been sent, so trying the spare was safe. The service centre has one copy.",
		s.submitOnce(ctx, "STATUS", noAnswer)
}

func (s *story) overtakeFlood(ctx context.Context) (string, error) {
	const longQueue = 16
	s.lab.StartFlood(lab.FloodOptions{})
	defer s.lab.StopFlood()
	var m lab.Message
	// On a busy machine the queue may be gone by the time the message gets there.
	// Without priority it would overtake none, however often it was sent.
	for s.hops.overtaken() < longQueue/2 {
		err := await(ctx, "the crowd's messages queue", func() bool { return s.hops.crowdWaiting() >= longQueue })
		if err == nil {
			m, err = s.text(ctx, s.lab.Responder, s.lab.Bob, "Clear the north road")
		}
		if err != nil {
			return "", fmt.Errorf("no message has overtaken the queue: %w", err)
		}
	}
	if m.Priority != lab.MPSPriority {
		return "", fmt.Errorf("the message arrived with priority %d", m.Priority)
	}
	s.lab.StopFlood()
	flood := s.lab.Flood()
	return fmt.Sprintf("Bob's phone shows %q. It overtook %d messages that waited for the service centre.\n"+
		"   Of the crowd's %d, whose hops are not shown, %d were accepted and %d were refused.",
		m.Text, s.hops.overtaken(), flood.Sent, flood.Accepted, flood.Refused), nil
}
