package smsf_test

import (
	"testing"
	"time"

	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

func TestPhoneThatWasMissedIsRememberedForADay(t *testing.T) {
	for away, events := range map[time.Duration][]smsf.EventKind{24*time.Hour - 2*time.Minute: {smsf.Reachable}, 24 * time.Hour: nil, 24*time.Hour + time.Second: nil} {
		var l listener
		run(t, smsf.Options{Notify: l.notify}, func(r *rig) {
			r.Answer(amfEvents, JSON(201, "{}"))
			r.put(withGPSI)
			r.missed()
			l.heard(r, smsf.Activated)
			r.clock.Skip(away)
			r.says(CPData(0x09, submit(1)))
			l.heard(r, events...)
		})
	}
}
