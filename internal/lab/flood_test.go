package lab

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testenv"
)

func TestFloodIsBoundedByItsCrowdAndEndsByItself(t *testing.T) {
	s := newScript(t, Options{})
	var waiting atomic.Int32
	release := make(chan struct{})
	s.Connect(sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message {
		waiting.Add(1)
		<-release
		return refuse(http.StatusServiceUnavailable, sbi.CauseNFCongestion, "full")
	}))
	s.StartFlood(FloodOptions{Phones: 3, Limit: time.Hour})
	s.StartFlood(FloodOptions{})
	testenv.Eventually(t, "the whole crowd is sending", func() bool { s.advance(2, floodTick); return waiting.Load() == 3 })
	s.advance(2, floodTick)
	s.advance(2, time.Hour)
	if got := s.Flood(); got != (FloodStatus{On: true, Sent: 3}) {
		t.Errorf("while every phone waits: got %+v", got)
	}
	close(release)
	testenv.Eventually(t, "the flood is over", func() bool { return !s.Flood().On })
	s.StartFlood(FloodOptions{})
	if s.StopFlood(); s.Flood().On {
		t.Error("the flood is on after StopFlood")
	}
}
