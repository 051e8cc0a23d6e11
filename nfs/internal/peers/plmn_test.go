package peers_test

import (
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

func TestHomePLMNKnowsTheLengthOfTheMNC(t *testing.T) {
	for _, c := range []struct{ own, supi, want string }{
		{"00101", "imsi-001010000000001", "00101"},
		{"00101", "imsi-001020000000001", "00102"},
		{"999001", "imsi-999002000000001", "999002"},
		{"00101", "imsi-262010000000001", "26201"},
		{"26201", "imsi-310410000000001", "310410"},
		{"31026", "imsi-310260000000001", "31026"},
		{"40551", "imsi-405857000000001", "405857"},
		{"405857", "imsi-405510000000001", "40551"},
		{"00101", "imsi-374130000000001", "374130"},
		{"00101", "imsi-374120000000001", "37412"},
		{"00101", "imsi-26201", "00101"},
		{"00101", `imsi-2620"0000`, "00101"},
		{"00101", "nai-meter@example.net", "00101"},
	} {
		if got := peers.HomePLMN(c.supi, model.PlmnID{Mcc: c.own[:3], Mnc: c.own[3:]}); got.Mcc+got.Mnc != c.want {
			t.Errorf("%s in %s is of %v, want %s", c.supi, c.own, got, c.want)
		}
	}
}
