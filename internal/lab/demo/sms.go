package demo

import (
	"context"
	"errors"
	"fmt"
	"net/http"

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
	return s.receive(ctx, to, before, from.Number, text)
}

// receive checks the one message that a phone gets after those that it had before.
func (s *story) receive(ctx context.Context, to *lab.Phone, before int, from, text string) (lab.Message, error) {
	m, err := to.Await(ctx, before+1)
	if err == nil {
		err = s.hops.settle(ctx)
	}
	if err == nil && (m.Text != text || m.From != from || to.Received() != before+1) {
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

func (s *story) storeAndForward(ctx context.Context) (string, error) {
	const text = "Call me when you land"
	bob, before := s.lab.Bob, s.lab.Bob.Received()
	if err := errors.Join(bob.Deactivate(ctx), s.lab.Alice.SendText(ctx, bob.Number, text)); err != nil {
		return "", err
	}
	err := await(ctx, "the service centre has asked the UDM for an alert", func() bool { return s.lab.UDM.Monitors(bob) > 0 })
	if err = errors.Join(err, s.hops.settle(ctx)); err != nil {
		return "", err
	}
	if bob.Received() != before {
		return "", errors.New("a phone that is off got a message")
	}
	if err := bob.Activate(ctx); err != nil {
		return "", err
	}
	_, err = s.receive(ctx, bob, before, s.lab.Alice.Number, text)
	return fmt.Sprintf("Alice had her RP-ACK once %q was on disk. Bob got it as soon as his phone had registered.", text), err
}

// textDespite sends a message, and checks how the main UDM met the question for the way.
func (s *story) textDespite(ctx context.Context, text string, mainStatus int) error {
	_, err := s.text(ctx, s.lab.Alice, s.lab.Bob, text)
	switch {
	case err != nil:
		return err
	case mainStatus != noAnswer && !s.hops.saw(func(h *hop) bool { return h.instance == mainUDMID && h.status == mainStatus }):
		return errors.New("the main UDM was not tried as expected")
	case !s.hops.saw(func(h *hop) bool { return h.instance == lab.UDMID && h.status == http.StatusOK }):
		return errors.New("the spare did not answer")
	}
	return nil
}

func (s *story) followRedirect(ctx context.Context) (string, error) {
	s.udm.redirecting.Store(true)
	defer s.udm.redirecting.Store(false)
	return "The proxy followed the redirect. The service centre saw only the 200, and Bob has one copy.",
		s.textDespite(ctx, "Gate 4 is open", http.StatusTemporaryRedirect)
}

func (s *story) failOver(ctx context.Context) (string, error) {
	if err := s.udm.server.Shutdown(ctx); err != nil {
		return "", err
	}
	return "The main UDM took no connection, so asking the spare was safe. Bob has one copy.",
		s.textDespite(ctx, "Gate 4 is closed", noAnswer)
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
