package nfs_test

import (
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/configs"
)

// The NFs' own tests try each limit at the default of their options.
func TestSettingsDefaultToTheDocumentedLimits(t *testing.T) {
	c, err := configs.Parse("empty.yaml", nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	for key, values := range map[string][2]any{
		"sms.maxTransfers":    {c.SMS.MaxTransfers, 20_000},
		"sms.queue":           {c.SMS.Queue, 16},
		"sms.duplicateWindow": {c.SMS.DuplicateWindow, 10 * time.Minute},
		"sms.routeLifetime":   {c.SMS.RouteLifetime, 24 * time.Hour},
		"nef.maxPacketSize":   {c.NEF.MaxPacketSize, 1358},
		"nef.maxBuffered":     {c.NEF.MaxBuffered, 32},
		"nef.maxLatency":      {c.NEF.MaxLatency, 24 * time.Hour},
		"nef.maxPending":      {c.NEF.MaxPending, 256},
		"nef.giveUpAfter":     {c.NEF.GiveUpAfter, 7 * 24 * time.Hour},
		"nef.maxGroupSize":    {c.NEF.MaxGroupSize, 1000},
		"nef.notifyTimeout":   {c.NEF.NotifyTimeout, 5 * time.Second},
		"nef.deliverTimeout":  {c.NEF.DeliverTimeout, 15 * time.Second},
		"redis.timeout":       {c.Redis.Timeout, time.Second},
		"redis.lease":         {c.Redis.Lease, 5 * time.Second},
		"timeouts.shutdown":   {c.Timeouts.Shutdown, 2 * time.Minute},
	} {
		if values[0] != values[1] {
			t.Errorf("%s is %v, and docs/limits.md says %v", key, values[0], values[1])
		}
	}
}
