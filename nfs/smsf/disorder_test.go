package smsf_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
)

// disorder is a phone and a network that do things at random.
type disorder struct {
	*rand.Rand
	members []*rig
	sent    []string
	open    []*pending
}

func pick[T any](d *disorder, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d *disorder) step() {
	r := pick(d, d.members...)
	says := func(pdu string) { d.open = append(d.open, r.start(uplink(pdu))) }
	switch d.IntN(10) {
	case 0:
		d.sent = append(d.sent, CPData(byte(d.IntN(3))<<4|9, submit(byte(len(d.sent)))))
		says(d.sent[len(d.sent)-1])
	case 1, 2:
		if len(d.sent) > 0 {
			says(pick(d, d.sent...))
		}
	case 3:
		says(fmt.Sprintf("%x9%s", d.IntN(16), pick(d, "04", "04", "106f")))
	case 4:
		d.open = append(d.open, r.start(atPriority(pick(d, "1", "24"), mtRequest(deliver(1)))))
	case 5:
		for _, pdu := range r.downlinks() {
			if x, ok := parseDelivery(pdu); ok {
				says(pick(d, x.cpAck(), x.rpAck(), x.rpAck()))
			}
		}
	case 6:
		r.pass(time.Duration(d.IntN(12)) * time.Second)
	case 7:
		if len(d.open) > 0 {
			pick(d, d.open...).cancel()
		}
	case 8:
		r.Answer(n1n2, pick(d, initiated, initiated, Unanswered(), Refusal(404, "CONTEXT_NOT_FOUND")))
	default:
		answer, delay := pick(d, Report("03 00"), Unanswered()), make(chan struct{})
		r.clock.AfterFunc(time.Duration(d.IntN(40))*time.Second, func() { close(delay) })
		r.On(centre, func(ctx context.Context, _ *sbi.Message) *sbi.Message {
			select {
			case <-delay:
				return answer
			case <-ctx.Done():
				return Unanswered()
			}
		})
	}
}

func TestNoOrderOfEventsDuplicatesOrBlocks(t *testing.T) {
	for seed := range uint64(12) {
		inSet(t, func(a, b *rig, _ *link) {
			d := &disorder{Rand: rand.New(rand.NewPCG(seed, 0)), members: []*rig{a, b}}
			for range 120 {
				d.step()
			}
			a.pass(12 * time.Minute)
			for _, p := range d.open {
				if resp := p.response(); resp.Status == 500 {
					a.Fatalf("seed %d: %s", seed, resp.Body)
				}
			}
			submitted := ""
			for _, call := range a.Calls(centre) {
				_, pdu := Parts(a, call)
				if strings.Contains(submitted, pdu) {
					a.Fatalf("seed %d: %s was submitted twice", seed, pdu)
				}
				submitted += pdu + " "
			}
			a.idle()
			b.idle()
			a.Answer(n1n2, initiated)
			a.downlinks()
			b.delivers()
		})
	}
}
