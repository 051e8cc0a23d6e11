package smsf

import (
	"strconv"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

func defaultPhones() *phones {
	o := Options{MPS: 3}
	o.setDefaults()
	return newPhones(&o, clock.NewFake())
}

func TestByDefaultThereAre20000TransfersAnd25000WithMPS(t *testing.T) {
	ps := defaultPhones()
	for _, c := range []struct {
		priority sbi.Priority
		limit    float64
	}{{4, 20_000}, {3, 25_000}} {
		for ps.admit(c.priority) {
		}
		if ps.count() != c.limit {
			t.Errorf("priority %d is let in up to %v transfers, want %v", c.priority, ps.count(), c.limit)
		}
	}
}

func TestLastTransactionsOf32768PhonesAreRemembered(t *testing.T) {
	ps, ack := defaultPhones(), sms.Summary{CP: sms.CPAck, TI: 2}
	use := func(phone int) { ps.noteUseLocked(strconv.Itoa(phone), transactionBit(ack.TI, ack.TIFlag)) }
	use(1)
	use(2)
	use(1)
	for n := 3; n <= 32_769; n++ {
		use(n)
		if first, second := ps.usedLately("1", ack), ps.usedLately("2", ack); !first || second != (n <= 32_768) {
			t.Fatalf("with %d phones, the two oldest are remembered: %v, %v", n, second, first)
		}
	}
}
