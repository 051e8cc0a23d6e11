package configs

import "testing"

func TestTheRegisteredNEFIDHidesNoApplication(t *testing.T) {
	a, b := Application{NEFID: "a"}, Application{NEFID: "b"}
	for _, c := range []struct {
		nef  NEF
		want string
	}{
		{NEF{}, ""},
		{NEF{NEFID: "own", Applications: []Application{a}}, "own"},
		{NEF{Applications: []Application{a, a}}, "a"},
		{NEF{Applications: []Application{a, b}}, ""},
		{NEF{Applications: []Application{a, {}}}, ""},
	} {
		if got := c.nef.RegisteredID(); got != c.want {
			t.Errorf("%+v registers %q, want %q", c.nef.Applications, got, c.want)
		}
	}
}
