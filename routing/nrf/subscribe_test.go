package nrf

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

func TestFirstQueryWaitsHalfASecondForItsSubscription(t *testing.T) {
	for _, delay := range []time.Duration{499 * time.Millisecond, 500 * time.Millisecond, 501 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			r := &rig{t: t, Client: New(Options{InstanceID: id(900), APIRoot: root("http://nrf.example.net"),
				Outgoing: sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
					if !strings.HasPrefix(req.Path, subscriptionsPath) {
						return ok(either)
					}
					time.Sleep(delay)
					return &sbi.Message{Status: http.StatusCreated}
				})})}
			defer r.Close()
			began := time.Now()
			if r.find(forUDM()); time.Since(began) != min(delay, 500*time.Millisecond) {
				t.Errorf("with a subscription of %v, the query took %v", delay, time.Since(began))
			}
		})
	}
}
