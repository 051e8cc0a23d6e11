// Package demo plays a story through a real node and the lab's simulated peers,
// prints each hop that the proxy makes, and checks every step.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/app/node"
)

const stepLimit = 30 * time.Second

// step is one scene. It returns what it has proved, or why it failed.
type step struct {
	title string
	play  func(*story, context.Context) (result string, err error)
}

var steps = []step{
	{"Three phones register for SMS", (*story).activate},
	{"Alice texts Bob, through the SMS Router", (*story).textBob},
	{"Bob replies with a long text in Unicode", (*story).replyAtLength},
	{"Bob's phone is off, so the service centre keeps Alice's text until he is back", (*story).storeAndForward},
	{"An application texts Alice, and she answers", (*story).converse},
	{"The main UDM answers 307", (*story).followRedirect},
	{"The main UDM stops, and the spare takes over", (*story).failOver},
	{"A crowd floods the service centre, and a responder's MPS message overtakes it", (*story).overtakeFlood},
	{"A meter opens a session and sends a reading to its application", (*story).sendReading},
	{"The meter sleeps, so a command is buffered until its next reading", (*story).bufferCommand},
}

// story is the stage that the steps share.
type story struct {
	lab  *node.Lab
	node *node.Node
	udm  *mainUDM
	app  *application
	hops *recorder
}

// Run plays the story on free loopback ports, and leaves nothing behind.
func Run(ctx context.Context, out io.Writer) error { return run(ctx, out, steps) }

func run(ctx context.Context, out io.Writer, steps []step) (err error) {
	store, err := os.MkdirTemp("", "sbiproxy-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(store)
	s, err := open(store)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close(ctx)) }()

	fmt.Fprint(out, "The proxy and its embedded NFs are real; every other party is simulated.\n"+
		"Each line is one request through the proxy, with the answer to it.\n")
	for i, step := range steps {
		fmt.Fprintf(out, "\n%d. %s\n\n", i+1, step.title)
		if err := s.play(ctx, out, step); err != nil {
			return fmt.Errorf("step %d went wrong: %w", i+1, err)
		}
	}
	fmt.Fprintf(out, "\nAll %d steps went as they should.\n", len(steps))
	return nil
}

func open(store string) (_ *story, err error) {
	s := &story{hops: newRecorder()}
	if s.app, err = startApplication(); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.app.close()
		}
	}()
	l, err := node.NewLab(io.Discard, []string{
		"SBIPROXY_LISTEN=127.0.0.1:0", "SBIPROXY_ADMIN=127.0.0.1:0", "SBIPROXY_NEF_LISTEN=127.0.0.1:0", "SBIPROXY_SMSC_LISTEN=127.0.0.1:0",
		"SBIPROXY_STORE=" + store, "SBIPROXY_INSPECT=enforce",
		// A busy machine must not shed the story's own requests, nor the queue that MPS is to overtake.
		"SBIPROXY_OVERLOAD_MAX_LAG=0s", "SBIPROXY_PRIORITY_MAX_WAIT=10s", "SBIPROXY_PRIORITY_STANDING_WAIT=10s",
	})
	if err != nil {
		return nil, err
	}
	s.lab, l.Manual, l.Config.SMSC.Applications = l, true, s.app.settings()
	if s.udm, err = addMainUDM(l); err != nil {
		l.Close()
		return nil, err
	}
	if s.node, err = node.Start(l.Config, node.Options{Lab: l}); err != nil {
		s.udm.server.Close()
		l.Close()
		return nil, err
	}
	s.node.Proxy().SetTracer(s.hops)
	return s, nil
}

func (s *story) close(ctx context.Context) error {
	defer s.app.close()
	defer s.udm.server.Close()
	return s.node.Stop(ctx)
}

func (s *story) play(ctx context.Context, out io.Writer, step step) error {
	ctx, cancel := context.WithTimeout(ctx, stepLimit)
	defer cancel()
	result, err := step.play(s, ctx)
	err = errors.Join(err, s.hops.settle(ctx))
	s.hops.flush(out)
	if err == nil {
		fmt.Fprintf(out, "\n   %s\n", result)
	}
	return err
}

// await polls until a condition holds.
func await(ctx context.Context, what string, holds func() bool) error {
	for !holds() {
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting until %s: %w", what, ctx.Err())
		case <-time.After(2 * time.Millisecond):
		}
	}
	return nil
}
