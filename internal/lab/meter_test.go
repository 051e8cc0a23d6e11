package lab_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestAMeterReportsOnceEachTimeItWakes(t *testing.T) {
	readings := make(chan string, 100)
	smf := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.HasSuffix(r.URL.Path, "/sessions/r1/uplink") {
			readings <- string(body)
		}
		fmt.Fprint(w, `{"ref":"r1"}`)
	}))
	defer smf.Close()
	fake := clock.NewFake()
	l := lab.New(lab.Options{Clock: fake})
	defer l.Close()
	m := l.StartNIDD(lab.PortAt(smf.URL)).AddMeter(1, nil)
	if err := m.Attach(t.Context()); err != nil {
		t.Fatal(err)
	}
	m.Cycle(20*time.Second, 5*time.Second)
	for range 60 {
		testenv.Eventually(t, "the meter waits", func() bool { return fake.Pending() > 0 })
		fake.Advance(time.Second)
	}
	if len(readings) != 2 || <-readings != "kWh=1000.3" || <-readings != "kWh=1000.6" || !m.Status().Asleep {
		t.Errorf("after a minute the meter is %+v, with %d readings left over", m.Status(), len(readings))
	}
}
