package node

import (
	"testing"

	"github.com/sbiproxy/sbiproxy/configs"
)

func TestTheRegisteredNEFIDHidesNoApplication(t *testing.T) {
	a, b := configs.Application{NEFID: "a"}, configs.Application{NEFID: "b"}
	for _, c := range []struct {
		nef  configs.NEF
		want string
	}{
		{configs.NEF{}, ""},
		{configs.NEF{NEFID: "own", Applications: []configs.Application{a}}, "own"},
		{configs.NEF{Applications: []configs.Application{a, a}}, "a"},
		{configs.NEF{Applications: []configs.Application{a, b}}, ""},
		{configs.NEF{Applications: []configs.Application{a, {}}}, ""},
	} {
		if got := registeredNEFID(&c.nef); got != c.want {
			t.Errorf("%+v registers %q, want %q", c.nef.Applications, got, c.want)
		}
	}
}
